import pickle
import struct

import numpy as np
import pytest
from hist import axis
from scipy import stats

import histagree as ha
from tests.builders import on_axes

A, B = np.array([[11, 30, 50, 90, 40, 20, 13], [17, 35, 40, 80, 55, 25, 9]])
X = axis.Regular(5, 0, 0.5)


def assert_tested(result, bins):
    expected = stats.chi2_contingency([A[bins], B[bins]], correction=False)
    assert (result.statistic, result.dof) == pytest.approx((expected.statistic, expected.dof))


@pytest.mark.parametrize(
    ("options", "bins"),
    [
        ({"range": (0.1, 0.1 * 3)}, [2, 3]),
        ({"range": (0.15, 0.45)}, [2, 3, 4]),
        ({"range": [(0.3, 9)]}, [4, 5]),
        ({"range": (-1, 0.3), "flow": True}, [1, 2, 3]),
        ({"range": (0.3, None), "flow": True}, [4, 5, 6]),
        ({"blind": (0.1, 0.3)}, [1, 4, 5]),
        ({"blind": (0.15, 0.31)}, [1, 5]),
        ({"blind": (0.3, np.inf), "flow": True}, [0, 1, 2, 3]),
        ({"blind": np.arange(5) == 1}, [1, 3, 4, 5]),
        ({"blind": np.arange(7) == 6, "flow": True}, [0, 1, 2, 3, 4, 5]),
        ({"blind": np.arange(5) == 1, "range": (0, 0.4)}, [1, 3, 4]),
    ],
)
def test_the_bins_that_are_tested(options, bins):
    result = ha.compare(on_axes([X], A, flow=True), on_axes([X], B, flow=True), **options)
    assert_tested(result, bins)
    shift = not options.get("flow")
    assert (np.flatnonzero(~np.isnan(result.residuals)) + shift).tolist() == bins


def test_a_range_on_a_descending_axis():
    pair = (ha.Binned(counts, edges=np.arange(7, -1, -1)) for counts in (A, B))
    assert_tested(ha.compare(*pair, range=(4, 7)), [0, 1, 2])


def test_a_range_for_each_axis():
    axes = [axis.StrCategory(["a", "b"]), axis.Regular(7, 0, 7)]
    result = ha.compare(on_axes(axes, [A, B]), on_axes(axes, [B, A]), range=[None, (2, 5)])
    assert np.isfinite(result.residuals).tolist() == [[i in (2, 3, 4) for i in range(7)]] * 2
    with pytest.raises(ha.InputError, match="category axis"):
        ha.compare(on_axes(axes, [A, B]), on_axes(axes, [B, A]), range=[(0, 1), None])


@pytest.mark.parametrize("secret", [987654.0, np.nan, -0.5])
def test_blinded_contents_reach_no_result(secret):
    def result(content):
        return ha.compare(np.where(blind, content, A), B, blind=blind, scale=1)

    blind = np.arange(7) == 3
    assert result(secret) == result(0)
    assert struct.pack("d", 987654.0) not in pickle.dumps(result(secret))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"range": (3, 1)}, "low < high"),
        ({"range": 3}, r"\(low, high\)"),
        ({"range": (20, 30)}, "no whole bin of an axis from 0 to 7"),
        ({"blind": (20, 30)}, "covers no bin"),
        ({"blind": [0, 1, 0, 0, 0, 0, 0]}, "boolean array"),
        ({"blind": [True, False]}, r"shape, \(7,\)"),
        ({"blind": [True] * 7}, "blind less"),
    ],
)
def test_a_bad_selection_is_refused(options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(A, B, **options)
