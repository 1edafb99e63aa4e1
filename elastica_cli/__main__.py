"""`python -m elastica_cli`."""

import sys

from elastica_cli.cli import main

sys.exit(main())
