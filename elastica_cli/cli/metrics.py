"""`elastica metrics`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import click

from elastica_cli.cli import options
from elastica_cli.cli.terminal import Terminal, print_json, print_line
from elastica_cli.errors import ImageError, explain

_DIGITS = {"psnr": 3, "ssim": 4, "nrmse": 4, "nmse": 5, "nmad": 5}


@click.command(cls=options.GroupedCommand, short_help="Score images against clean ones.")
@click.argument("clean", type=options.PATH)
@click.argument("test", type=options.PATH)
@options.recursive
@options.datasets
@options.option(
    "Files",
    "--suffix",
    default="",
    metavar="TEXT",
    help="Score only the names that end in this, each against its name without it.",
)
@options.data_range
@options.no_alpha
@options.nodata
@options.as_json
@options.verbosity
def metrics(
    clean: str,
    test: str,
    recursive: bool,
    datasets: tuple[str, ...],
    suffix: str,
    data_range: float | None,
    no_alpha: bool,
    nodata: float | None,
    as_json: bool,
    terminal: Terminal,
) -> int:
    """Score TEST against CLEAN: two files, or two folders with the same names.

    A name may have a suffix that its counterpart lacks, as a_clean.png has against a.png.

    \b
    Examples:
      elastica metrics clean.png out.png
      elastica metrics truth/ clean/ -r --json
    """
    from elastica_cli.batch.examine import pair_files, score_files
    from elastica_cli.batch.inputs.counterparts import renamings
    from elastica_cli.batch.inputs.discovery import is_folder

    pairs = pair_files(clean, test, recursive, suffix)
    for line in renamings(pairs) if is_folder(clean) and not suffix else ():
        terminal.say(line)
    rows: list[dict[str, Any]] = []
    for truth, path in pairs:
        row = {"clean": truth, "test": path}
        try:
            if truth is None:
                raise ImageError(f"{clean} has no file of this name to score it against")
            scores, warnings = score_files(truth, path, data_range, no_alpha, datasets, nodata)
        except (ImageError, OSError) as error:
            terminal.error(f"{path}: {explain(error, path)}")
            rows.append(row | {"error": explain(error, path)})
            continue
        for warning in warnings:
            terminal.warn(f"{path}: {warning}")
        rows.append({**row, **scores})
    scored = [row for row in rows if "error" not in row]
    if as_json:
        print_json(rows[0] if rows[0]["test"] == test else rows)
    elif scored:
        print_line("".join(f"{name:>9}" for name in _DIGITS) + "  file")
        for row in scored:
            _print_scores(row, row["test"])
        if len(scored) > 1:
            means = {name: _mean(row[name] for row in scored) for name in _DIGITS}
            _print_scores(means, "(mean)")
    return int(len(scored) < len(rows))


def _mean(scores: Iterable[float]) -> float:
    defined = [score for score in scores if not math.isnan(score)]
    return sum(defined) / len(defined) if defined else math.nan


def _print_scores(scores: Mapping[str, Any], label: object) -> None:
    print_line("".join(f"{scores[name]:9.{n}f}" for name, n in _DIGITS.items()) + f"  {label}")
