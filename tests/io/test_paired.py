import pickle

import boost_histogram as bh
import hist
import numpy as np
import pytest

import histagree as ha
from histagree.io import paired as filling

EDGES = np.array([0, 0.5, 1, 2, 4])
WITH_FLOW = np.r_[-1e9, EDGES, 1e9]


@pytest.fixture
def events():
    rng = np.random.default_rng(0)
    x = rng.exponential(1, 1000) - 0.1
    x1, x2 = (np.where(rng.random(1000) < 0.8, rng.normal(x, 0.1), np.nan) for _ in range(2))
    return x1, x2, rng.normal(1, 0.7, 1000), rng.normal(1, 0.7, 1000)


@pytest.mark.parametrize(
    "axis",
    [EDGES, list(EDGES), [EDGES], hist.axis.Variable(EDGES, name="x"), bh.axis.Variable(EDGES)],
)
def test_it_fills_what_numpy_does_and_nan_is_no_overflow(events, axis, monkeypatch):
    monkeypatch.setattr(filling, "EVENTS_AT_ONCE", 300)
    x1, x2, w1, w2 = events
    found = ha.paired(axis, *events)
    for name, x, w in (("first", x1, w1), ("second", x2, w2)):
        kept = ~np.isnan(x)
        sumw, sumw2 = (np.histogram(x[kept], WITH_FLOW, weights=w[kept] ** k)[0] for k in (1, 2))
        assert isinstance(found[name], hist.Hist)
        assert found[name].values(flow=True) == pytest.approx(sumw)
        assert found[name].variances(flow=True) == pytest.approx(sumw2)
    both = ~np.isnan(x1 + x2)
    cross = np.histogram2d(x1[both], x2[both], [WITH_FLOW] * 2, weights=(w1 * w2)[both])[0]
    assert found["shared"].values(flow=True) == pytest.approx(cross)


def test_without_second_places_the_cross_term_has_the_same_axes():
    found = ha.paired([0, 1, 2], [0.5, 0.5, 1.5, 1.5], w1=[2, 3, np.nan, 4])
    assert [one.values().tolist() for one in found.values()] == [[5, 4], [2, 2], [5, 4]]


def test_chunks_add_up_even_if_one_is_empty_or_nothing_moves_in_it(events):
    x1, x2, w1, w2 = events
    x2[:100] = x1[:100]
    axis = hist.axis.Variable(EDGES, name="x")
    parts = [slice(0, 0), slice(0, 100), slice(100, None)]
    chunks = [pickle.loads(pickle.dumps(ha.paired(axis, *(a[s] for a in events)))) for s in parts]
    for name, whole in ha.paired(axis, x1, x2, w1, w2).items():
        assert sum(one[name] for one in chunks).values(flow=True) == pytest.approx(
            whole.values(flow=True)
        )
    assert axis.name == "x"


def test_several_axes_with_labels_and_whole_numbers():
    axes = [
        hist.axis.StrCategory([], growth=True, name="flavour"),
        hist.axis.Integer(0, 3, name="n"),
    ]
    first = ["e", "mu", None, "e"], [0, 1, 1, np.nan]
    second = {"n": [0, 2, 1, 1], "flavour": ["e", "e", "mu", np.nan]}
    found = ha.paired(axes, first, second)
    assert found["first"].values().tolist() == [[1, 0, 0], [0, 1, 0]]
    assert found["second"].values().tolist() == [[1, 0, 1], [0, 1, 0]]
    assert found["shared"].axes.name == ("flavour", "n", "flavour_second", "n_second")
    assert found["shared"]["mu", 1, "e", 2] == 1
    assert found["shared"].sum() == 2


def test_a_table_may_have_a_row_for_each_event_or_for_each_axis():
    table = np.random.default_rng(1).random((50, 2))
    expected = np.histogramdd(table, [EDGES, EDGES])[0]
    for given in (table, table.T, list(table.T)):
        assert np.array_equal(ha.paired([EDGES, EDGES], given)["first"].values(), expected)


def test_masked_events_are_left_out():
    found = ha.paired([0, 1, 2], np.ma.array([0, 1, 1], mask=[0, 1, 0]), [0, 1, 1])
    assert found["first"].values(flow=True).tolist() == [0, 1, 1, 0]


def test_with_very_many_bins_events_must_keep_them():
    axis, x = hist.axis.Regular(100_000, 0, 100_000), np.array([0.5, 7.5, 9.5])
    assert ha.paired(axis, [0.6, np.nan, 9.5], x)["shared"].values().sum() == 2
    with pytest.raises(ha.InputError, match="at most 5,000"):
        ha.paired(axis, x + 1, x)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, [1.0]), "axis must be"),
        (([2, 1], [1.0]), "numbers that rise"),
        ((hist.axis.Regular(2, 0, 1, growth=True), [1.0]), "growth=False"),
        ((EDGES, [1, 2], [1]), "x2 has 1 entries, but x1 has 2"),
        ((EDGES, [1, 2], None, [1, 2, 3]), "w1 has 3 entries"),
        ((EDGES, [1, 2], None, None, [1, np.inf]), "w2 holds an infinite weight"),
        ((EDGES, [[1, 2], [3]]), "flat array"),
        ((EDGES, ["a", "b"]), "axis of numbers"),
        (([EDGES, EDGES], np.ones((2, 2))), "a list of 2 arrays"),
        ((hist.axis.Integer(0, 3), [0.5]), "whole numbers"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ha.InputError, match=message):
        ha.paired(*arguments)


@pytest.mark.parametrize("weight", [None, 1])
@pytest.mark.parametrize("more", [0, 100])
def test_events_that_are_left_out_leave_no_trace(more, weight):
    below = [-1] * more
    x1, x2 = [0.5, np.nan, 3, None, *below], [np.nan, 1.5, 0.5, 0.5, *below]
    found = ha.paired([0, 1, 2], x1, x2, weight)
    assert found["first"].values(flow=True).tolist() == [more, 1, 0, 1]
    assert found["first"].variances(flow=True).tolist() == [more, 1, 0, 1]
    assert found["shared"].values(flow=True)[3, 1] == found["shared"].sum(flow=True) - more == 1
