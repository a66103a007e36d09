"""Readers for the databases of Foldseek and Foldcomp."""
