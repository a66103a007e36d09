"""Many structures at once: the store, batch alignment and search."""
