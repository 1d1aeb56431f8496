"""Speed and memory, as ratios within one run: `python3 tests/run.py --benchmarks`."""
