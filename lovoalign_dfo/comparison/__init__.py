"""Models against their reference: `compare` and `compare_many`."""
