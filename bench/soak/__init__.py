"""The soak: `python3 -m bench.soak`."""
