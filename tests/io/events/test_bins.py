import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from histagree.io.events import bins, sums
from histagree.io.tables.table import Entries

rng = np.random.default_rng(1)


def counts(values, binning):
    layout = sums.Layout.of_values(binning)
    return layout.vector(sums.sums_of(Entries(values), None, binning).sumw)


def test_edges_are_round():
    axis = bins.choose(rng.uniform(0, 1, 5000), "x").axis
    assert axis.edges.tolist() == [i / 50 for i in range(len(axis.edges))]


@pytest.mark.parametrize("share", [0.001, 0.5, 0.98])
@pytest.mark.parametrize("sentinels", [[-999], [-1], [-9999, -99, 1e30]])
def test_sentinels_go_to_the_flow_bins(share, sentinels):
    values = np.where(rng.random(20_000) < share, rng.choice(sentinels, 20_000), rng.random(20_000))
    edges = bins.choose(values, "x").axis.edges
    assert 0 <= edges[0] < 0.05
    assert 0.95 < edges[-1] <= 1.05


@pytest.mark.parametrize(
    "values", [rng.standard_cauchy(9000), rng.lognormal(0, 4, 9000), rng.pareto(0.7, 9000) + 20]
)
def test_no_bin_takes_most_of_a_long_tail(values):
    assert counts(values, bins.choose(values, "x")).max() < 0.4 * len(values)


def test_whole_numbers():
    small = bins.choose(np.array([-999, 0, 1, 2, 3, 4, 5] * 9, float), "x").axis
    assert (small.kind, small.edges.tolist()) == ("integer", list(range(7)))
    codes = bins.choose(np.array([-211, -11, 11, 22, 211, 2212] * 9, float), "x")
    assert codes.axis.labels == (-211, -11, 11, 22, 211, 2212)
    assert counts(np.array([22, 22, 13, -300, 5000]), codes).tolist() == [0, 0, 0, 2, 0, 0, 3]


@pytest.mark.parametrize("values", [np.full(50, 0.1), rng.integers(0, 30, 5000) / 10])
def test_single_precision_moves_no_round_value(values):
    single = values.astype(np.float32)
    binning = bins.choose(np.concatenate([values, single]), "x")
    assert counts(values, binning).tolist() == counts(single, binning).tolist()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=150), st.integers(1, 5))
def test_any_values_get_rising_edges_and_none_is_lost(values, repeats):
    values = np.array(values * repeats)
    binning = bins.choose(values, "x")
    assert (np.diff(binning.axis.edges) > 0).all()
    assert 1 <= binning.axis.size <= bins.MOST_INTEGERS + 2
    assert counts(values, binning).sum() == len(values)
