"""The statistics of simulated histograms, as one bin term for each bin."""

from __future__ import annotations

import math

import numpy as np

from histagree.stats.calibrated.weights import event_weights
from histagree.stats.fit.terms import BinTerm, Parameter
from histagree.stats.samples import Array, Geometry, Mask

WELL_FILLED = 100
"""With this many effective entries, a bin's own Σw²/Σw is its weight."""
THIN = 10
"""Under this many, the weights that a bin happened to draw say little about those that it could."""


def thin_share(sumw: Array, sumw2: Array, thin: Mask) -> float:
    """The part of the variance of data less prediction that is the simulation's, in `thin` bins.

    It is a mean over all filled bins.
    """
    shares = sumw2[thin] / (sumw2 + np.abs(sumw))[thin]
    return float(shares.sum() / max(np.count_nonzero(sumw2), 1))


def has_uncertain_weights(sumw: Array, sumw2: Array) -> bool:
    """Whether thin bins matter, and their own weights scatter too much for equal ones to stand in.

    Beyond both limits, simulations with known truth left the band of 3.5% to 6.5% at 5%.
    """
    thin = (sumw > 0) & (sumw**2 < THIN * sumw2)
    if np.count_nonzero(thin) < 3 or thin_share(sumw, sumw2, thin) < 0.07:
        return False
    return bool(np.log(sumw2[thin] / sumw[thin]).std() > 0.6)


def statistics_terms(
    name: str, contents: Array, variances: Array, geometry: Geometry
) -> list[BinTerm]:
    """In each bin, the sum of the first templates, one to a row, is a count of equal weights.

    A thin bin's own Σw²/Σw is too low whenever its Σw is, so its weight is judged with the help of
    its neighbours, as in the calibrated chi-square. An empty bin is a count of zero. Where
    weights of both signs leave less than nothing, the error is normal.
    """
    sumw, sumw2 = contents.sum(axis=0), variances.sum(axis=0)
    members = tuple(range(len(contents)))
    if not sumw2.any():
        return []
    with np.errstate(all="ignore"):
        pooled = event_weights(sumw[None], sumw2[None], geometry)[0]
        weights = np.where(sumw**2 >= WELL_FILLED * sumw2, sumw2 / sumw, pooled)
    filled, positive, terms = np.flatnonzero(sumw2), (0, math.inf), []
    for place in range(len(sumw)):
        label = f"statistics_{name}[{place}]"
        if sumw2[place] and sumw[place] > 0.1 * math.sqrt(sumw2[place]):
            width = max(weights[place] / sumw[place], 1e-15)
            one = Parameter(label, 1, positive, "poisson", 1, width, per_bin=True)
            terms.append(BinTerm(one, place, members, is_sampled=True))
        elif sumw2[place]:
            errors = np.sqrt(variances[:, place])
            terms.append(BinTerm(Parameter(label, per_bin=True), place, members, tuple(errors)))
        elif not sumw[place]:
            near = filled[np.abs(filled - place).argmin()]
            errors = pooled[place] * np.sqrt(variances[:, near] / sumw2[near])
            one = Parameter(label, 0, positive, "poisson", per_bin=True)
            terms.append(BinTerm(one, place, members, tuple(errors), is_sampled=True))
    return terms
