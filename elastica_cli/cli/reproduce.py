"""`elastica reproduce`."""

from pathlib import Path

import click

from elastica_cli.cli import options
from elastica_cli.cli.terminal import Terminal, print_line
from elastica_cli.paper import EXPERIMENTS


# fmt: off
@click.command(cls=options.GroupedCommand, short_help="Rerun the paper's experiments.")
@click.argument("experiment", type=click.Choice([*EXPERIMENTS, "all"], case_sensitive=False),
                metavar="EXPERIMENT")
@options.option("Files", "-o", "--output", type=click.Path(file_okay=False, path_type=Path),
                metavar="DIR", required=True,
                help="The folder for the CSV data, the figures and summary.md.")
@options.option("Files", "--images", type=click.Path(exists=True, file_okay=False, path_type=Path),
                metavar="DIR", help="A folder with lena, peppers, cameraman, pirate, boat and "
                "montage, under names such as lena.png or lena_gray_512.tif. Bundled and generated "
                "images stand in for missing ones.")
@options.jobs
@options.verbosity
def reproduce(
    experiment: str, output: Path, images: Path | None, jobs: int | None, terminal: Terminal
) -> None:
    """Rerun the paper's experiments, and set the results beside its own.

    \b
    EXPERIMENT is one of:
      tables       Prints Tables I and II, with ROF, DWH and THC as further rows
      sensitivity  One parameter set for each method, on four images
      constraint   p = |p| n against n = p / |p|, on concentric rings
      consistency  Whether r1 matters when b = 0
      all          All four, which takes a few minutes

    \b
    Examples:
      elastica reproduce tables -o results
      elastica reproduce all -o results --images classics
    """
    from elastica_cli.paper.findings import text_table
    from elastica_cli.paper.gallery import Gallery
    from elastica_cli.paper.study import Study, prepare, summarise
    from elastica_cli.system.resources import usable_cores

    gallery = Gallery(images)
    studies = [Study(name, gallery) for name in EXPERIMENTS if experiment in (name, "all")]
    prepare(output)
    pictures = [picture for study in studies for picture in study.pictures]
    for picture in pictures:
        terminal.detail(f"{picture.title}: {picture.source}")
    if stand_ins := [picture.title for picture in pictures if picture.stand_in]:
        advice = f"add the classic images to {images}" if images else "use --images DIR"
        terminal.warn(
            f"these are stand-ins, not the paper's images: {', '.join(stand_ins)}; "
            f"to compare with its numbers, {advice}"
        )
    for study in studies:
        terminal.say(f"{study.name}: {len(study.runs)} runs")
        with terminal.progress(study.name, study.work) as advance:
            findings = study.conduct(output, jobs or usable_cores(), advance)
        summary = summarise(output)
        for caption, rows in () if terminal.quiet else findings.tables.items():
            for line in (f"{caption}:", *text_table(rows), ""):
                print_line(line)
        for claim in findings.claims:
            terminal.say(f"  {claim.verdict:<13} {claim.statement}")
    terminal.say(f"Wrote {summary}")
# fmt: on
