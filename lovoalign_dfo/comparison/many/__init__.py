"""Many models: finding them, and comparing them side by side."""
