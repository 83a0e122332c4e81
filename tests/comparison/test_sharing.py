import json
import pickle

import hist
import numpy as np
import pytest
import uproot
from scipy import stats

import histagree as ha
from tests.builders import codes, quietly

PASSED, ALL, FAILED = [900, 950, 990, 990], [1000] * 4, [100, 50, 10, 10]
EDGES = np.arange(9.0)


def events(count=20_000, smear=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x, w = rng.uniform(-1, 9, count), rng.lognormal(0, 0.3, count)
    return x + smear * rng.normal(size=count), x, w * rng.normal(1, 0.2, count), w


def by_events(index1, index2, w1, w2, bins):
    """X² for a scale of 1, from each event's own vector. Other indices are left out."""
    places = np.arange(bins)
    e = (index1[:, None] == places) * w1[:, None] - (index2[:, None] == places) * w2[:, None]
    return e.sum(axis=0) @ np.linalg.pinv(e.T @ e) @ e.sum(axis=0)


def test_a_subset_is_the_table_and_its_ratio_is_binomial():
    result = ha.compare(PASSED, ALL, shared="subset")
    table = stats.chi2_contingency([PASSED, FAILED])
    assert (result.statistic, result.dof) == (pytest.approx(table.statistic), 3)
    assert result.scale == pytest.approx(0.9575)
    assert result.ratio_error == pytest.approx(np.sqrt(0.9575 * 0.0425 / 4000))
    assert result.residuals == pytest.approx(ha.compare(PASSED, FAILED).residuals)
    assert "the first is a subset of the second" in repr(result)


def test_the_totals_of_a_subset_are_tested_against_its_efficiency():
    checks = ha.compare(PASSED, ALL, shared="subset", scale=0.95).crosschecks
    assert checks["normalisation"].statistic == pytest.approx(30**2 / (4000 * 0.95 * 0.05))
    assert checks["shape"].statistic == pytest.approx(134.54, abs=0.005)


@pytest.mark.parametrize("weight", [1, 0.37])
@pytest.mark.parametrize("square", [False, True])
def test_a_cross_term_that_shows_a_subset_is_one(weight, square):
    first, second = (
        ha.Binned(np.multiply(n, weight), np.multiply(n, weight**2)) for n in (PASSED, ALL)
    )
    cross = np.diag(first.sumw2) if square else first.sumw2
    for pair in (first, second), (second, first):
        result = ha.compare(*pair, shared=cross, test="lr")
        assert result.statistic == pytest.approx(ha.compare(PASSED, FAILED, test="lr").statistic)
        assert result.scale == pytest.approx(result.ratio)


def test_a_subset_whose_weights_alone_are_constant():
    rest = ha.Binned([30.5, 41.2, 28.7], [20.1, 33.3, 19.2])
    first = ha.Binned([50, 60, 45], [25, 30, 22.5])
    expected = ha.compare(first, rest, weighting="WW").statistic
    assert ha.compare(first, [first, rest], shared="subset").statistic == pytest.approx(expected)


@pytest.mark.parametrize("smear", [0, 0.4])
@pytest.mark.parametrize(
    ("options", "index", "bins"),
    [
        ({}, np.floor, 8),
        ({"flow": True}, lambda x: np.floor(x).clip(-1, 8) + 1, 10),
        ({"range": (2, 6)}, lambda x: np.floor(x) - 2, 4),
        ({"blind": (3, 5)}, lambda x: np.where((x >= 3) & (x < 5), -1, np.floor(x)), 8),
        ({"rebin": 2}, lambda x: np.floor(x / 2), 4),
        ({"rebin": [1, 4, 6], "flow": True}, lambda x: np.digitize(x, [1, 4, 6]), 4),
    ],
)
def test_the_cross_term_follows_the_choice_of_bins(options, index, bins, smear):
    x1, x2, w1, w2 = events(smear=smear)
    result = ha.compare(**ha.paired(EDGES, x1, x2 if smear else None, w1, w2), scale=1, **options)
    assert result.statistic == pytest.approx(by_events(index(x1), index(x2), w1, w2, bins))


def test_the_totals_allow_for_the_cross_term():
    x1, x2, w1, w2 = events(smear=0.4)
    result = ha.compare(**ha.paired(EDGES, x1, x2, w1, w2), scale=1, flow=True)
    expected = (w1 - w2).sum() ** 2 / ((w1 - w2) ** 2).sum()
    assert result.crosschecks["normalisation"].statistic == pytest.approx(expected)
    assert result.ratio_error == pytest.approx(np.linalg.norm(w1 - result.ratio * w2) / w2.sum())


def test_arrays_sums_and_files_give_the_same(tmp_path):
    given = events(smear=0.4)
    whole = ha.paired(hist.axis.Variable(EDGES, name="x"), *given)
    expected = pytest.approx(ha.compare(**whole).statistic)
    halves = [ha.paired(EDGES, *(a[start::2] for a in given)) for start in (0, 1)]
    assert ha.compare(**{k: [one[k] for one in halves] for k in whole}).statistic == expected
    for flow in (False, True):
        assert ha.compare(**whole | {"shared": whole["shared"].values(flow)}).statistic == expected
    with uproot.recreate(tmp_path / "a.root") as file:
        file.update(whole)
    assert ha.compare(**{k: f"{tmp_path}/a.root:{k}" for k in whole}).statistic == expected


def test_labels_and_axes_are_matched_by_name():
    x1, x2, w1, w2 = events(smear=0.4)
    label = np.random.default_rng(1).integers(3, size=(2, len(x1)))
    names = np.array(["a", "b", "c"])
    axes = hist.axis.StrCategory([], growth=True, name="c"), hist.axis.Variable(EDGES, name="x")
    both = ha.paired(axes, (names[label[0]], x1), (names[label[1]], x2), w1, w2)
    both["first"] = both["first"].project("x", "c")
    flat = [
        np.where((x >= 0) & (x < 8), 8 * c + np.floor(x), -1)
        for c, x in zip(label, (x1, x2), strict=True)
    ]
    assert ha.compare(**both, scale=1).statistic == pytest.approx(by_events(*flat, w1, w2, 24))

    report = ha.compare_all(
        {"h": both["first"]},
        {"h": both["second"]},
        shared={"h": both["shared"]},
        by="c",
        flow=False,
        scale=1,
        method="asymptotic",
    )
    entry = next(one for one in report.values() if "a" in one.name[1:])
    assert entry.comparison.statistic == pytest.approx(by_events(*flat, w1, w2, 8))


def test_nothing_blinded_is_kept():
    x1, x2, w1, w2 = events(smear=0.4)
    kept = []
    for factor in (1, 3):
        both = ha.paired(EDGES, x1, x2, np.where((x1 >= 3) & (x1 < 4), factor, 1) * w1, w2)
        kept.append(pickle.loads(pickle.dumps(ha.compare(**both, blind=(3, 4)))))
    assert kept[0] == kept[1]
    assert np.array_equal(kept[0].contents.cross, kept[1].contents.cross)


def test_an_annotation_keeps_the_sharing():
    result = ha.compare(PASSED, ALL, shared="subset")
    assert json.loads(json.dumps(result.to_dict()))["sharing"]["relation"] == "subset"
    assert ha.annotation(result.annotate(PASSED)).ratio_error == result.ratio_error


def test_the_same_events_agree_and_no_shared_events_are_independent():
    same = ha.compare(ALL, ALL, shared="subset", test="scan")
    assert (same.pvalue, same.dof, same.windows, same.sharing.relation) == (1, 0, (), "identical")
    apart = ha.compare(PASSED, ALL, shared=[0, 0, 0, 0])
    assert (apart.pvalue, codes(apart)) == (ha.compare(PASSED, ALL).pvalue, ["nothing-shared"])


def test_a_verdict_sees_a_biased_trigger_and_says_where():
    passed = [950] * 10 + [890] + [950] * 9
    assert ha.compare_all({"pt": passed}, {"pt": [1000] * 20})["pt"].status == "agrees"
    entry = ha.compare_all({"pt": passed}, {"pt": [1000] * 20}, shared="subset")["pt"]
    assert (entry.status, entry.test) == ("differs", "scan")
    assert entry.comparison.windows[0].observed == 890


@pytest.mark.parametrize(
    ("first", "options", "message"),
    [
        ([900, 1001, 9, 9], {"shared": "subset"}, "more events in bin 1. So it is no subset"),
        ([1001] * 4, {"shared": "subset"}, "Give the subset first"),
        (ha.Binned(PASSED, 0), {"shared": "subset"}, "without a variance"),
        (PASSED, {"shared": "subset", "scale": 1}, "its efficiency"),
        (PASSED, {"shared": "subset", "weighting": "EE"}, "weighting='WW'"),
        (PASSED, {"shared": "subsets"}, "Give shared='subset'"),
        (PASSED, {"shared": True}, "Give shared='subset'"),
        (PASSED, {"shared": [900, 980, 9, 9]}, "larger than the variances allow in bin 1"),
        (PASSED, {"shared": [900, 9, np.nan, 9]}, "no number in bin 2"),
        (PASSED, {"shared": [1, 2, 3]}, "doesn't fit the histograms"),
        (PASSED, {"shared": np.ones((4, 4, 4))}, "has 3 axes"),
        (PASSED, {"shared": [800] * 4, "test": "ks"}, "Use test='chi2' or test='scan'"),
    ],
)
def test_what_cant_be_tested_is_refused(first, options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(first, ALL, **options)


def test_flow_bins_are_not_tested_without_their_cross_term():
    both = ha.paired(EDGES, *events(smear=0.4))
    with pytest.raises(ha.InputError, match="no number in bins underflow, overflow"):
        ha.compare(**both | {"shared": both["shared"].values()}, flow=True)


@pytest.mark.parametrize("method", ["asymptotic", "calibrated", ha.Toys(999, 1)])
def test_an_efficiency_against_a_constant_is_binomial(method):
    passed, total = np.array([890, 915, 0, 881]), np.array([1000, 1000, 0, 1000])
    result = ha.compare(ha.Binned.efficiency(passed, total), 0.9, method=method)
    statistic = (10**2 + 15**2 + 19**2) / 90
    assert (result.dof, codes(result)) == (3, [])
    assert result.pvalue == pytest.approx(stats.chi2.sf(statistic, 3), abs=0.02)
    assert method != "asymptotic" or result.statistic == pytest.approx(statistic)


def test_constants_at_the_limits():
    assert quietly(ha.compare, ha.Binned.efficiency([9, 10], 10), 1).pvalue < 1e-10
    assert quietly(ha.compare, ha.Binned.efficiency([10, 10], 10), 1).pvalue == 1
    assert ha.compare(ha.Binned.means([1, -2], [1, 1]), 0).statistic == pytest.approx(5)
    with pytest.raises(ha.InputError, match="between 0 and 1"):
        ha.compare(ha.Binned.efficiency([9, 10], 10), 90)
    with pytest.raises(ha.InputError, match="not with events"):
        ha.compare([9, 10], 0.9)


def test_weights_that_barely_vary_are_not_rounded_to_counts():
    factors = np.random.default_rng(0).normal(1, 1e-4, 300)
    result = ha.compare(**ha.paired([0, 1], np.full(300, 0.5), w1=factors), scale=1)
    expected = (factors - 1).sum() ** 2 / ((factors - 1) ** 2).sum()
    assert result.statistic == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("test", ["chi2", "scan"])
def test_weighted_events_of_which_none_fails_are_no_exact_zero(test):
    rng = np.random.default_rng(0)
    every = ha.paired(EDGES, rng.uniform(0, 8, 200), w1=rng.lognormal(0, 0.3, 200))["first"]
    options = {"shared": "subset", "test": test, "method": "calibrated"}
    assert ha.compare(every, every, scale=0.995, **options).pvalue > 0.2  # 0.995²⁰⁰ is 0.37.
    assert 1e-15 < ha.compare(every, every, scale=0.9, **options).pvalue < 1e-3


def test_the_second_histogram_gives_no_blinded_event_away():
    kept = []
    for hidden in (990, 7):
        pair = [900, 950, hidden, 990], [1000, 1000, hidden + 10, 1000]
        result = ha.compare(*pair, shared="subset", blind=np.arange(4) == 2)
        kept.append(pickle.dumps(result))
    assert kept[0] == kept[1]


def test_a_part_of_counts_has_no_other_weights():
    prescaled = ha.Binned(np.multiply(PASSED, 0.5), np.multiply(PASSED, 0.25))
    with pytest.raises(ha.InputError, match="other weights in bins 0"):
        ha.compare(prescaled, ALL, shared="subset")


def test_counts_share_no_more_events_than_they_have():
    with pytest.raises(ha.InputError, match="larger than the variances allow in bin 0"):
        ha.compare(PASSED, ALL, shared=[940, 950, 990, 990])


@pytest.mark.parametrize("test", ["chi2", "scan"])
def test_sharing_more_than_was_said_is_noticed(test):
    _, x, _, w = events()
    first, second, cross = ha.paired(EDGES, x, w1=w * np.linspace(0.9, 0.92, len(w)), w2=w).values()
    assert "too-alike" in codes(quietly(ha.compare, first, second, shared="subset", test=test))
    assert "too-alike" in codes(quietly(ha.compare, first * 2, second, shared=cross, test=test))
    assert "too-alike" not in codes(
        quietly(ha.compare, first * 2, second, shared=cross * 2, test=test)
    )


def test_the_scan_names_one_bin_with_another_weight():
    x = np.random.default_rng(0).exponential(2, 5000)
    histograms = ha.paired(EDGES, x, w1=np.where(np.floor(x) == 6, 1.1, 1))
    assert ha.compare(**histograms, test="scan").windows[0].range == (6, 7)


def test_the_scan_of_moving_events_is_the_same_in_any_unit():
    x1, x2, _, w = events(600, smear=0.2)
    found = [
        ha.compare(**ha.paired(EDGES, x1 + 0.05, x2, w * unit, w * unit), test="scan").pvalue
        for unit in (1e-4, 1, 1e4)
    ]
    assert found == pytest.approx([found[1]] * 3, rel=1e-6)
