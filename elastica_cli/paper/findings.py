"""What an experiment found, and how that is written as Markdown and CSV."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from elastica_cli.paper.runs import Key, Outcome

Row = Mapping[str, object]


@dataclass(frozen=True)
class Claim:
    """A statement, and how it fared in each case that could test it."""

    statement: str
    cases: Sequence[tuple[bool, str]]
    """Whether it was true, and the figures that say so."""

    @property
    def verdict(self) -> str:
        """One of `held`, `partly held`, `did not hold` and `not tested`."""
        truths = [true for true, _ in self.cases]
        if not truths:
            return "not tested"
        return "held" if all(truths) else "partly held" if any(truths) else "did not hold"

    @property
    def evidence(self) -> str:
        """The figures of all cases, with the exceptions marked where the verdict is split."""
        mark = " (no)" if self.verdict == "partly held" else ""
        return "; ".join(figures + ("" if true else mark) for true, figures in self.cases)


@dataclass(frozen=True)
class Findings:
    """One experiment's part of the summary, and its files."""

    title: str
    paragraphs: Sequence[str]
    """Markdown."""
    claims: Sequence[Claim]
    data: Mapping[str, Sequence[Row]]
    """The rows of each CSV file, by the end of its name."""
    figures: Mapping[str, bytes]
    """Each PNG file, by the end of its name."""
    tables: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    """Those to print, by their captions."""


def markdown_table(rows: Sequence[Row]) -> str:
    """Return rows that share their keys as a table."""
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def text_table(rows: Sequence[Row]) -> list[str]:
    """Return the lines of rows that share their keys, in aligned columns."""
    lines = [list(rows[0]), *([str(cell) for cell in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def csv_table(rows: Sequence[Row]) -> bytes:
    """Return rows as CSV, with an empty cell wherever one lacks a key."""
    text = io.StringIO()
    columns = list({key: None for row in rows for key in row})
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        writer.writerow({k: f"{v:.8g}" if isinstance(v, float) else v for k, v in row.items()})
    return text.getvalue().encode()


def result_rows(outcomes: Mapping[Key, Outcome]) -> list[Row]:
    """Return each run's scores at its stop, with all parameters needed to repeat it."""
    return [
        {
            **_identity(key, outcome),
            "solver": outcome.run.method,
            "iterations": outcome.stop.iterations,
            "converged": outcome.stop.converged,
            "seconds": outcome.stop.seconds,
            **vars(outcome.scores),
            **outcome.run.parameters.as_preset(),
        }
        for key, outcome in outcomes.items()
    ]


def trace_rows(outcomes: Mapping[Key, Outcome]) -> list[Row]:
    """Return one row for each iteration of each run."""
    return [
        {
            **_identity(key, outcome),
            "iteration": i + 1,
            **{measure: values[i] for measure, values in outcome.trace.items()},
        }
        for key, outcome in outcomes.items()
        for i in range(len(outcome.trace["psnr"]))
    ]


def _identity(key: Key, outcome: Outcome) -> Row:
    return {"case": key[0], "image": outcome.run.picture.title, "method": key[1]}
