"""python -m tocsin"""

import sys

from tocsin.cli import main

if __name__ == "__main__":
    sys.exit(main())
