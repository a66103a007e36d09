"""One stream of named inputs: files, folders, archives, lists, objects and databases."""
