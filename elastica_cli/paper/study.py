"""One experiment from its plan to its files, and the summary of all that a folder holds."""

import os
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

from elastica_cli import __version__
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files.atomic import write_bytes
from elastica_cli.paper import EXPERIMENTS
from elastica_cli.paper.findings import Findings, csv_table, markdown_table
from elastica_cli.paper.gallery import Gallery, Picture
from elastica_cli.paper.runs import Key, Run, execute_all

_PREFACE = """\
# The RALM paper, reproduced

The paper is "Restricted Linearized Augmented Lagrangian Method for Euler's Elastica Model", by
Zhang, Deng, Zhang and Li. Images are in [0, 1], with Gaussian noise of variance 0.01 from seed 0,
clipped. Generated images are not the paper's, which are unpublished. Every verdict is computed from
the run. A control or another reading is a question of ours, and not a claim of the paper.
"""


class Study:
    """A planned experiment. Planning reads its images, so a bad one is found before any work."""

    def __init__(self, name: str, gallery: Gallery) -> None:
        self.name = name
        self._module = import_module(f"elastica_cli.paper.{name}")
        self.runs: dict[Key, Run] = self._module.plan(gallery)

    @property
    def pictures(self) -> list[Picture]:
        """The images that it runs on."""
        return list(dict.fromkeys(run.picture for run in self.runs.values()))

    @property
    def work(self) -> int:
        """The total of the amounts that `conduct` passes to `advance`."""
        return sum(run.expected for run in self.runs.values())

    def conduct(self, folder: Path, workers: int, advance: Callable[[float], None]) -> Findings:
        """Make the runs, and write the data, the figures and a page about them."""
        findings: Findings = self._module.report(execute_all(self.runs, workers, advance))
        files = {f"{self.name}-{end}.csv": csv_table(rows) for end, rows in findings.data.items()}
        files |= {f"{self.name}-{end}.png": png for end, png in findings.figures.items()}
        files[f"{self.name}.md"] = self._page(findings, list(files)).encode(errors="replace")
        for name, data in files.items():
            _write(folder / name, data)
        return findings

    def _page(self, findings: Findings, files: list[str]) -> str:
        images = "; ".join(
            f"{p.title}, {p.clean.shape[1]}×{p.clean.shape[0]}, {p.source}" for p in self.pictures
        )
        verdicts = [
            {
                "Claim": claim.statement,
                "Verdict": f"**{claim.verdict}**",
                "Measured": claim.evidence,
            }
            for claim in findings.claims
        ]
        blocks = [f"## {findings.title}", f"Run with elastica {__version__} on: {images}."]
        if any(picture.stand_in for picture in self.pictures):
            blocks.append(
                "**This run used stand-ins for the paper's images, so its numbers cannot be "
                "compared with the paper's.** `--images DIR` supplies the classic ones."
            )
        links = ", ".join(f"[{name}]({name})" for name in files)
        blocks += [*findings.paragraphs, markdown_table(verdicts), f"Files: {links}."]
        return "\n\n".join(blocks) + "\n"


def prepare(folder: Path) -> None:
    """Make the output folder, and see that it can be written before minutes are spent."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(f"{folder}: cannot make the folder ({error.strerror})") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise SettingsError(f"{folder}: no permission to write here; name another folder")


def summarise(folder: Path) -> Path:
    """Join the pages of all experiments in `folder`, earlier ones too, and return the file."""
    pages = [folder / f"{name}.md" for name in EXPERIMENTS]
    parts = [_PREFACE.encode(), *(page.read_bytes() for page in pages if page.is_file())]
    _write(summary := folder / "summary.md", b"\n".join(parts))
    return summary


def _write(path: Path, data: bytes) -> None:
    try:
        write_bytes(path, data)
    except OSError as error:
        raise ImageError(f"{path}: cannot write the file ({error.strerror})") from None
