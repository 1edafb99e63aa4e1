"""`elastica presets`."""

import click

from elastica_cli.cli import options
from elastica_cli.cli.terminal import print_line
from elastica_cli.presets import bundled_presets, load_preset


@click.command(cls=options.GroupedCommand, short_help="List the bundled presets, or print one.")
@click.argument("name", required=False, shell_complete=options.complete_preset)
def presets(name: str | None) -> None:
    """List the bundled presets, or print the one called NAME as YAML to start from.

    \b
    Examples:
      elastica presets
      elastica presets lena > mine.yaml
    """
    if name is not None:
        import yaml

        preset = load_preset(name)
        heading = {"description": preset.description, "method": preset.method}
        entries = {key: value for key, value in heading.items() if value} | dict(preset.values)
        click.echo(yaml.safe_dump(entries, sort_keys=False, width=1000), nl=False)
        return
    paths = bundled_presets()
    width = max(map(len, paths))
    for stem, path in paths.items():
        preset = load_preset(path)
        print_line(f"{stem:<{width}}  {preset.method or '':<5}  {preset.description}")
