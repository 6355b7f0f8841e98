"""The benchmarks behind BENCHMARKS.md (`python3 -m bench`) and the soak (`-m bench.soak`)."""
