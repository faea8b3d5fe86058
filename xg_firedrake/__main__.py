"""``python -m xg_firedrake`` is the xg command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
