"""ROOT's further kinds, each through a comparison, a batch, the command, a plot and the report."""

import json
from contextlib import suppress

import numpy as np
import pytest
import uproot
from scipy import stats

import histagree as ha
from histagree.cli import main
from tests.builders import quietly


def of_counts(first, second):
    table = np.array([first.ravel(), second.ravel()])
    return stats.chi2_contingency(table[:, table.any(axis=0)], correction=False).statistic


def of_graphs(first, second):
    errors = np.array([one.member("fEY") for one in (first, second)])
    return np.sum((first.member("fY") - second.member("fY")) ** 2 / np.sum(errors**2, axis=0))


def of_th3(file):
    return of_counts(*(file[f"{side}/th3"].values() for side in ("one", "other")))


def of_own(*names):
    return lambda file: of_counts(*(find(file).values() for find in names))


CASES = {
    "graph": ("graphs", "fivefold", "errors", lambda f: of_graphs(f["fivefold"], f["errors"])),
    "multigraph": (
        *("graphs", "both/points", "fivefold"),
        lambda f: of_graphs(f["both"].member("fGraphs")[1], f["fivefold"]),
    ),
    "THn": ("many_axes", "one/dense", "other/dense", of_th3),
    "THnSparse": ("many_axes", "one/sparse", "other/sparse", of_th3),
    "derived, and in a wrapper": (
        *("own_classes", "spectrum", "shelf/summary"),
        of_own(lambda f: f["spectrum"].bases[0], lambda f: f["shelf"].member("fSummary")),
    ),
}


@pytest.mark.parametrize("kind", CASES)
def test_every_way_gives_the_statistic_by_hand(fixtures, tmp_path, kind):
    name, first, second, by_hand = CASES[kind]
    path = fixtures / f"{name}.root"
    with uproot.open(path) as file:
        expected = pytest.approx(by_hand(file))
    pair = f"{path}:{first}", f"{path}:{second}"
    result = quietly(ha.compare, *pair)
    assert result.statistic == expected
    (entry,) = ha.compare_all(*pair, method="asymptotic", flow=False).values()
    assert entry.comparison.statistic == expected
    outputs = {"json": "a.json", "html": "a.html", "plot": "a.svg"}
    flags = [f"--{flag}={tmp_path / output}" for flag, output in outputs.items()]
    with suppress(SystemExit):
        main([*pair, "--method=asymptotic", "--no-flow", *flags])
    (written,) = json.loads((tmp_path / "a.json").read_text("utf-8"))["entries"]
    assert written["comparison"]["statistic"] == expected
    assert first in (tmp_path / "a.html").read_text("utf-8")
    assert "<svg" in (tmp_path / "a.svg").read_text("utf-8")
