"""The entry point of `python -m sampler`, which runs the command line."""

import sys

from sampler.cli import main

if __name__ == "__main__":
    sys.exit(main())
