"""The failover soak: `python3 -m bench.failover`."""
