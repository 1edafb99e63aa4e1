"""The steps of the fit, and doing them in a folder from which an interrupted run can go on."""

import math
import pickle
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import torch

from elastica_cli import __version__
from elastica_cli.dosing import dose
from elastica_cli.noise import profiles, spectrum
from elastica_cli.system.allocator import encourage_reuse
from elastica_cli.system.resources import usable_cores
from fitting import doses, groups, measuring, pictures, schedule, spikes, storing
from fitting.networks import Training

Simulation = Callable[[int], list]


class Step(NamedTuple):
    """One fit. Steps that share a simulation each take the lessons that bear their name."""

    examples: Mapping[Simulation, int]
    """How many seeds each of its simulations gets."""
    fit: Callable[[Sequence, Sequence, float], storing.Fit]


_PROFILE = Step(
    {measuring.profile_lessons: 30_000, measuring.whole_photograph_lessons: 5_400},
    Training(60, profiles.OUTPUTS, measuring.profile_loss, 24, 0.1),
)
ROUNDS = (
    {"brightness": _PROFILE, "place": _PROFILE},
    {
        "spectrum": Step(
            {measuring.spectrum_lessons: 81_000},
            Training(160, spectrum.OUTPUTS, measuring.spectrum_loss, 26, 0.1, averaged=3),
        ),
        "schedule": Step({schedule.schedule_cases: 3_000}, schedule.fit_schedule),
    },
    {
        "doses": Step(
            {doses.dose_lessons: 15_000, doses.grainy_texture_lessons: 1_500},
            Training(
                96,
                dose.OUTPUTS,
                doses.loss,
                16,
                0.1,
                averaged=3,
                rate=0.012,
                muon=True,
                jitter=0.05,
                members=5,
            ),
        ),
        "spikes": Step(
            {spikes.spike_lessons: 3_600},
            Training(
                64,
                {"logit": 1},
                spikes.loss,
                6,
                0.05,
                False,
                averaged=1,
                rate=0.006,
                muon=True,
                jitter=0.03,
            ),
        ),
    },
    {
        "groups": Step(
            {groups.group_lessons: 4_800},
            Training(48, dose.GROUP_OUTPUTS, groups.loss, 30, 0.3, averaged=3),
        )
    },
)
"""The steps of a round run side by side, and build on the rounds before."""
NAMES = [name for steps in ROUNDS for name in steps]
_CHUNK, _FEWEST, _VALIDATED = 300, 30, 0.05
_VALIDATION_SEEDS = 3 * 10**6


class Workshop(NamedTuple):
    """The folder that keeps a run's examples and fits, and the share of the examples to make."""

    folder: Path
    share: float

    @property
    def draft(self) -> Path:
        """The prior, as far as it is fitted."""
        return self.folder / "prior.npy"

    def forget(self, names: Sequence[str]) -> None:
        """Discard some fits, with their examples."""
        for name, step in (pair for steps in ROUNDS for pair in steps.items()):
            if name in names:
                for path in (self._fit_path(name), *self._chunks(step)):
                    path.unlink(missing_ok=True)

    def run(self, names: Sequence[str] = NAMES) -> None:
        """Do the steps that are not done yet."""
        self.folder.mkdir(parents=True, exist_ok=True)
        pool = ProcessPoolExecutor(usable_cores(), get_context("spawn"))
        try:
            for steps in ROUNDS:
                self._assemble()
                todo = [
                    name for name in steps if name in names and not self._fit_path(name).exists()
                ]
                if todo:
                    self._do_round({name: steps[name] for name in todo}, pool)
        finally:
            pool.shutdown(cancel_futures=True)
        self._assemble()

    def _do_round(self, steps: dict[str, Step], pool: ProcessPoolExecutor) -> None:
        began = time.perf_counter()
        click.echo(f"{' and '.join(steps)}: simulating")
        chunks = {path: x for step in steps.values() for path, x in self._chunks(step).items()}
        missing = ((path, *rest) for path, rest in chunks.items() if not path.exists())
        for future in [pool.submit(self._simulate, *each) for each in missing]:
            future.result()
        click.echo(f"  fitting, after {time.perf_counter() - began:.0f} s")
        for name, future in [(n, pool.submit(self._fit, n, s)) for n, s in steps.items()]:
            fit = future.result()
            click.echo(
                f"  {name}: loss {fit.training_loss:.4f}, and {fit.validation_loss:.4f} on the "
                f"validation pictures, after {time.perf_counter() - began:.0f} s"
            )

    def _simulate(self, path: Path, simulate: Simulation, part: str, seeds: range) -> None:
        encourage_reuse()
        storing.use(self.draft)
        with pictures.taken_from(part):
            _keep(path, [each for seed in seeds for each in simulate(seed)])

    def _chunks(self, step: Step) -> dict[Path, tuple[Simulation, str, range]]:
        """Return the file of each piece of a step's examples, and what `_simulate` takes for it."""
        found = {}
        parts = zip(pictures.PARTS, (0, _VALIDATION_SEEDS), (1, _VALIDATED), strict=True)
        for (simulate, count), (part, first, share) in product(step.examples.items(), parts):
            end = first + max(_FEWEST, math.ceil(count * self.share * share))
            for start in range(first, end, _CHUNK):
                seeds = range(start, min(start + _CHUNK, end))
                name = f"{simulate.__name__}-{seeds.start}-{seeds.stop}.pickle"
                found[self.folder / name] = simulate, part, seeds
        return found

    def _fit_path(self, name: str) -> Path:
        return self.folder / f"{name}-{self.share:g}.fit"

    def _fit(self, name: str, step: Step) -> storing.Fit:
        lessons: dict[str, list] = {part: [] for part in pictures.PARTS}
        for path, (_, part, _) in self._chunks(step).items():
            lessons[part] += (x for x in pickle.loads(path.read_bytes()) if x.network == name)
        fit = step.fit(*lessons.values(), self.share)._replace(commit=_commit())
        _keep(self._fit_path(name), fit)
        return fit

    def _assemble(self) -> None:
        paths = {name: self._fit_path(name) for name in NAMES}
        fits = {
            name: pickle.loads(path.read_bytes()) for name, path in paths.items() if path.exists()
        }
        steps = {name: step for each in ROUNDS for name, step in each.items()}
        provenance = {
            "elastica": __version__,
            "numpy": np.__version__,
            "torch": str(torch.__version__),
            "pictures": pictures.provenance(),
            "share": self.share,
            "steps": {
                name: {
                    "commit": fit.commit,
                    "examples": math.ceil(sum(steps[name].examples.values()) * self.share),
                    "training_loss": round(fit.training_loss, 4),
                    "validation_loss": round(fit.validation_loss, 4),
                }
                for name, fit in fits.items()
            },
        }
        storing.store(self.draft, fits, provenance)


def _keep(path: Path, value: Any) -> None:
    """Write a file whole or not at all."""
    (draft := path.with_name(f"{path.name}.part")).write_bytes(pickle.dumps(value))
    draft.replace(path)


def _commit() -> str:
    command = ["git", "-C", str(Path(__file__).parent), "describe", "--always", "--dirty"]
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
