"""`python -m elastica_cli`."""

import sys

from elastica_cli.cli import run

sys.exit(run())
