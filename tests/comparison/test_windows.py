import json
import math

import hist
import numpy as np
import pytest

import histagree as ha
from histagree.views.findings import ranked, words

EDGES = np.arange(0, 1001, 10.0)
X = EDGES[:-1] + 5
FALLING = np.rint(2e4 * np.exp(-X / 300))


def scanned(first, second, **options):
    return ha.compare((np.rint(first), EDGES), (np.rint(second), EDGES), test="scan", **options)


def filled(contents, *axes, flow=False):
    made = hist.Hist(*axes)
    made.view(flow=flow)[...] = contents
    return made


def said(result):
    found = ranked(result.windows, result.trends)
    for one in found:
        assert type(one).from_dict(json.loads(json.dumps(one.to_dict(), allow_nan=False))) == one
    return list(map(words, found))


def between(low, high):
    return (low < X) & (high > X)


def test_agreement_has_nothing_to_say():
    assert said(scanned(*np.random.default_rng(0).poisson(FALLING, (2, 100)))) == []


def test_a_window_has_its_exact_edges():
    first = np.rint(FALLING * (1 + 0.12 * between(300, 450)))
    result = scanned(first, FALLING, scale=1)
    (window,) = result.windows
    assert said(result) == ["12% high from 300 to 450"]
    assert (window.range, window.bins) == ((300, 450), tuple(range(30, 45)))
    assert (window.observed, window.expected) == (first[30:45].sum(), FALLING[30:45].sum())
    assert window.local_pvalue < result.pvalue <= window.pvalue < 1e-50
    assert scanned(first, FALLING, range=window.range).pvalue > 0.99


def test_a_large_excess_makes_no_window_of_the_rest():
    first = FALLING * (1 + 3 * between(100, 130) - 0.6 * between(700, 750))
    assert [one.range for one in scanned(first, FALLING).windows] == [(100, 130), (700, 750)]


def test_a_range_and_a_blinded_region_keep_the_coordinates():
    first = FALLING * (1 + 0.3 * between(300, 350) + between(500, 600))
    (window,) = scanned(first, FALLING, range=(200, 900), blind=(500, 600)).windows
    assert (window.range, window.box) == ((300, 350), ((30, 35),))


def test_a_wrong_yield():
    assert said(scanned(1.03 * FALLING, FALLING, scale=1)) == ["3% high overall"]


def test_the_underflow():
    axis = hist.axis.Regular(20, 0, 1)
    new, old = (filled([n, *[500] * 20, 0], axis, flow=True) for n in (29, 0))
    result = ha.compare(new, old, test="scan", flow=True)
    assert said(result) == ["29 events in the underflow, where none was expected"]
    assert (result.windows[0].range, result.windows[0].bins) == ((-math.inf, 0), (0,))


def test_a_dead_patch_of_a_map():
    axes = hist.axis.Regular(40, -2, 2, name="eta"), hist.axis.Regular(30, 0, 6, name="phi")
    first = np.full((40, 30), 6.0)
    first[11:16, 20:27] = 0
    result = ha.compare(filled(first, *axes), filled(6, *axes), test="scan", scale=1)
    place = "with eta from -0.9 to -0.4 and phi from 4 to 5.4"
    assert said(result) == [f"no events {place}, where 210 were expected"]
    assert len(result.windows[0].bins) == 35


def test_a_category():
    axis = hist.axis.StrCategory(["e", "mu", "tau", "jet"])
    new, old = filled([900, 900, 600, 900], axis), filled(900, axis)
    result = ha.compare(new, old, test="scan", scale=1)
    assert said(result) == ["33% low in 'tau'"]
    assert result.windows[0].range is None


def test_scaled_counts_are_reported_in_their_own_units():
    counts = np.rint(FALLING * (1 + 0.5 * between(300, 350)))
    first = ha.Binned(counts / 4, counts / 16, edges=EDGES)
    (window,) = ha.compare(first, (FALLING, EDGES), test="scan", scale=0.25).windows
    assert window.observed == pytest.approx(counts[30:35].sum() / 4)
    assert window.expected == pytest.approx(FALLING[30:35].sum() / 4)


def test_the_mean_and_the_width():
    def peak(mean, width):
        return (
            1e5 * np.exp(-(((X - mean) / width) ** 2) / 2) / (width / 10 * math.sqrt(2 * math.pi))
        )

    moved = scanned(peak(506, 100), peak(500, 100))
    assert said(moved)[0] == "the mean moved by +1.20% +/- 0.09%"
    assert moved.trends[0].error == pytest.approx(100 * math.sqrt(2 / 1e5), rel=0.01)
    assert said(scanned(peak(500, 103), peak(500, 100)))[0] == "the width changed by +3.0% +/- 0.3%"


