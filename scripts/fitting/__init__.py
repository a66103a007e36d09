"""The fitting of the numbers that the package ships."""
