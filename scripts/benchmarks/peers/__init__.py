"""Other programs, run as independent sources of the values that `compare` reports."""
