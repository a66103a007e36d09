"""Searching for a site of a few residues, in any fold and in any order along the chain."""
