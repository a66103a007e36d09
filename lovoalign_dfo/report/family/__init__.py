"""The outputs of a multiple alignment."""
