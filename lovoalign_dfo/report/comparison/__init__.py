"""Compared models as a ranking: in the terminal, as tables and as JSON."""
