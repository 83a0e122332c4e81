"""The statistics of simulated histograms, as one parameter for each bin."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from histagree.models.model import Region
from histagree.stats.fit.terms import BinTerm, Parameter


def statistics_terms(name: str, region: Region, counted: Sequence[bool]) -> list[BinTerm]:
    """A bin of the `counted` processes is a Poisson count of (Σw)²/Σw² equal weights.

    An empty bin is a count of zero, with the weight of the nearest filled one. Where weights of
    both signs leave less than one event, the error is normal.
    """
    members = tuple(np.flatnonzero(counted).tolist())
    processes = [one for one, used in zip(region.processes.values(), counted, strict=True) if used]
    contents = np.array([process.template.nominal for process in processes])
    variances = np.array([process.variances for process in processes])
    sumw, sumw2 = contents.sum(axis=0), variances.sum(axis=0)
    counts = (sumw2 > 0) & (sumw >= 0.999 * np.sqrt(sumw2))
    filled = np.flatnonzero(counts)
    terms = []
    for place in range(len(sumw)):
        label, positive = f"statistics_{name}[{place}]", (0, math.inf)
        if counts[place]:
            width = max(sumw2[place] / sumw[place] ** 2, 1e-15)
            one = Parameter(label, 1, positive, "poisson", 1, width, per_bin=True)
            terms.append(BinTerm(one, place, members))
        elif sumw2[place]:
            errors = np.sqrt(variances[:, place])
            terms.append(BinTerm(Parameter(label, per_bin=True), place, members, tuple(errors)))
        elif not sumw[place] and len(filled):
            near = filled[np.abs(filled - place).argmin()]
            errors = np.sqrt(variances[:, near] * sumw2[near]) / sumw[near]
            one = Parameter(label, 0, positive, "poisson", per_bin=True)
            terms.append(BinTerm(one, place, members, tuple(errors)))
    return terms
