"""Pairs of histograms of events, as input for the kernels."""

from __future__ import annotations

import numpy as np

from benchmarks.calibration.scenarios import CELLS_PER_BIN, MILD, Sample
from histagree.stats.samples import Geometry, Samples


def as_samples(sumw, sumw2, weighting):
    return Samples(tuple(sumw), tuple(sumw2), weighting, Geometry(sumw[0].shape[1:], (True,)))


def falling(bins, rows, rng):
    """2,000 events against 10,000 weighted ones, in a spectrum that falls by a factor of 150."""
    cells = bins * CELLS_PER_BIN
    u = ((np.arange(cells) + 0.5) / cells).reshape(bins, -1)
    spectrum = np.exp(-5 * u)
    data = Sample(2000).draw(u, spectrum, rows, rng)
    simulation = Sample(10_000, None, MILD).draw(u, spectrum, rows, rng)
    return as_samples(*zip(data, simulation, strict=True), "UW")
