"""The one exception that users can cause."""


class LovoAlignError(ValueError):
    """Bad input or options. The message is one line that names the file and the cause."""
