"""The reader and the writer of each file format, and what the writers share."""
