"""Seeded histograms of every kind, as the arguments of `compare`.

They are drawn by `RandomState`, whose streams NumPy never changes.
"""

import hist
import numpy as np
from scipy import stats

import histagree as ha


class Draws:
    """A falling spectrum whose size, slope and bump are chosen by the seed."""

    def __init__(self, seed):
        self.rng = np.random.RandomState(seed)
        self.bins = int(self.rng.choice([5, 9, 16, 30]))
        self.events = int(self.rng.choice([150, 800, 5000]))
        self.slope = self.rng.choice([15, 30, 60])
        self.bump = self.rng.choice([0, 1.5, 3]) * self.events**0.5
        self.axis = hist.axis.Regular(self.bins, 0, 100, name="m", label="m [GeV]")
        self.edges = self.axis.edges

    def places(self, times=1.0):
        return self.rng.exponential(self.slope, self.rng.poisson(self.events * times))

    def data(self, times=1.0):
        bump = self.rng.normal(45, 4, int(self.bump * times))
        return hist.Hist(self.axis, name="data").fill(np.r_[self.places(times), bump])

    def counts(self, times=1.0):
        return hist.Hist(self.axis).fill(self.places(times))

    def weighted(self, times=3.0, spread=0.5, negative=0.0, part=1.0):
        places = self.places(times)
        weights = self.rng.lognormal(-(spread**2) / 2, spread, places.size) * part / times
        weights *= np.where(self.rng.rand(places.size) < negative, -1, 1) / (1 - 2 * negative)
        return hist.Hist(self.axis, storage="weight").fill(places, weight=weights)

    def stack(self):
        return {"top": self.weighted(part=0.7), "W": self.weighted(1, part=0.3)}

    def means(self, tilt=0.0):
        errors = self.rng.uniform(0.1, 0.4, self.bins)
        values = self.rng.normal(5 + tilt * np.linspace(-1, 1, self.bins), errors)
        return values, errors


def counts(draws):
    return draws.data(), draws.counts(2), {}


def sparse(draws):
    times = 25 / draws.events
    return draws.data(times), draws.counts(2 * times), {}


def sparse_weighted(draws):
    times = 40 / draws.events
    return draws.data(times), draws.weighted(2 * times, spread=1), {}


def weighted(draws):
    return draws.data(), draws.weighted(), {}


def yields(draws):
    return draws.data(), draws.stack(), {"scale": 1, "flow": True}


def both_weighted(draws):
    return draws.weighted(1, spread=1.2), draws.weighted(), {}


def negative_weights(draws):
    return draws.data(), draws.weighted(negative=0.25), {}


def subtracted(draws):
    data, background = draws.data(2).values(), draws.weighted()
    rest = ha.Binned(data - background.values(), data + background.variances(), draws.edges)
    return rest, draws.weighted(), {}


def floored(draws):
    template = draws.weighted()
    values, variances = template.values().copy(), template.variances().copy()
    values[-2:], variances[-2:] = 1e-9, draws.rng.choice([0, 1e-18])
    return draws.data(), ha.Binned(values, variances, draws.edges), {}


def scaled_counts(draws):
    return draws.data(), draws.weighted(spread=0), {}


def exact(draws):
    return draws.data(), stats.expon(scale=draws.slope), {}


def function(draws):
    height = draws.events / draws.slope
    return draws.data(), lambda x: height * np.exp(-x / draws.slope), {"scale": 1, "ddof": 1}


def systematics(draws):
    stack = draws.stack()
    top, tilt = stack["top"], np.linspace(-0.1, 0.15, draws.bins)
    up, down = (
        ha.Binned(top.values() * factor, top.variances(), draws.edges)
        for factor in (1 + tilt, 1 - 0.7 * tilt)
    )
    shifts = 0.03 * top.values()
    every_kind = [
        ha.Systematic.shape("jes", up, down, of="top"),
        ha.Systematic.norm("lumi", 0.03),
        ha.Systematic.lognormal("xsec", (0.9, 1.2), of="W"),
        ha.Systematic.shape("recoil", up, of="top"),
        ha.Systematic.free("rate", of="W"),
        ha.Systematic.per_bin("closure", 0.04),
        ha.Systematic.covariance("unfolding", np.outer(shifts, shifts) + np.diag(shifts**2)),
    ]
    chosen = [each for each in every_kind if draws.rng.rand() < 0.5] or every_kind[:1]
    return draws.data(), stack, {"systematics": chosen, "scale": [1, None][draws.rng.randint(2)]}


def selected(draws):
    return draws.data(), draws.stack(), {"range": (10, None), "blind": (60, 80), "flow": True}


def rebinned(draws):
    return draws.data(), draws.weighted(), {"rebin": draws.edges[[0, 1, 3, 4, -1]]}


