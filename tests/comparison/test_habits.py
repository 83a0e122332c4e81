"""What users of `hist` write: dicts, slices, coordinates as 20j, and functions."""

import math
import pickle

import hist
import numpy as np
import pytest
from scipy import integrate, stats

import histagree as ha

RNG = np.random.default_rng(8)


def mass(events=4000):
    return hist.Hist.new.Reg(10, 0, 100, name="m").Weight().fill(RNG.normal(50, 20, events))


def plane():
    axes = hist.Hist.new.Reg(5, 0, 100, name="m").Reg(4, 0, 1, name="y")
    return axes.Weight().fill(RNG.uniform(0, 100, 4000), RNG.random(4000))


DATA, TOP, W = mass(), mass(2500), mass(1500)


def test_a_dict_is_a_sum_with_named_components():
    norm = [ha.Systematic.norm("xs", 0.1, of="top")]
    named = ha.compare(DATA, {"top": TOP, "w": W}, scale=1, systematics=norm)
    listed = ha.compare(DATA, [TOP, W], scale=1, systematics=[ha.Systematic.norm("xs", 0.1, of=0)])
    assert (named.pvalue, named.sides[1].name) == (listed.pvalue, "top + w")


def test_a_leftover_category_axis_is_a_mistake_and_no_difference():
    mc = hist.Hist.new.StrCat(["top", "w"], name="process").Reg(10, 0, 100, name="m").Weight()
    mc.fill("top", RNG.normal(50, 20, 100))
    with pytest.raises(ha.BinningError, match=r"h\[\{'process': sum\}\].*stack\('process'\)"):
        ha.compare(DATA, mc)
    report = ha.compare_all({"m": DATA}, {"m": mc})
    assert (report["m"].status, report.exit_code) == ("error", 2)


@pytest.mark.parametrize(
    "given",
    [
        (20j, 70j),
        slice(20j, 70j),
        slice(2, 7),
        slice(2, -3),
        slice(2, hist.loc(60) + 1),
        slice(hist.loc(20), 70.0),
        {"m": (20, 70)},
        {"m": slice(20j, 70j)},
        {0: slice(2, 7)},
    ],
)
def test_every_way_to_write_an_interval(given):
    assert ha.compare(DATA, TOP, range=given).pvalue == ha.compare(DATA[2:7], TOP[2:7]).pvalue
    hidden = np.isnan(ha.compare(DATA, TOP, blind=given).residuals)
    assert np.flatnonzero(hidden).tolist() == [2, 3, 4, 5, 6]


def test_a_dict_leaves_the_other_axes_whole():
    first, second = plane(), plane()
    sliced = ha.compare(first[:, 0.5j:], second[:, 0.5j:])
    assert ha.compare(first, second, range={"y": slice(0.5j, None)}).pvalue == sliced.pvalue


def test_one_axis_takes_several_blinded_intervals():
    for blind in (
        [(10, 20), (70, 90)],
        np.array([(10, 20), (70, 90)]),
        {"m": [(10, 20), (70, 90)]},
        [slice(1, 2), (70, 80), (80j, 90j)],
    ):
        hidden = np.isnan(ha.compare(DATA, TOP, blind=blind).residuals)
        assert np.flatnonzero(hidden).tolist() == [1, 7, 8]


@pytest.mark.parametrize(
    ("given", "message"),
    [({"mm": (1, 50)}, "Did you mean 'm'"), (slice(0, 5, 2j), "without a step"), (5, "must be")],
)
def test_wrong_intervals(given, message):
    for name in ("range", "blind"):
        with pytest.raises(ha.InputError, match=message):
            ha.compare(DATA, TOP, **{name: given})


def pearson(observed, chances):
    return stats.chisquare(observed, chances / chances.sum() * observed.sum())


@pytest.mark.parametrize(
    "prediction",
    [stats.norm(50, 20), stats.norm(50, 20).pdf, lambda x: 7 * math.exp(-((x - 50) ** 2) / 800)],
)
def test_a_function_is_integrated_over_each_bin(prediction):
    expected = pearson(DATA.values(), np.diff(stats.norm(50, 20).cdf(DATA.axes[0].edges)))
    for result in (ha.compare(DATA, prediction), ha.compare(prediction, DATA)):
        assert (result.statistic, result.pvalue) == pytest.approx(expected, rel=1e-9)
    assert pickle.loads(pickle.dumps(result)) == result
    ha.assert_agree(DATA, prediction)


def test_a_distribution_has_tails_and_a_scale():
    edges = [-np.inf, *DATA.axes[0].edges, np.inf]
    expected = 4000 * np.diff(stats.norm(50, 20).cdf(edges))
    result = ha.compare(DATA, stats.norm(50, 20), scale=4000, flow=True)
    assert result.statistic == pytest.approx(
        ((DATA.values(flow=True) - expected) ** 2 / expected).sum()
    )


def test_a_discrete_distribution():
    counts = hist.Hist.new.Int(0, 7).Double().fill(RNG.poisson(2.5, 3000))
    expected = pearson(counts.values(), stats.poisson(2.5).pmf(np.arange(7)))
    for prediction in (stats.poisson(2.5), stats.poisson(2.5).pmf):
        assert ha.compare(counts, prediction).pvalue == pytest.approx(expected.pvalue)


def test_a_narrow_peak_a_step_and_two_dimensions():
    def spiky(x):
        return 1 + 30 * stats.norm(43.7, 0.05).pdf(x) + (x > 61.3)

    pieces = [
        integrate.quad(spiky, a, a + 10, points=[43.5, 43.7, 43.9, 61.3])[0]
        for a in range(0, 100, 10)
    ]
    assert ha.compare(DATA, spiky).statistic == pytest.approx(
        pearson(DATA.values(), np.array(pieces))[0], rel=1e-5
    )
    flat = plane()
    chances = np.outer(np.diff(flat.axes[0].edges ** 2), np.ones(4)).ravel()
    result = ha.compare(flat, lambda m, y: m + 0 * y)
    assert result.statistic == pytest.approx(pearson(flat.values().ravel(), chances)[0])


def test_a_function_gives_the_mean_of_a_profile():
    profile = ha.Binned.means([1.1, 2.9, 5.2], [0.1, 0.1, 0.2], edges=[0, 1, 2, 3])
    assert ha.compare(profile, lambda x: 2 * x).statistic == pytest.approx(3)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([1, 2, 3], np.exp, "needs bins with coordinates"),
        (np.exp, np.exp, "Functions or numbers alone"),
        (DATA, stats.norm, "Freeze"),
        (DATA, [TOP, stats.norm(50, 20)], "lost in a sum"),
        (DATA, stats.norm(50, -1), "function is NaN"),
        (DATA, stats.multivariate_normal([0, 0]), "2 dimensions"),
        (DATA, lambda x, y: x, "function fails"),
        (DATA, lambda x: 50 - x, "negative in m \\[50, 60\\)"),
    ],
)
def test_functions_that_cannot_serve(first, second, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(first, second, scale=1)


def test_a_collection_may_hold_functions():
    report = ha.compare_all({"m": DATA, "f": np.exp}, {"m": stats.norm(50, 20), "f": np.exp})
    assert [entry.status for entry in report.values()] == ["agrees", "skipped"]


def test_a_verdict_takes_a_number_for_an_efficiency():
    ha.assert_agree(ha.Binned.efficiency([90, 88], [100, 100]), 0.9)
