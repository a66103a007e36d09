"""Dynamic programming for the best pairing that keeps chain order, at one pose."""
