"""`python -m pyomo_truss` is the `pyomo-truss` command."""

import sys

from pyomo_truss.cli import main

if __name__ == "__main__":
    sys.exit(main())
