"""`python -m exactperm`."""

import sys

from exactperm.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
