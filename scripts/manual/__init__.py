"""The generated parts of the manual: reference pages, examples' output and pictures."""
