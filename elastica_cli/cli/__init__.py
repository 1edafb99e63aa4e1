"""The command line: one module a command, with no pixel work."""

from elastica_cli.cli.program import main

__all__ = ["main"]
