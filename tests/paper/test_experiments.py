"""The experiments on small images. Verdicts must follow the runs, so some runs are swapped."""

import csv
import re
from dataclasses import replace
from functools import cache
from importlib import import_module

import imageio.v3 as iio
import numpy as np
import pytest
from matplotlib.figure import Figure
from skimage import data

from elastica_cli.paper import EXPERIMENTS, consistency, constraint, sensitivity, study, tables
from elastica_cli.paper.findings import Claim
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.plots import count_isophotes
from elastica_cli.paper.runs import execute_all


@pytest.fixture(scope="module")
def gallery(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for i, name in enumerate(("lena", "peppers", "cameraman", "pirate", "boat", "montage")):
        iio.imwrite(folder / f"{name}.png", data.camera()[100 + 20 * i :, 220:][:32, :40])
    return Gallery(folder, size=48)


@pytest.fixture(scope="module")
def outcomes(gallery):
    @cache
    def of(name):
        runs = import_module(f"elastica_cli.paper.{name}").plan(gallery)
        return execute_all(runs, 1, lambda amount: None)

    return of


@pytest.fixture
def undrawn(monkeypatch):
    """Skip the rendering, which is most of a report's time."""
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)


def verdict(findings, words):
    (claim,) = (claim for claim in findings.claims if words in claim.statement)
    return claim.verdict


def swapped(outcomes):
    other = {"LALM": "RALM", "RALM": "LALM"}
    return {(case, label): outcomes[case, other.get(label, label)] for case, label in outcomes}


def with_trace(outcome, **measures):
    return replace(outcome, trace={**outcome.trace, **measures})


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_an_experiment_writes_what_its_page_lists(name, gallery, outcomes, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "execute_all", lambda *args: outcomes(name))
    claims = study.Study(name, gallery).conduct(tmp_path, 1, lambda amount: None).claims
    page = (tmp_path / f"{name}.md").read_text()
    assert {*re.findall(r"\]\((.+?)\)", page), f"{name}.md"} == {p.name for p in tmp_path.iterdir()}
    assert re.findall(r"\| \*\*(.+?)\*\* \|", page) == [claim.verdict for claim in claims]
    assert "stand-in" not in page
    assert all(iio.imread(figure).std() > 10 for figure in tmp_path.glob("*.png"))

    def rows(end):
        return list(csv.DictReader((tmp_path / f"{name}-{end}.csv").read_text().splitlines()))

    def run_of(row):
        return row["case"], row["method"]

    curves = {(*run_of(row), row["iteration"]): float(row["psnr"]) for row in rows("curves")}
    assert len(rows("results")) == len(outcomes(name))
    for row in rows("results"):
        assert float(row["psnr"]) == pytest.approx(curves[*run_of(row), row["iterations"]])


def test_a_verdict_needs_every_case():
    yes, no = (True, "a"), (False, "b")
    verdicts = [Claim("", cases).verdict for cases in ([yes, yes], [yes, no], [no], [])]
    assert verdicts == ["held", "partly held", "did not hold", "not tested"]
    assert Claim("", [yes, no]).evidence == "a; b (no)"


def test_tables_judge_speed_by_the_runs_and_other_images_not_at_all(outcomes, undrawn):
    findings = tables.report(outcomes("tables"))
    assert verdict(findings, "times RALM's iterations") != "did not hold"
    assert verdict(findings, "Table II's PSNR") == "not tested"
    assert any("(29.69)" in paragraph for paragraph in findings.paragraphs)
    reverse = tables.report(swapped(outcomes("tables")))
    assert verdict(reverse, "times RALM's iterations") == "did not hold"


def test_a_fall_from_the_peak_counts_against_the_method_that_has_it(outcomes, undrawn):
    curves = {"LALM": np.array([20, 30, 28.0]), "RALM": np.array([20, 25, 24.5])}
    made = {key: with_trace(o, psnr=curves[key[1]]) for key, o in outcomes("sensitivity").items()}
    assert verdict(sensitivity.report(made), "falls further") == "held"
    assert verdict(sensitivity.report(swapped(made)), "falls further") == "did not hold"


@pytest.mark.parametrize(
    ("lalm", "lalmn", "expected"),
    [(0.95, 0.05, "held"), (0.95, 0.9, "did not hold"), (0.03, 0.03, "did not hold")],
)
def test_the_constraint_claim_needs_both_limits(outcomes, undrawn, lalm, lalmn, expected):
    made = {
        key: with_trace(outcome, normal_norm=np.full(1000, lalm if key[1] == "LALM" else lalmn))
        for key, outcome in outcomes("constraint").items()
    }
    assert constraint.report(made).claims[0].verdict == expected


def test_the_constraint_test_compares_at_equal_epsilon(gallery):
    runs = constraint.plan(gallery)
    for (case, _), run in runs.items():
        assert run.parameters.epsilon == float(re.match(r"ε = ([^,]+)", case)[1])


def test_the_profile_is_the_256th_column():
    assert set(constraint.profile(np.tile(np.arange(1, 513), (512, 1)))) == {256}


def test_without_curvature_r1_moves_lalm_and_not_ralm(outcomes, undrawn):
    found = outcomes("consistency")
    assert [found[r1, "RALM"].run.parameters.r1 for r1 in consistency.PENALTIES] == [50, 500, 5000]
    assert {claim.verdict for claim in consistency.report(found).claims} == {"held"}
    assert {c.verdict for c in consistency.report(swapped(found)).claims} == {"did not hold"}


def test_isophotes_are_counted_by_piece():
    image = np.full((20, 20), 0.05)
    assert count_isophotes(image) == 0
    image[3:6, 3:6], image[10:15, 10:15] = 0.15, 0.35
    assert count_isophotes(image) == 1 + 3
