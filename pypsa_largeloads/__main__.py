"""`python -m pypsa_largeloads` is the `largeloads` command."""

import sys

from pypsa_largeloads.cli import main

if __name__ == "__main__":
    sys.exit(main())
