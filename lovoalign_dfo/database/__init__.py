"""The database file, which stores parsed structures and their structural codes."""
