"""`python -m xcca` is the `xcca` command."""

import sys

from xcca.cli import main

if __name__ == "__main__":
    sys.exit(main())
