import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.stats import chi2_test

rng = np.random.default_rng(2)


def test_leading_axes_broadcast():
    a, b = rng.poisson(30, (3, 1, 5)), rng.poisson(60, (4, 5))
    result = chi2_test([a, b], weighting="UU")
    assert result.residuals.shape == result.contributions.shape == (3, 4, 5)
    for i, j in np.ndindex(3, 4):
        expected = stats.chi2_contingency([a[i, 0], b[j]])
        assert (result.pvalue[i, j], result.dof[i, j]) == pytest.approx((expected.pvalue, 4))
    assert result.valid.all()


@pytest.mark.parametrize("shape", [(140_000,), (1400, 100), (2, 80_000)])
def test_blocks_do_not_show(shape):
    a, b = rng.poisson(2.0, (2, *shape))
    N, M = a.sum(-1, keepdims=True), b.sum(-1, keepdims=True)
    terms = (M * a - N * b) ** 2 / (N * M * np.maximum(a + b, 1.0))
    result = chi2_test([a, b], weighting="UU")
    np.testing.assert_allclose(result.statistic, terms.sum(-1))
    np.testing.assert_array_equal(result.dof, (a + b > 0).sum(-1) - 1)


@pytest.mark.parametrize("scale", [None, 0.01, 3])
@pytest.mark.parametrize("mean", [3e3, 3e4, 1e12])
def test_long_rows_of_counts_keep_their_digits(mean, scale):
    c = scale or 0.5
    a, b = rng.poisson(c * mean, (2, 140_000)) * 1.0, rng.poisson(mean, 140_000) * 1.0
    c = scale or a.sum(-1, keepdims=True) / b.sum()
    first = (a + b) * c / (1 + c)
    pearson = (a - first) ** 2 / first + (a - first) ** 2 / (a + b - first)
    result = chi2_test([a, b], weighting="UU", scale=scale)
    np.testing.assert_allclose(result.statistic, pearson.sum(-1), rtol=1e-9)
    assert result.dof.tolist() == [140_000 - (scale is None)] * 2
    assert chi2_test([b, b], weighting="UU").statistic == 0


def test_small_integers_are_taken_as_float64():
    a, b = np.array([[120, 100, 90], [100, 125, 80]], np.int8)
    expected = stats.chi2_contingency([a.tolist(), b.tolist()]).statistic
    assert chi2_test([a, b], weighting="UU").statistic == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
def test_an_empty_row_is_nan_and_no_row_is_no_error(method):
    result = chi2_test([[[0, 0], [3, 4]], [5, 5]], weighting="UU", method=method)
    assert np.isnan(result.pvalue).tolist() == [True, False]
    assert not result.valid[0]
    assert chi2_test([np.empty((0, 2)), [5, 5]], weighting="UU", method=method).pvalue.shape == (0,)


def test_a_mask_and_a_scale_for_each_row():
    a, b = [[10, np.nan, 30], [20, 0, 60]], [12, 5, 25]
    result = chi2_test([a, b], weighting="UU", mask=[False, True, False], scale=[1, 2])
    assert result.statistic == pytest.approx([4 / 22 + 25 / 55, 16 / 64 + 100 / 170])
    assert result.dof.tolist() == [2, 2]


def test_later_changes_never_reach_a_result():
    small, large = rng.poisson(9, 10) * 1.0, rng.poisson(9, 200_000) * 1.0
    expected = chi2_test([small, small[::-1]], weighting="UU").residuals
    results = [chi2_test([a, a[::-1]], weighting="UU") for a in (small, large)]
    small += 1
    large[12_345] += 5
    np.testing.assert_array_equal(results[0].residuals, expected)
    with pytest.raises(ha.InputError, match="arrays changed"):
        _ = results[1].residuals


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize("order", [slice(None, None, -1), np.r_[1, 0, 2:120_000]])
def test_reordering_large_arrays_never_reaches_a_result(method, order):
    a, b = np.random.default_rng(0).poisson(900, (2, 120_000)) * 1.0
    expected = chi2_test([a.copy(), b.copy()], weighting="UU", method=method).residuals
    result = chi2_test([a, b], weighting="UU", method=method)
    a[:], b[:] = a[order], b[order]
    if method == "calibrated":
        np.testing.assert_array_equal(result.residuals, expected)
    else:
        with pytest.raises(ha.InputError, match="arrays changed"):
            _ = result.residuals


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
def test_the_size_of_the_weights_changes_nothing_or_is_refused(method):
    def pvalue(*units):
        sumw = np.array([[30, 50, 22, 9], [60, 41, 20, 4]]) * np.array(units)[:, None]
        return chi2_test(
            sumw, sumw * np.array(units)[:, None], weighting="WW", method=method
        ).pvalue

    for units in (1e-135, 1e-135), (1, 1e-135), (1e150, 1e150), (1e-60, 1e60):
        assert pvalue(*units) == pytest.approx(pvalue(1, 1), rel=1e-9)
    for units in (1e-160, 1e-160), (1, 1e-200), (1e100, 1e-100):
        with pytest.raises(ha.InputError, match="loses their squares"):
            pvalue(*units)


@pytest.mark.parametrize(
    ("sumw", "sumw2", "options", "message"),
    [
        ([[1, 2], [1, 2]], None, {"weighting": "UW"}, r"needs sumw2\[1\]"),
        ([[1, 2], [1, 2]], None, {"weighting": "auto"}, "one letter for each"),
        ([[1, 2], [1, 2, 3]], None, {}, r"\(2,\), \(3,\)"),
        ([[1, 2], [1]], None, {}, r"\(2,\), \(1,\)"),
        ([1, 2], None, {}, r"shaped \(..., bins\)"),
        ([[1, 2], [1, np.nan]], None, {}, r"sumw\[1\] is NaN or infinite in bin 1"),
        ([[1, 2], [[1, 2], [-1, 2]]], None, {}, "negative in bin 0 of row 1"),
        ([[1, 2], [1, 2.5]], None, {}, "not a count"),
        ([[1, 2], [1, -np.inf]], [None, [1, 1]], {"weighting": "UW"}, "infinite"),
        ([[1, 2], [1, 2]], [None, [1, -1]], {"weighting": "UW"}, r"sumw2\[1\] is negative"),
        ([[1, 2], [1, 2]], None, {"shape": (2, 2)}, "don't describe 2 bins"),
        ([[1, 2], [1, 2]], None, {"scale": -1}, "positive"),
        ([[1, 2], [1, 2]], None, {"mask": [0, 1]}, "boolean mask"),
    ],
)
def test_bad_arrays_are_refused(sumw, sumw2, options, message):
    with pytest.raises(ha.InputError, match=message):
        chi2_test(sumw, sumw2, **{"weighting": "UU"} | options)
