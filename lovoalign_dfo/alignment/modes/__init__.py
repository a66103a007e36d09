"""Pairing rules for what is not one rigid chain in sequence order; a module for each mode."""
