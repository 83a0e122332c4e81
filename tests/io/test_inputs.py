import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.io.inputs import adapt
from tests.builders import PlainAxis, as_hist, as_plottable, codes, quietly

rng = np.random.default_rng(1)
POINTS = rng.uniform(0, 1, (500, 3))


@pytest.mark.parametrize(
    ("result", "shape"),
    [
        (np.histogram(POINTS[:, 0], 4), (4,)),
        (np.histogram(POINTS[:, 0], 1), (1,)),
        (np.histogram2d(*POINTS.T[:2], (2, 3)), (2, 3)),
        (np.histogramdd(POINTS, (2, 3, 2)), (2, 3, 2)),
        (np.histogramdd(POINTS[:, :1], 4), (4,)),
    ],
)
def test_numpy_results_keep_their_edges(result, shape):
    binned = adapt(result)
    assert binned.sumw.shape == shape
    assert binned.sumw.sum() == 500
    assert binned.axes[0].edges[0] == POINTS[:, 0].min()
    assert adapt([result, result]).sumw.sum() == 1000


def test_a_list_of_arrays_is_a_sum_and_nested_lists_are_one_array():
    assert adapt([np.array([1, 2]), np.array([3, 4])]).sumw.tolist() == [4, 6]
    assert adapt([[1, 2], [3, 4]]).sumw.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "NoneType is not a histogram"),
        (3.0, "float is not a histogram"),
        ({"d": {"a": [1, 2]}}, "use compare_all"),
        ([], "empty"),
        (np.array([True, False]), "real numbers"),
        (np.array([1j, 2]), "real numbers"),
        (np.ma.array([1, 2], mask=[0, 1]), "blind="),
        (bh.Histogram(), "no axes"),
        ("nowhere.root:h", "nowhere.root"),
    ],
)
def test_what_is_no_histogram_is_named(given, message):
    with pytest.raises(ha.InputError, match=f"second histogram.*{message}"):
        ha.compare([1, 2], given)


def test_several_sets_of_weights_are_refused():
    if hasattr(bh.storage, "MultiCell"):
        cells = bh.Histogram(bh.axis.Regular(2, 0, 1), storage=bh.storage.MultiCell(3))
        with pytest.raises(ha.InputError, match="MultiCell"):
            adapt(cells)
    unknown = as_plottable([1, 2], None, [np.arange(3)])
    unknown.kind = "MEDIAN"
    with pytest.raises(ha.InputError, match="MEDIAN"):
        adapt(unknown)


@pytest.mark.parametrize("storage", ["Double", "Int64", "AtomicInt64", "Unlimited", "Weight"])
def test_every_storage_of_counts(storage):
    h = bh.Histogram(bh.axis.Regular(4, 0, 1), storage=getattr(bh.storage, storage)())
    result = ha.compare(h.fill(POINTS[:, 0]), np.histogram(POINTS[:, 1], 4, (0, 1)))
    assert (result.weighting, result.sides[0].total) == ("UU", 500)


def test_a_result_outlives_later_fills():
    h = as_hist([30.0, 40, 50])
    result = ha.compare(h, [35, 45, 40])
    h.fill(np.full(1000, 0.5))
    assert result == ha.compare(as_hist([30.0, 40, 50]), [35, 45, 40])


def profile(storage, x, y, weight=None):
    h = hist.Hist(hist.axis.Regular(4, 0, 1), storage=storage)
    return h.fill(x, sample=y, weight=weight)


def test_a_profile_holds_the_standard_error_of_each_mean():
    x, y = POINTS.T[:2]
    binned = adapt(profile(hist.storage.Mean(), x, y))
    first = y[x < 0.25]
    assert binned.sumw[1] == pytest.approx(first.mean())
    assert binned.sumw2[1] == pytest.approx(first.var(ddof=1) / len(first))
    assert binned.entries[1] == len(first)


@pytest.mark.parametrize("weighted", [False, True])
def test_a_sum_of_profiles_is_the_profile_of_all_their_entries(weighted):
    storage = hist.storage.WeightedMean() if weighted else hist.storage.Mean()

    def of(rows):
        x, y, weight = POINTS[rows].T
        return profile(storage, x, y, weight if weighted else None)

    summed, whole = adapt([of(slice(3)), of(slice(3, None))]), adapt(of(slice(None)))
    for name in ("sumw", "sumw2", "entries"):
        np.testing.assert_allclose(getattr(summed, name), getattr(whole, name), rtol=1e-10)


def test_a_sum_of_efficiencies_adds_their_events():
    summed = adapt([ha.Binned.efficiency([1, 0], [2, 0]), ha.Binned.efficiency([8, 3], [8, 4])])
    assert summed.sumw.tolist() == [0.9, 0.75]


def test_sums_of_mixed_kinds_are_refused():
    with pytest.raises(ha.InputError, match="can't be summed"):
        adapt([ha.Binned([1, 2]), ha.Binned.means([1, 2], 0.1)])


def test_a_profile_gives_the_same_result_from_every_library(tmp_path):
    x, y, z = POINTS.T
    a, b = profile(hist.storage.Mean(), x, y), profile(hist.storage.Mean(), y, z)
    ha.write(tmp_path / "p.root", {"a": a})
    spread = [y[(x * 4).astype(int) == index].var() for index in range(4)]
    plain = as_plottable(a.values(), spread, [a.axes[0].edges])
    plain.kind, plain.counts = "MEAN", a.counts
    expected = ((a.values() - b.values()) ** 2 / (a.variances() + b.variances())).sum()
    with uproot.open(tmp_path / "p.root") as file:
        for first in (a, plain, file["a"], f"{tmp_path / 'p.root'}:a"):
            assert ha.compare(first, b).statistic == pytest.approx(expected, rel=1e-9)


@pytest.mark.root
@pytest.mark.parametrize("option", ["", "s"])
def test_a_profile_of_roots_is_the_same_through_the_protocol(ROOT, option):
    from uhi.numpy_plottable import ensure_plottable_histogram

    pair = [ROOT.TProfile(f"p{option}{shift}", "", 5, 0, 1.25, option) for shift in range(2)]
    for shift, one in enumerate(pair):
        for x, y, weight in POINTS[shift::2]:
            one.Fill(x, y + shift / 5, weight)
    direct = quietly(ha.compare, *pair)
    through = quietly(ha.compare, *map(ensure_plottable_histogram, pair))
    assert direct.pvalue < 1e-4
    assert through.pvalue == pytest.approx(direct.pvalue, rel=1e-6)


def test_labels_of_a_plain_plottable_are_matched():
    def labelled(labels, counts):
        h = as_plottable(counts, None, [])
        h.axes = [PlainAxis(labels)]
        h.axes[0].traits = type("Traits", (), {"discrete": True})
        return h

    result = quietly(ha.compare, labelled("abc", [10, 50, 90]), labelled("cba", [90, 50, 10]))
    assert result.statistic == 0
    assert codes(result) == ["too-alike"]


def test_a_profile_without_counts_is_taken_with_a_doubt():
    plain = as_plottable([1.0, 2.0], [0.25, 0.25], [[0, 1, 2]])
    plain.kind = "MEAN"
    with pytest.warns(ha.HistagreeWarning, match="without counts"):
        result = ha.compare(plain, ha.Binned.means([2.0, 2.0], [0.5, 0.5]))
    assert (result.statistic, result.valid) == (pytest.approx(2), False)
