"""What physicists do to histograms, and what that does to the p-value of `compare`."""
# ruff: noqa: E501

import warnings
from collections import Counter

import numpy as np

import histagree as ha

B = ha.Binned
X = (np.arange(60) + 0.5) / 60
SPECTRUM = 150 * np.exp(-2 * X)
TAIL = 150 * np.exp(-9 * X)


def simulated(rng, expected=SPECTRUM, negative=0.0):
    """Events of weight ±0.5."""
    plus, minus = (
        rng.poisson(2 * expected * f / (1 - 2 * negative)) for f in (1 - negative, negative)
    )
    return 0.5 * (plus - minus), 0.25 * (plus + minus)


def each(make, **options):
    """Two independent histograms that were treated alike."""
    return lambda rng: (make(rng), make(rng), options)


def against_data(change, expected=SPECTRUM, negative=0.0):
    """Data, and a simulation that was changed."""
    return lambda rng: (rng.poisson(expected), B(*change(*simulated(rng, expected, negative))), {})


def subtracted(rng, estimate=None):
    data = rng.poisson(TAIL + 200.0)
    estimate = rng.poisson(200.0, len(X)) if estimate is None else estimate
    return B(1.0 * data - estimate, 1.0 * data + estimate)


def less_one_estimate(rng):
    estimate = rng.poisson(200.0, len(X))
    return subtracted(rng, estimate), subtracted(rng, estimate), {"scale": 1}


def by_width(rng):
    counts, width = rng.poisson(SPECTRUM), 1 + 9 * X
    return B(counts / width, counts / width**2)


def ratio(rng, subset=False):
    above = rng.poisson(SPECTRUM)
    below = rng.poisson(SPECTRUM) + above * subset
    return B(above / below, (above / below) ** 2 * (1 / above + 1 / below))


def mean_of_three(values, power=1):
    return np.convolve(np.pad(values, 1, "edge"), np.array([0.3, 0.4, 0.3]) ** power, "valid")


def smoothed(rng):
    w, v = simulated(rng)
    return B(mean_of_three(w), mean_of_three(v, 2))


def normalised(rng, total=1.0, errors_of_counts=False):
    w, v = simulated(rng)
    c = total / w.sum()
    return B(c * w, c * w if errors_of_counts else c * c * v)


def merged(rng):
    return B(*(np.add.reduceat(a, [0, 1, 3, 6, 10, 20, 35]) for a in simulated(rng, TAIL)))


def split(rng):
    return B(*(np.repeat(a / 2, 2) for a in simulated(rng)))


def jets(rng, spread):
    """Three entries from each event, this many bins apart."""
    first = rng.exponential(25, rng.poisson(1500))
    entries = first[:, None] + rng.normal(0, spread, (len(first), 3))
    return np.histogram(entries, np.arange(61))[0]


HABITS = {
    "Nothing": against_data(lambda w, v: (w, v)),
    "Subtract a background from each": each(subtracted, scale=1),
    "Subtract the same estimate from both": less_one_estimate,
    "Divide by the bin width": each(by_width),
    "Divide by an independent histogram": each(ratio),
    'The same, with `weighting="EE"`': each(ratio, weighting="EE"),
    "Divide a subset by the whole, with independent errors": each(lambda rng: ratio(rng, True), weighting="EE"),
    "Smooth the simulation, and keep its errors": against_data(lambda w, v: (mean_of_three(w), v)),
    "Smooth both, and propagate the errors": each(smoothed),
    "Floor the empty bins": against_data(lambda w, v: (np.where(v > 0, w, 1e-6), v), TAIL),
    "Floor the negative bins too, and keep their errors": against_data(lambda w, v: (np.maximum(w, 1e-6), v), TAIL, 0.2),
    "Normalise, with the errors": each(normalised),
    "Normalise to 1, then take √content as errors": each(lambda rng: normalised(rng, 1, True)),
    "Normalise to 10⁴, then take √content as errors": each(lambda rng: normalised(rng, 1e4, True)),
    "Merge bins": each(merged),
    "Split each bin in two": each(split),
    "Fill three entries an event, far apart": each(lambda rng: jets(rng, 20)),
    "Fill three entries an event, close together": each(lambda rng: jets(rng, 2)),
    "Fill each event three times": each(lambda rng: jets(rng, 0)),
}  # fmt: skip


def measured(name, pairs):
    """The share that is rejected at 5%, the same among `valid` results, and the diagnostics."""
    rng, rejected, unflagged, codes = np.random.default_rng(0), 0, 0, Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ha.HistagreeWarning)
        for _ in range(pairs):
            first, second, options = HABITS[name](rng)
            result = ha.compare(first, second, method="calibrated", **options)
            rejected += result.pvalue <= 0.05
            unflagged += result.pvalue <= 0.05 and result.valid
            codes.update({diagnostic.code for diagnostic in result.diagnostics})
    return rejected / pairs, unflagged / pairs, {c: n / pairs for c, n in codes.most_common()}
