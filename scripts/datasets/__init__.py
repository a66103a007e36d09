"""Readers of the benchmark sets, and generators of structures for fitting and for the guides."""
