"""Fit the prior."""

import shutil
from pathlib import Path

import click

from elastica_cli import prior
from fitting import pictures


@click.command()
@click.option("--folder", type=Path, default="out/fit", help="Where the work is kept, to resume.")
@click.option("-o", "--output", type=Path, default=prior.FILE, help="Default: the package's file.")
@click.option("--share", default=1.0, help="Simulate this share of the usual number of examples.")
@click.option("--redo", multiple=True, metavar="STEP", help="Discard this step's earlier work.")
@click.option("--only", multiple=True, metavar="STEP", help="Do just this step, and write no file.")
def main(folder: Path, output: Path, share: float, redo: tuple[str], only: tuple[str]) -> None:
    """Do every step that the folder does not hold yet, and write the prior."""
    for part in pictures.PARTS:
        pictures.paths(part)
    from fitting.steps import NAMES, Workshop  # PyTorch takes seconds to import.

    if unknown := {*redo, *only} - {*NAMES}:
        raise click.UsageError(f"there is no step {min(unknown)}; they are {', '.join(NAMES)}")
    workshop = Workshop(folder, share)
    workshop.forget(redo)
    workshop.run(only or NAMES)
    if not only:
        shutil.copyfile(workshop.draft, output)
        click.echo(f"Wrote {output}")


if __name__ == "__main__":
    main()
