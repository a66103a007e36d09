"""Structures: reading, selecting and writing."""
