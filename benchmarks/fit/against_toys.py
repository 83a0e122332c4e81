"""The calibrated p-value beside toys."""

import numpy as np
from scipy import special

from benchmarks.fit import hard_models
from benchmarks.fit.false_alarms import likelihood_of
from benchmarks.fit.models import random_card
from histagree.fit.calibration import Calibration
from histagree.fit.goodness import follow_toys
from histagree.fit.minimisation import best_fit, minimise
from histagree.stats.tails import significance

TOYS = 300


def hard(public, folder):
    """Names and models of our own making."""
    yield "H→ττ, `autoMCStats 0`", hard_models.tau_card(public, folder, 0)
    yield "H→ττ, a shape nuisance for single bins", hard_models.tau_card(public, folder, None)
    yield "Sidebands", hard_models.sideband_card(folder, 7, channels=30)
    yield "Linked bins", hard_models.linked_workspace(7)
    yield "Search, noisy variations", hard_models.search_workspace(7, weight=0.1, noise=0.15)
    yield "Search, heavy events", hard_models.search_workspace(8, nuisances=10, weight=1.5)
    yield "Thin card, `autoMCStats 0`", random_card(folder, 7, 50, 1, 0)
    yield "Thin card, `autoMCStats 10`", random_card(folder, 8, 50, 1, 10)


def _z(calibration, statistic):
    statistics = np.full(calibration.cumulants.shape[1], statistic)
    return significance(calibration.log_pvalues(statistics))[0]


def gaps(name, model, rng):
    """Our Z less that of independent toys, at the q that half of them exceed, and a tenth."""
    likelihood = likelihood_of(model)
    minimum, _ = best_fit(likelihood)
    best, levels = minimum.point, np.array([0.5, 0.9])
    toys = [minimise(likelihood.redrawn(best, rng), best.theta) for _ in range(TOYS)]
    quantiles = np.quantile([toy.point.statistic for toy in toys], levels)
    calibration = Calibration(likelihood, minimum)

    def gap():
        ours = np.array([_z(calibration, statistic) for statistic in quantiles])
        return ", ".join(f"{z:+.2f}" for z in ours - special.ndtri(levels))

    row = {"Model": name, "Bins": len(likelihood.data), "Parameters": len(likelihood.shared)}
    row["Formulas alone"] = gap()
    if calibration.needs_toys:
        follow_toys(calibration, likelihood, best)
    return row | {"Follows toys": "yes" if calibration.needs_toys else "", "Calibrated": gap()}
