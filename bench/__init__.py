"""Benchmarks: `./run bench`. docs/performance.md gives their method and figures."""
