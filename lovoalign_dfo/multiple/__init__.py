"""Aligning a family: many structures in one alignment and one frame."""