def test_estimates():
    def means(values):
        return ha.Binned.means(values, 0.1, edges=EDGES)

    flat = means(np.full(100, 5.0))
    step = ha.compare(means(5 + 0.4 * between(300, 450)), flat, test="scan")
    assert said(step) == ["5.40 on average from 300 to 450, where 5.00 was expected"]
    (trend,) = ha.compare(means(5 + (X - 500) / 2000), flat, test="scan").trends
    assert (trend.quantity, trend.change) == ("slope", pytest.approx(1 / 2000))
    assert trend.error == pytest.approx(math.sqrt(0.02 / np.sum((X - 500) ** 2)), rel=0.01)


def test_what_systematics_explain_is_no_discovery():
    up, down = ((FALLING * (1 + x * between(300, 450)), EDGES) for x in (0.1, -0.1))
    shape, norm = ha.Systematic.shape("shape", up, down), ha.Systematic.norm("norm", 0.2)
    first = np.rint(FALLING * (1.2 + 0.12 * between(300, 450)))
    assert scanned(first, FALLING, scale=1, systematics=[shape, norm]).pvalue > 0.5
    dip = FALLING * (1.2 - 0.12 * between(300, 450))
    assert said(scanned(dip, FALLING, scale=1, systematics=[norm])) == ["10% low from 300 to 450"]


def test_grown_tails_are_not_said_as_a_shrunken_core():
    core = 1e4 * np.exp(-(((X - 500) / 100) ** 2) / 2) + 20
    windows = scanned(core * (1 + 0.5 * ~between(250, 750)), core).windows
    assert windows[0].observed > 1.3 * windows[0].expected


@pytest.mark.parametrize("seed", range(4))
def test_a_wrong_yield_is_said_to_be_overall(seed):
    first, second = np.random.default_rng(seed).poisson([0.03 * FALLING, 0.01 * FALLING])
    assert scanned(first, second, scale=1).windows[0].place == "overall"


@pytest.mark.parametrize(
    ("factor", "sentence"), [(2, "2.0 times too high overall"), (0.2, "80% low overall")]
)
def test_a_systematic_does_not_hide_how_large_a_difference_is(factor, sentence):
    systematics = [ha.Systematic.norm("luminosity", 0.05)]
    assert said(scanned(factor * FALLING, FALLING, scale=1, systematics=systematics)) == [sentence]


def test_systematics_are_fitted_beside_a_window():
    first = 1.05 * FALLING * (1 + 0.4 * between(300, 450))
    systematics = [ha.Systematic.norm("luminosity", 0.1)]
    (window,) = scanned(first, FALLING, scale=1, systematics=systematics).windows
    assert window.expected == pytest.approx(1.05 * FALLING[30:45].sum(), rel=1e-3)


def test_a_dead_patch_in_three_dimensions_is_one_window():
    first, second = np.full((2, 16, 16, 16), 5)
    first[3:7, 5:9, 6:11] = 0
    axes = [
        hist.axis.Regular(16, 0, 16, label=label)
        for label in ("#eta", "Axis 1", "a title that is too long")
    ]
    result = ha.compare(filled(first, *axes), filled(second, *axes), test="scan", scale=1)
    place = "with #eta from 3 to 7 and y from 5 to 9 and z from 6 to 11"
    assert said(result) == [f"no events {place}, where 400 were expected"]


def test_a_bin_without_errors_is_named_alone():
    errors = np.where(np.arange(12) == 3, 0, 1)
    first, second = (ha.Binned.means(np.full(12, value), errors) for value in (10.5, 10))
    with pytest.warns(ha.HistagreeWarning):
        assert ha.compare(first, second, test="scan").windows[0].bins == (3,)


def test_a_negative_mean_moves_by_no_percentage():
    first, second = (
        (np.rint(3e3 * np.exp(-(((X - at) / 100) ** 2) / 2)), EDGES - 1000) for at in (495, 500)
    )
    assert said(ha.compare(first, second, test="scan"))[0] == "the mean moved by -5.0 +/- 0.5"


def test_a_trend_between_single_bins_has_an_error():
    (trend,) = ha.compare([50, 0, 0, 0], [0, 0, 0, 50], test="scan").trends
    assert trend.error == pytest.approx(0.3, rel=0.05)  # 1.5 × √(2/50), of the pooled events


def test_findings_come_worst_first_and_allow_for_looking():
    first, second = np.random.default_rng(0).poisson([FALLING * (1 + X / 5000), FALLING])
    result = scanned(first, second)
    found = ranked(result.windows, result.trends)
    assert len(found) > 2
    assert [one.pvalue for one in found[1:]] == sorted(one.pvalue for one in found[1:])
    assert all(one.pvalue > 2 * one.local_pvalue for one in found)
