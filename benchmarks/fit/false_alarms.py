"""How often true models are rejected, if their nuisances are drawn from their constraints."""

import copy
from dataclasses import replace

import numpy as np

import histagree as ha
from histagree.batch.distribution import Distribution
from histagree.fit.calibration import Calibration
from histagree.fit.goodness import region_statistics
from histagree.fit.histograms import from_distributions
from histagree.fit.likelihood import Likelihood
from histagree.fit.minimisation import minimise
from histagree.fit.prediction import Prediction, summed


def likelihood_of(model, *, fit_signal=False):
    parameters = dict(model.parameters)
    if model.strength and not fit_signal:
        parameters[model.strength] = replace(parameters[model.strength], start=0, fixed=True)
    return Likelihood([region.channel() for region in model.regions.values()], parameters)


def _drawn(parameters, free, rng):
    normal = rng.normal(parameters.measured, parameters.width)
    counts = np.where(parameters.poisson, parameters.measured / parameters.width, 1)
    values = np.select(
        [parameters.normal, parameters.poisson],
        [normal, rng.gamma(counts) * parameters.width],
        free,
    )
    return np.clip(values, parameters.low, parameters.high)


def with_random_nuisances(likelihood, count, rng):
    """The model with other data. Its free parameters are as fitted to the real ones."""
    free = minimise(likelihood, likelihood.shared.start).point.theta
    for _ in range(count):
        truth = Prediction(likelihood.layout, _drawn(likelihood.shared, free, rng))
        added = truth.sizes * (_drawn(likelihood.terms, 0, rng) - likelihood.origin)
        mean = truth.base + summed(likelihood.layout.term_bin, added, len(truth.base))
        other = copy.copy(likelihood)
        other.data = rng.poisson(np.maximum(mean, 0)).astype(float)
        yield other


def with_new_simulation(count, rng, bins, events, ratio, spread, slope):
    """Histograms of two processes, simulated anew each time with log-normal weights."""
    x = (np.arange(bins) + 0.5) / bins
    shapes = np.exp([-slope * x, -slope * x / 2])
    means = events * np.array([[0.7], [0.3]]) * shapes / shapes.sum(axis=1, keepdims=True)
    tilt = 0.2 * (x - 0.3)

    def simulated(mean):
        places = np.repeat(np.arange(bins), rng.poisson(mean * ratio))
        weights = rng.lognormal(-(spread**2) / 2, spread, len(places)) / ratio
        return ha.Binned(np.bincount(places, weights, bins), np.bincount(places, weights**2, bins))

    for _ in range(count):
        first, second = map(simulated, means)
        z = rng.normal(size=2)
        data = rng.poisson(means[0] * (1 + tilt * z[0]) + means[1] * 1.3 ** z[1])
        systematics = (
            ha.Systematic.free("norm", "first"),
            ha.Systematic.shape("tilt", ha.Binned(first.sumw * (1 + tilt)), of="first"),
            ha.Systematic.lognormal("rate", 1.3, "second"),
        )
        plot = Distribution(ha.Binned(data), {"first": first, "second": second}, {}, systematics)
        yield likelihood_of(from_distributions({"all": plot}, with_signal=False))


def pvalues(likelihoods):
    """A row for each fit: the whole model's calibrated p-value, and then each region's."""
    rows, failed = [], 0
    for one in likelihoods:
        minimum = minimise(one, one.shared.start)
        statistics = region_statistics(one, minimum)
        rows.append(np.exp(Calibration(one, minimum).log_pvalues(statistics)))
        failed += not minimum.converged
    return np.array(rows), failed
