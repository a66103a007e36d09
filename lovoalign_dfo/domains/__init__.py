"""The structural domains of each chain of a collection."""
