"""Efficiencies that were made as ROOT's Divide(..., "B") makes them."""

import numpy as np
import pytest

import histagree as ha
from tests.builders import codes, quietly

TOTAL = np.array([100, 100, 100, 50, 20])
PASSED = np.array([[20, 60, 95, 50, 20], [22, 57, 96, 49, 20]])


def divided(passed, total):
    value = passed / np.maximum(total, 1)
    return ha.Binned(value.astype(np.float32), value * (1 - value) / np.maximum(total, 1))


def test_full_bins_agree():
    (entry,) = ha.compare_all(*(divided(passed, TOTAL) for passed in PASSED)).values()
    assert entry.status == "agrees"
    assert "binomial-errors" in codes(entry.comparison)


def test_roots_own_division(ROOT):
    def histogram(counts):
        made = ROOT.TH1F("", "", 5, 0, 5)
        made.SetContent(np.pad(counts, 1).astype(float))
        made.Sumw2()
        return made

    pair = [histogram(passed) for passed in PASSED]
    for one in pair:
        one.Divide(one, histogram(TOTAL), 1, 1, "B")
    assert ha.compare_all(*pair).counts["agrees"] == 1


def test_it_is_the_test_of_the_counts():
    passed = np.array([[20, 60, 95, 40, 10], [10, 30, 48, 20, 5]])
    result = quietly(ha.compare, *(divided(one, TOTAL) for one in passed))
    expected = quietly(ha.compare, *(ha.Binned.efficiency(one, TOTAL) for one in passed))
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-5)
    assert result.pvalue < 1e-6  # Although their shapes are the same.


def test_false_alarms_with_unequal_samples():
    rng, truth = np.random.default_rng(0), np.array([0.02, 0.3, 0.8, 0.95, 0.97, 0.99])
    sides = []
    for size in (15, 400):
        totals = rng.poisson(size, (400, 6))
        sides.append({str(i): divided(rng.binomial(n, truth), n) for i, n in enumerate(totals)})
    pvalues = np.array([entry.pvalue for entry in ha.compare_all(*sides).values()])
    assert np.mean(pvalues < 0.05) < 0.08


def test_normalised_counts_are_no_efficiencies():
    first, second = (ha.Binned(n / 100, n / 100**2) for n in np.array([[10, 20, 30, 40]] * 2))
    assert quietly(ha.compare, first, second).weighting == "UU"
