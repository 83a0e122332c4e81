"""Each tuned constant outside the calibrated chi-square holds a rate of false alarms, or power.

Those of the calibrated chi-square are in `benchmarks/calibration/ablation.py`.
"""

import numpy as np
import pytest

from benchmarks.calibration import study
from benchmarks.choosing.estimates import normal, profiles, skewed, widening
from histagree.stats import estimates, floors, kernels, likelihood_ratio, toys

ONE_FULL_BIN = np.array([3000.0] + [20] * 19)


def of_scenario(name, test="chi2"):
    def pvalues():
        return study.pvalues(study.samples(study.CHOSEN[name], 1000), test=test)

    return pvalues


def of_profiles(*sides, bins=20):
    def pvalues():
        drawn = profiles(*sides, bins=bins)(2000, np.random.default_rng(1))
        return kernels.run("chi2", drawn, "calibrated").pvalue

    return pvalues


# The module, the constant, the value that switches it off, and agreeing histograms that need it.
SWITCHES = [
    (estimates, "TRUSTED_ENTRIES", np.inf, of_profiles((10**4, widening), (10**5, normal))),
    (estimates, "FEW_BINS", 0, of_profiles((30, skewed), (1000, skewed), bins=3)),
    (estimates, "VOTE", np.inf, of_profiles((ONE_FULL_BIN, widening), (10 * ONE_FULL_BIN, normal))),
    (likelihood_ratio, "TOLERATED_BIAS", np.inf, of_scenario("WW-NLO-20", "lr")),
    (floors, "WITHOUT_ERROR", 1e-300, of_scenario("floor-1e-3")),
    (floors, "WITH_ERROR", 1e-300, of_scenario("floor-with-error")),
    (floors, "JUMP", 1, of_scenario("floor-1e-3")),
]


@pytest.mark.parametrize("switch", SWITCHES, ids=lambda switch: switch[1])
def test_the_rate_leaves_its_band_without_the_constant(monkeypatch, switch):
    module, constant, off, pvalues = switch
    low, high = study.BANDS[0.05]
    with_it = pvalues()
    error = np.sqrt(0.05 / len(with_it))
    assert low - error <= np.mean(with_it <= 0.05) <= high + error
    monkeypatch.setattr(module, constant, off)
    assert not low <= np.mean(pvalues() <= 0.05) <= high


def test_toys_of_a_thin_background_lose_their_power_without_the_estimates_share(monkeypatch):
    differing = study.samples(study.CHOSEN["less-to-nothing"], 30, null=False)

    def power():
        return np.mean(study.pvalues(differing, toys.Toys(19, rng=0)) <= 0.05)

    assert power() > 0.5
    monkeypatch.setattr(toys, "ESTIMATE_SHARE", 0)
    assert power() < 0.1
