"""Random pairs of histograms, on which the tests are held to their twins."""

import numpy as np

from histagree.stats.samples import Samples


def with_any_background(rng, weighting, geometry, *, height, rows):
    """A falling spectrum in 20 bins. A weighted side may have had a background subtracted."""
    spectrum, shape = height * np.exp(-np.arange(20) / 4), (rows, 20)
    sumw, sumw2 = [], []
    for letter in weighting:
        background = rng.choice([0, 0.15 * spectrum[10], 30]) * (letter == "W")
        plus, minus = rng.poisson(spectrum + background, shape), rng.poisson(background, shape)
        weight = rng.lognormal(0, 0.4, shape) if letter == "W" else 1.0
        sumw.append(weight * (plus - minus))
        sumw2.append(weight**2 * (plus + minus))
    return Samples(tuple(sumw), tuple(sumw2), weighting, geometry)
