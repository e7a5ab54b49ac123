"""`python -m brinar` is the `brinar` command."""

import sys

from brinar.app.cli import main

if __name__ == "__main__":
    sys.exit(main())
