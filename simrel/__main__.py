"""``python -m simrel``."""

import sys

from simrel.cli import main

if __name__ == "__main__":
    sys.exit(main())
