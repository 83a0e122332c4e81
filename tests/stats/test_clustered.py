import awkward as ak
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from benchmarks.events import samples, study


def column(values, counts, **options):
    return ha.Events({"x": ak.unflatten(values, counts)}, **options)["x"]


@pytest.mark.parametrize("name", ["one-bin-apart", "thin-tail-signed", "bursts"])
def test_false_alarms(name):
    for pvalues in study.pvalues(study.SCENARIOS[name], 300).values():
        assert 0.015 < np.mean(pvalues < 0.05) < 0.085
        assert pvalues.min() > 1e-5


@pytest.mark.parametrize("rebin", [None, 2])
def test_copies_of_an_entry_add_nothing(rebin):
    rng, options = np.random.default_rng(1), {"bins": (6, 0, 1)}
    a, b = rng.random(3000), rng.random(5000) ** 1.03
    table = [np.histogram(x, 3 if rebin else 6, (0, 1))[0] for x in (a, b)]
    pearson = stats.chi2_contingency(table)
    result = ha.compare(*(column(x.repeat(7), 7, **options) for x in (a, b)), rebin=rebin)
    assert (result.statistic, result.dof) == (pytest.approx(pearson.statistic), pearson.dof)
    assert result.pvalue == pytest.approx(pearson.pvalue, rel=0.03)
    assert result.ratio_error == pytest.approx(0.6 * np.sqrt(1 / 3000 + 1 / 5000))


def test_the_pvalue_is_that_of_permuting_the_events():
    rng = np.random.default_rng(3)
    values, counts = samples.clustered(rng, 600, width=0.1)
    table = np.array(
        [np.histogram(x, 8, (0, 1))[0] for x in np.split(values, counts.cumsum()[:-1])]
    )
    pooled = table.sum(axis=0)
    residuals = table - np.outer(counts, pooled / pooled.sum())
    weights = (1 - pooled / pooled.sum()) / (residuals**2).sum(axis=0)
    signs = np.where(np.arange(len(counts)) < len(counts) // 2, 1, -1)
    shuffled = rng.permuted(np.tile(signs, (4000, 1)), axis=1)
    expected = np.mean((shuffled @ residuals) ** 2 @ weights >= (signs @ residuals) ** 2 @ weights)
    halves = (
        column(values[(signs == s).repeat(counts)], counts[signs == s], bins=(8, 0, 1))
        for s in (1, -1)
    )
    assert ha.compare(*halves).pvalue == pytest.approx(expected, abs=0.04)


def test_the_size_covers_the_truth():
    rng, covered = np.random.default_rng(1), 0
    shares = np.diff(np.linspace(0, 1, 11) ** np.array([[1], [1 / 1.2]]))
    truth = np.sqrt(np.sum((shares[0] - shares[1]) ** 2 / shares.mean(axis=0)))
    for _ in range(60):
        sides = []
        for power in (1, 1.2):
            counts = rng.poisson(6, 1500)
            sides.append(
                column((rng.random(1500) ** power).repeat(counts), counts, bins=(10, 0, 1))
            )
        size = ha.compare(*sides).size
        covered += size.low <= truth <= size.high
    assert covered >= 53


@pytest.mark.parametrize("test", ["chi2", "scan"])
def test_a_tolerance(test):
    rng, sides = np.random.default_rng(1), []
    for tilt in (0.2, 0):  # The ends differ by 10%.
        values = rng.random(40_000)
        values = values[rng.random(40_000) * 1.1 < 1 + tilt * (values - 0.5)]
        sides.append(column(values.repeat(3) + rng.normal(0, 0.01, 3 * len(values)), 3, bins=10))
    assert ha.compare(*sides, test=test, rtol=0.02).pvalue < 0.001
    assert ha.compare(*sides, test=test, rtol=0.1).pvalue > 0.05
