"""Cutting one C-alpha trace into structural domains."""