def two_dimensions(draws):
    axes = hist.axis.Regular(5, 0, 100, name="x"), hist.axis.Regular(4, -2, 2, name="y")
    first, second = hist.Hist(*axes), hist.Hist(*axes, storage="weight")
    x = draws.places()
    first.fill(x, draws.rng.normal(draws.bump / draws.events, 1, x.size))
    x = draws.places(2)
    second.fill(x, draws.rng.normal(size=x.size), weight=draws.rng.uniform(0.2, 0.8, x.size))
    return first, second, {}


def categories(draws):
    axis = hist.axis.StrCategory(["ee", "mm", "em", "tt"], name="channel")
    first, second = hist.Hist(axis), hist.Hist(axis)
    first[...] = draws.rng.poisson(draws.events * np.array([0.3, 0.4, 0.2, 0.01]))
    second[...] = draws.rng.poisson(draws.events * np.array([0.3, 0.4, 0.25, 0.01]))
    return first, second, {}


def means(draws):
    first, second = draws.means(tilt=0.3), draws.means()
    return (
        ha.Binned.means(*first, edges=draws.edges),
        ha.Binned.means(*second, edges=draws.edges),
        {},
    )


def profiles(draws):
    def profile(tilt):
        x = draws.places()
        values = draws.rng.normal(1 + tilt * x, 0.3)
        return hist.Hist(draws.axis, storage="mean").fill(x, sample=values)

    return profile(0.002), profile(0), {}


def efficiencies(draws):
    def efficiency(plateau):
        total = draws.counts().values()
        turn_on = plateau * np.linspace(0.5, 1, draws.bins)
        return ha.Binned.efficiency(draws.rng.binomial(total.astype(int), turn_on), total)

    return efficiency(0.92), efficiency(0.99), {}


def measurement(draws):
    values, errors = draws.means(tilt=0.3)
    measured = ha.Binned.measurement(values, errors, edges=draws.edges)
    return measured, ha.Binned.means(*draws.means(), edges=draws.edges), {}


def subset(draws):
    x = draws.places()
    passed = x[draws.rng.rand(x.size) < 0.5 + x / 1000]
    first, second = hist.Hist(draws.axis).fill(passed), hist.Hist(draws.axis).fill(x)
    return first, second, {"shared": "subset"}


def reweighted(draws):
    x = draws.places()
    pair = ha.paired(draws.axis, x, w1=draws.rng.normal(1 + x / 4000, 0.2))
    return pair["first"], pair["second"], {"shared": pair["shared"]}


def moved(draws):
    x = draws.places()
    pair = ha.paired(draws.axis, x, x * draws.rng.normal(1.005, 0.1, x.size))
    return pair["first"], pair["second"], {"shared": pair["shared"]}


KINDS = {
    kind.__name__: kind
    for kind in (
        *(counts, sparse, sparse_weighted, weighted, yields, both_weighted, negative_weights),
        *(subtracted, floored, scaled_counts, exact, function, systematics, selected, rebinned),
        *(two_dimensions, categories, means, profiles, efficiencies, measurement),
        *(subset, reweighted, moved),
    )
}


def compared(kind, seed, **options):
    """The `Comparison` of the pair of this kind and seed."""
    first, second, own_options = KINDS[kind](Draws(1000 * list(KINDS).index(kind) + seed))
    return ha.compare(first, second, **own_options | options)


def several(seed, count=4, **options):
    """The `Comparison` of several histograms, of which the first may have a bump."""
    draws = Draws(seed)
    others = [draws.weighted() if seed % 2 else draws.counts() for _ in range(count - 1)]
    histograms = {f"run{i}": each for i, each in enumerate([draws.data(), *others])}
    return ha.compare_samples(histograms, **options)


def processor_output(seed):
    """What a processor fills: datasets, regions and variations on the axes of one histogram."""
    draws = Draws(seed)
    names = ("dataset", "region", "variation")
    labels = [hist.axis.StrCategory([], name=name, growth=True) for name in names]
    mass = hist.Hist(*labels, draws.axis, storage="weight")
    for region in ("SR", "CR"):
        mass.fill("data", region, "nominal", draws.places())
        for dataset, part in {"ttbar": 0.6, "single_t": 0.1, "wjets": 0.3, "zprime": 0.05}.items():
            x = draws.places(3)
            for variation, factor in {"nominal": 1, "jesUp": 1.04, "jesDown": 0.97}.items():
                mass.fill(dataset, region, variation, x * factor, weight=part / 3)
    return {"mass": mass}


def analysis(seed):
    return ha.Analysis.from_hists(
        processor_output(seed),
        data="data",
        process="dataset",
        by="region",
        signal="zprime",
        groups={"Top": ["ttbar", "single_*"]},
        factors={"wjets": 0.97},
        systematics=[ha.Systematic.norm("lumi", 0.02), ha.Systematic.lognormal("x", 1.1, of="Top")],
    )
