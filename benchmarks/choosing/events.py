"""The false alarms of the tests of events, and their power against three kinds of difference."""

from __future__ import annotations

import numpy as np

from benchmarks.calibration.scenarios import CELLS_PER_BIN, MILD, Sample
from histagree.stats.samples import Geometry, Samples

DIFFERENCES = {
    "Tilt: 40% higher at one end than at the other": lambda u: 1.4**u,
    "Bump: 150% high, σ 1% of the axis": lambda u: 1 + 1.5 * np.exp(-(((u - 0.4) * 100) ** 2) / 2),
    "Tail: 2.2 times too high in the last fifth": lambda u: np.where(u > 0.8, 2.2, 1),
    "Tail: empty in the last tenth": lambda u: np.where(u > 0.9, 1e-9, 1),
}


def as_samples(sumw, sumw2, weighting):
    return Samples(tuple(sumw), tuple(sumw2), weighting, Geometry(sumw[0].shape[1:], (True,)))


def distorted(difference, bins, rows, rng):
    """2,000 events against 10,000 weighted ones, in a spectrum that falls by a factor of 150."""
    cells = bins * CELLS_PER_BIN
    u = ((np.arange(cells) + 0.5) / cells).reshape(bins, -1)
    spectrum = np.exp(-5 * u)
    data = Sample(2000).draw(u, spectrum * difference(u), rows, rng)
    simulation = Sample(10_000, None, MILD).draw(u, spectrum, rows, rng)
    return as_samples(*zip(data, simulation, strict=True), "UW")
