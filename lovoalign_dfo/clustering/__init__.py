"""Clustering a collection around representatives."""
