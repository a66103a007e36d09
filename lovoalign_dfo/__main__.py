"""`python -m lovoalign_dfo` is the `lovoalign-dfo` command."""

import sys

from lovoalign_dfo.cli import main

if __name__ == "__main__":
    sys.exit(main())
