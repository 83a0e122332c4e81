import numpy as np
import pytest
from scipy import special, stats

from histagree.stats import deviance

USED = np.array([[True]])


def cell(value):
    return np.array([[float(value)]])


def cumulants(values, chances):
    mean = values @ chances
    return [mean, (values - mean) ** 2 @ chances, (values - mean) ** 3 @ chances]


@pytest.mark.parametrize(("n", "p"), [(1, 0.3), (4, 0.9), (500, 0.01), (40, 0.3), (900, 0.99)])
def test_binomial_moments_match_a_full_sum(n, p):
    k = np.arange(n + 1)
    g = 2 * (special.rel_entr(k, n * p) + special.rel_entr(n - k, n * (1 - p)))
    chances = stats.binom.pmf(k, n, p)
    found = deviance.binomial_moments(cell(n), cell(p), USED)
    exact = min(p, 1 - p) * n <= deviance.SPARSE
    np.testing.assert_allclose(np.ravel(found[:3]), cumulants(g, chances), 1e-5 if exact else 0.04)
    correlation_error = (found.gu - g * (k - n * p) @ chances) / np.sqrt(found.gg * found.uu)
    assert abs(correlation_error) < (1e-5 if exact else 0.01)
    assert found.uuu.item() == pytest.approx(n * p * (1 - p) * (1 - 2 * p), rel=1e-4)


@pytest.mark.parametrize(("row", "column", "total"), [(2, 1, 1002), (5, 97, 100), (60, 50, 200)])
def test_table_cumulants_match_a_full_sum(row, column, total):
    k = np.arange(max(0, row + column - total), min(row, column) + 1)
    tables = [[[i, row - i], [column - i, total - row - column + i]] for i in k]
    g = [2 * special.rel_entr(t, stats.contingency.expected_freq(t)).sum() for t in tables]
    exact = cumulants(np.array(g), stats.hypergeom.pmf(k, total, column, row))
    found = deviance.table_cumulants(cell(row), cell(column), cell(total), USED)
    np.testing.assert_allclose(found.ravel(), exact, rtol=0.02)


def test_the_deviance_goes_on_rising_below_zero_events():
    found = deviance.deviance(np.array([-2.0, -4.0]), [np.full(2, 2.0)], [np.full(2, 1e12)])
    np.testing.assert_allclose(found, [4, 16], rtol=1e-6)
