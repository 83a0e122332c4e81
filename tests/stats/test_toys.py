import itertools

import numpy as np
import pytest
from scipy import stats

from histagree.errors import InputError
from histagree.stats import chi2_test
from histagree.stats.toys import Toys

WEIGHTED = [[12, 30, 7, 1], [5.2, 9.1, 4.4, 0.3]], [None, [1.9, 3.3, 1.5, 0.09]]


def pearson(tables, expected):
    return np.sum((tables - expected) ** 2 / expected, axis=(-2, -1))


def assert_exact(result, statistics, chances):
    exact = chances[statistics >= result.statistic - 1e-9].sum() / chances.sum()
    assert 0.01 < exact < 0.9
    assert result.pvalue_error == pytest.approx(np.sqrt(exact * (1 - exact) / 20_000), rel=0.1)
    assert result.pvalue == pytest.approx(exact, abs=4 * result.pvalue_error)


def splits(totals):
    return np.array(list(itertools.product(*(range(n + 1) for n in totals))))


@pytest.mark.parametrize("scale", [None, 0.5])
def test_two_histograms_of_counts_get_the_exact_pvalue(scale):
    table = np.array([[3, 1, 4, 0, 1], [1, 5, 2, 2, 1]])
    totals, first = table.sum(axis=0), splits(table.sum(axis=0))
    share = 1 / 3 if scale else table[0].sum() / table.sum()
    chances = stats.binom.pmf(first, totals, share).prod(axis=1)
    chances *= bool(scale) | (first.sum(axis=1) == table[0].sum())
    tables, expected = np.stack([first, totals - first], 1), np.outer([share, 1 - share], totals)
    result = chi2_test(table, weighting="UU", method=Toys(20_000, 0), scale=scale)
    assert_exact(result, pearson(tables, expected), chances)


def test_three_histograms_of_counts_get_the_exact_pvalue():
    table = np.array([[4, 1], [1, 5], [3, 3]])
    sizes, first = table.sum(axis=1), splits(table.sum(axis=1))
    chances = stats.multivariate_hypergeom.pmf(first, sizes, table[:, 0].sum())
    statistics = pearson(
        np.stack([first, sizes - first], 2), stats.contingency.expected_freq(table)
    )
    assert_exact(chi2_test(table, weighting="UUU", method=Toys(20_000, 0)), statistics, chances)


def test_counts_against_an_exact_prediction_get_the_multinomial_test():
    p, counts = np.array([0.6, 0.3, 0.1]), splits([8, 8, 8])
    result = chi2_test([[2, 4, 2], p], [None, 0 * p], weighting="UW", method=Toys(20_000, 0))
    assert_exact(result, pearson(counts[:, None], 8 * p), stats.multinomial.pmf(counts, 8, p))


def test_the_pvalue_counts_the_observation_and_the_ties():
    tables = [[[50, 0], [1, 0], [0, 0]], [[0, 50], [0, 1], [3, 4]]]
    pvalue = chi2_test(tables, weighting="UU", method=Toys(99, 0)).pvalue
    np.testing.assert_array_equal(pvalue, [0.01, 1, np.nan])


def test_counts_too_many_for_an_urn():
    table = [[3e11, 4e11, 3e11], [3e11, 4.00002e11, 3e11]]
    result = chi2_test(table, weighting="UU", method=Toys(5000, 0))
    assert result.pvalue == pytest.approx(stats.chi2_contingency(table).pvalue, abs=0.02)


def test_a_fixed_scale_sees_the_yields_of_sparse_bins():
    sumw, sumw2 = [[0] * 100, [0.3] * 100], [None, [0] * 100]
    assert chi2_test(sumw, sumw2, weighting="UW", method=Toys(99, 0), scale=1).pvalue == 0.01


def test_a_seed_repeats_in_every_call_and_row_and_a_generator_moves_on():
    def pvalue(method, sumw=WEIGHTED[0]):
        return chi2_test(sumw, WEIGHTED[1], weighting="UW", method=method).pvalue

    seeded, moving = Toys(999, 1), Toys(999, np.random.default_rng(1))
    assert pvalue(seeded) == pvalue(seeded) == pvalue(moving) != pvalue(moving)
    assert pvalue(seeded, [[[9, 9, 9, 9], WEIGHTED[0][0]], WEIGHTED[0][1]])[1] == pvalue(seeded)


def test_toys_come_in_blocks_and_report_their_progress():
    done = []
    chi2_test(np.full((2, 1000), 3), weighting="UU", method=Toys(300, 0), progress=done.append)
    assert sum(done) == 300
    assert max(done) < 100


@pytest.mark.parametrize(
    "arguments", [(0,), (-5,), (2.5,), ("many",), (True,), (None,), (9, -1), (9, "seed"), (9, 0.5)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError, match="Toys"):
        Toys(*arguments)


def test_a_whole_float_is_a_number_of_toys():
    assert Toys(1e4) == Toys(10_000)
