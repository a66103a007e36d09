"""Compiling with Numba: the decorators, their cache and pipeline, and the SIMD type."""
