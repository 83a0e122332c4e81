"""The table of kernels is whole, and the manual says what it says."""

from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest

from histagree import InputError, Toys
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Kind, Samples, summarise

W1, W2 = np.array([[40.0, 31, 22, 13]]), np.array([[36.0, 35, 20, 16]])
PAIR = Samples((W1, W2), (W1, W2), "UU", Geometry((4,), (True,)))
MEANS = replace(PAIR, weighting="EE")
PROPORTIONS = (W1 / 50, W2 / 50)
OF_KIND = {
    Kind.EVENTS: PAIR,
    Kind.SEVERAL: replace(PAIR, sumw=(W1, W2, W1), sumw2=(W1, W2, W1), weighting="UUU"),
    Kind.SHARED: replace(PAIR, weighting="WW", cross=W1 / 2),
    Kind.CLUSTERED: replace(
        PAIR,
        weighting="WW",
        covariance=(np.diag(W1[0])[None], np.diag(W2[0])[None]),
        event_sums=((W1, W1), (W2, W2)),
    ),
    Kind.MEANS: MEANS,
    Kind.EFFICIENCIES: replace(MEANS, sumw=PROPORTIONS, entries=(W1, W2), proportions=True),
    Kind.MEASUREMENTS: replace(MEANS, covariance=(np.diag(W1[0])[None], None)),
}
METHODS = ["asymptotic", "calibrated", Toys(19, rng=0)]

# The rows of the manual's table, each with inputs that it speaks of.
INPUTS = {
    "Several dimensions, category axes, `ddof`": [
        replace(PAIR, geometry=Geometry((2, 2), (True, True))),
        replace(PAIR, geometry=Geometry((4,), (False,))),
        replace(PAIR, ddof=1),
    ],
    "More than two histograms": [OF_KIND[Kind.SEVERAL]],
    "Systematics": [replace(PAIR, shifts=W2[None] / 10), replace(PAIR, per_bin_sigma=W2 / 10)],
    "Profiles and efficiencies": [MEANS, OF_KIND[Kind.EFFICIENCIES]],
    "[Shared events](shared-events.md) with a cross term": [OF_KIND[Kind.SHARED]],
    "A [covariance](measurements.md) between bins": [OF_KIND[Kind.MEASUREMENTS]],
    "A [jagged column](events.md) of events": [OF_KIND[Kind.CLUSTERED]],
}
COLUMNS = [["scan"], ["chi2"], ["lr"], ["ks", "ad"]]
WORDS = {(True,) * 3: "yes", (True, True, False): "without toys", (False,) * 3: "no"}


def manuals_table():
    def line(*cells):
        return "| " + " | ".join(cells) + " |\n"

    def word(tests, inputs):
        (methods,) = {
            tuple(kernels.refusal(test, samples, method) is None for method in METHODS)
            for test in tests
            for samples in inputs
        }
        return WORDS[methods]

    table = line("Input", *(", ".join(f"`{test}`" for test in tests) for tests in COLUMNS))
    table += "|---" * (len(COLUMNS) + 1) + "|\n"
    for name, inputs in INPUTS.items():
        table += line(name, *(word(tests, inputs) for tests in COLUMNS))
    return table


def test_the_manual_has_the_table():
    page = (Path(__file__).parents[2] / "docs/reference/options.md").read_text(encoding="utf-8")
    assert manuals_table() in page, f"docs/reference/options.md should have\n\n{manuals_table()}"


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("test", kernels.TESTS)
@pytest.mark.parametrize("kind", Kind)
def test_each_cell_runs_or_names_a_cure(kind, test, method):
    samples = OF_KIND[kind]
    assert samples.kind is kind
    if kernels.refusal(test, samples, method):
        with pytest.raises(InputError, match=r"[Uu]se |Give "):
            kernels.run(test, samples, method)
        return
    outcome = kernels.run(test, samples, method)
    assert 0.05 < outcome.pvalue[0] <= 1
    assert (outcome.chi2 is not None) == (test == "scan")
    assert not outcome.windows(0)


def test_samples_are_frozen_and_a_changed_copy_forgets_what_was_known():
    known = PAIR.with_summaries([summarise(W1), summarise(W2)])
    with pytest.raises(FrozenInstanceError):
        known.ddof = 1
    changed = replace(known, sumw=(2 * W1, W2), weighting="EE")
    assert changed.summaries[0].total.item() == 212
    assert changed.kind is Kind.MEANS
