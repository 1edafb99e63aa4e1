"""Write the commands' section of reference.md from their declarations.

python docs/update_reference.py
"""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import click

from elastica_cli.cli.program import COMMANDS, elastica

REFERENCE = Path(__file__).with_name("reference.md")
_WRITTEN = re.compile(r"(?<=from the code\. -->\n).*(?=<!-- The end)", re.DOTALL)


def updated(page: str) -> str:
    """Return the page with the section as the code now has it."""
    section = "".join(f"{line}\n" for name in COMMANDS for line in _describe(name))
    [before, after] = _WRITTEN.split(page)
    return f"{before}{section}\n{after}"


def _describe(name: str) -> Iterator[str]:
    command = elastica.get_command(click.Context(elastica), name)
    assert command is not None
    context = click.Context(command)
    usage = " ".join(command.collect_usage_pieces(context))
    yield f"\n### `elastica {name} {usage}`"
    for paragraph in inspect.cleandoc(command.help or "").split("\n\n"):
        if not paragraph.startswith("\b"):
            yield f"\n{_escaped(paragraph)}"
        elif not paragraph.startswith("\b\nExamples"):
            yield f"\n```text{paragraph[1:]}\n```"
    options = [each for each in command.params if isinstance(each, click.Option)]
    if options:
        yield "\n| Option | Meaning |\n| --- | --- |"
    for option in options:
        # An alias is hidden from the help, and so has no record.
        names, _ = option.get_help_record(context) or (", ".join(option.opts), "")
        yield f"| `{_escaped(names)}` | {_escaped(option.help or '')} |"


def _escaped(text: str) -> str:
    return re.sub(r"([*|])", r"\\\1", text)


if __name__ == "__main__":
    REFERENCE.write_text(updated(REFERENCE.read_text("utf-8")), "utf-8")
