"""What always holds, for any histograms and every test."""

import copy
import warnings

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import histagree as ha
from tests.builders import as_address, as_hist, quietly

TESTS = st.sampled_from(["chi2", "lr", "ks", "ad"])
METHODS = st.sampled_from(["asymptotic", "calibrated"])


@st.composite
def pairs(draw):
    """Two (sumw, sumw2), each of counts or of weights, from sparse to full."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    bins = draw(st.integers(4, 12))
    pair = []
    for _ in range(2):
        events = draw(st.sampled_from([12, 60, 2000]))
        places = np.minimum(rng.exponential(bins / 3, events).astype(int), bins - 1)
        weights = rng.lognormal(0, draw(st.sampled_from([0, 0.3, 1])), events)
        pair.append((np.bincount(places, weights, bins), np.bincount(places, weights**2, bins)))
    return pair


def compare(pair, **options):
    return quietly(ha.compare, *(as_hist(*arrays) for arrays in pair), **options)


def assert_same(a, b):
    assert a.dof == b.dof
    assert (a.statistic, a.pvalue) == pytest.approx((b.statistic, b.pvalue), rel=1e-6, abs=1e-9)


@given(pairs(), TESTS, METHODS)
def test_swapping_keeps_the_pvalue_and_flips_the_residuals(pair, test, method):
    a, b = (compare(order, test=test, method=method) for order in (pair, pair[::-1]))
    assert_same(a, b)
    np.testing.assert_allclose(a.residuals, -b.residuals, rtol=1e-6, atol=1e-6)


@given(pairs(), TESTS, METHODS, st.integers(0, 1), st.sampled_from([1e-12, 0.3, 7, 1e9]))
def test_a_constant_factor_is_ignored(pair, test, method, side, factor):
    before = compare(pair, test=test, method=method)
    pair[side] = pair[side][0] * factor, pair[side][1] * factor**2
    after = compare(pair, test=test, method=method)
    assert_same(before, after)
    assert (before.weighting, before.valid) == (after.weighting, after.valid)


@given(pairs(), st.randoms())
def test_the_papers_tests_ignore_empty_bins_and_the_order_of_bins(pair, random):
    order = random.sample(range(len(pair[0][0]) + 3), len(pair[0][0]) + 3)
    moved = [[np.pad(array, (0, 3))[order] for array in arrays] for arrays in pair]
    assert_same(compare(pair), compare(moved))


@given(pairs(), TESTS, METHODS, st.floats(0, 1.9), st.floats(3, 4))
def test_a_range_equals_slicing_first(pair, test, method, low, high):
    histograms = [as_hist(*arrays) for arrays in pair]
    sliced = [h[complex(0, low) : complex(0, high)] for h in histograms]
    assume(all(h.values().sum() for h in sliced))
    assume(all(abs(end - round(end)) > 1e-5 or end == round(end) for end in (low, high)))
    options = {"test": test, "method": method}
    ranged = quietly(ha.compare, *histograms, range=(low, high), **options)
    assert_same(ranged, quietly(ha.compare, *sliced, **options))


@given(pairs(), TESTS, METHODS)
def test_inputs_stay_as_they_were_and_one_warning_at_most(pair, test, method):
    histograms = [as_hist(*arrays) for arrays in pair]
    before = copy.deepcopy(histograms)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = ha.compare(*histograms, test=test, method=method)
        str(result), result.to_dict()
    assert histograms == before
    assert [w.category for w in caught] == [ha.HistagreeWarning] * (not result.valid)


@given(pair=pairs())
def test_a_trip_through_a_root_file_changes_nothing(tmp_path_factory, pair):
    folder = tmp_path_factory.mktemp("trip")
    addresses = [as_address(*arrays, None, folder / f"{i}.root") for i, arrays in enumerate(pair)]
    assert_same(quietly(ha.compare, *addresses), compare(pair))


ODD = st.sampled_from([0, 0, 1, 1, 2, 7, 0.3, -1, -0.2, 1e-9, 1e12, 500, 41.5])
ODD_BINS = st.lists(ODD, min_size=3, max_size=3).map(np.array)


@st.composite
def odd_but_testable(draw, errors):
    """Any contents with a positive total. A negative one has an error, as all have if `errors`."""
    sumw = draw(ODD_BINS.filter(lambda w: w.sum() > 0.01))
    sumw2 = np.abs(draw(ODD_BINS))
    return ha.Binned(sumw, np.where((sumw2 == 0) & (errors | (sumw < 0)), 1, sumw2))


@pytest.mark.parametrize("test", ["chi2", "lr", "ks", "ad"])
@pytest.mark.parametrize("method", ["asymptotic", "calibrated", ha.Toys(19, rng=0)], ids=str)
@given(odd_but_testable(errors=True), odd_but_testable(errors=False), st.sampled_from([None, 1]))
def test_odd_contents_get_a_probability(test, method, first, second, scale):
    options = {"test": test, "method": method, "scale": scale, "weighting": "WW"}
    try:
        result = quietly(ha.compare, first, second, **options)
    except ha.InputError:
        # The one refusal that these may meet: toys can't draw so many events.
        if isinstance(method, str) or max(first.sumw.max(), second.sumw.max()) < 500:
            raise
        return
    assert 0 <= result.pvalue <= 1
    assert not np.isnan(result.significance)
    assert str(result).isascii()


@given(odd_but_testable(errors=True), ODD_BINS, TESTS, METHODS)
def test_a_shape_without_a_positive_total_is_refused(first, sumw, test, method):
    second = ha.Binned(-np.abs(sumw), np.ones(3))
    with pytest.raises(ha.InputError):
        ha.compare(first, second, test=test, method=method, weighting="WW")


@pytest.mark.parametrize("beside", [0, -0.2])
def test_the_only_content_is_no_floor_beside_a_huge_error(beside):
    first, second = ha.Binned([1, 2, 7], [1, 2, 7]), ha.Binned([0.3, beside, 0], [0.3, 1e12, 0])
    result = quietly(ha.compare, first, second, weighting="WW")
    assert result.scale == pytest.approx(10 / (0.3 + beside))
