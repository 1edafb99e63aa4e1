"""The command line: one module a command, with no pixel work."""

from elastica_cli.cli.program import main, run

__all__ = ["main", "run"]
