"""Measurements of quality, speed and memory, whose figures are in docs/benchmarks.md."""
