"""Stacks as analyses have them, with known truth. Every draw is seeded by its case's name."""
# ruff: noqa: E501, E731

import zlib
from dataclasses import dataclass, replace

import numpy as np

SHAPES = "pt", "steep", "mt", "peak"


def rng_for(name, seed=0):
    """The generator that belongs to a scenario's name."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


@dataclass(frozen=True)
class Process:
    """A Poisson process: its true content per bin, its mean |weight|, their log-spread, the negative share."""

    mean: np.ndarray
    weight: object = 1.0
    spread: float = 0.0
    negative: float = 0.0

    @property
    def scale(self):
        """The true variance per unit of content."""
        return self.weight * np.exp(self.spread**2) / (1 - 2 * self.negative)

    def draw(self, n, rng):
        """Sums of weights and of their squares, each (n, bins)."""
        z = np.linspace(-3.6, 4.8, 15) if self.spread else np.zeros(1)
        chance = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        factor = np.exp(self.spread * z) / (np.exp(self.spread * z) @ chance)
        events = self.mean / self.weight / (1 - 2 * self.negative)
        w, v = np.zeros((2, n, self.mean.shape[-1]))
        for sign, share in (1, 1 - self.negative), (-1, self.negative):
            for f, c in zip(factor, chance, strict=True) if share else ():
                k = rng.poisson(events * share * c, w.shape)
                w += sign * k * f * self.weight
                v += k * (f * self.weight) ** 2
        return w, v


@dataclass(frozen=True)
class Case:
    """Two sides, each a tuple of processes, whose true sums are equal unless distorted."""

    name: str
    first: tuple
    second: tuple
    shape: tuple | None = None
    ordered: bool = True
    shifts: np.ndarray | None = None
    """Systematics as fractions of each bin. Their nuisances are drawn for each pair."""

    @property
    def weighting(self):
        """The letters for the two sides."""
        counts = lambda s: len(s) == 1 and np.all(s[0].weight == 1) and s[0].scale == 1
        return "".join("U" if counts(s) else "W" for s in (self.first, self.second))

    def draw(self, n, seed=0):
        """For each side a list of (sumw, sumw2), one for each process."""
        rng = rng_for(self.name, seed)
        pulled = 1
        if self.shifts is not None:
            pulled = 1 + rng.standard_normal((n, len(self.shifts))) @ self.shifts
        first = [replace(p, mean=p.mean * pulled).draw(n, rng) for p in self.first]
        return [first, [p.draw(n, rng) for p in self.second]]

    def distorted(self, name, factor):
        """The same case with the first side's truth multiplied by a factor in each bin."""
        first = tuple(replace(p, mean=p.mean * factor) for p in self.first)
        return replace(self, name=f"{self.name}: {name}", first=first)


def against_data(name, *stack):
    """Counts against a stack of processes."""
    return Case(name, (Process(sum(p.mean for p in stack)),), stack)


def centres(bins):
    """Bin centres in (0, 1)."""
    return (np.arange(bins) + 0.5) / bins


def spectrum(kind, total, bins):
    """A jet pT with a turn-on, a steep QCD-like one, a transverse mass, or a peak on a continuum."""
    u = centres(bins)
    f = {
        "pt": (1 - np.exp(-((u / 0.08) ** 2))) * (1 + 6 * u) ** -3.0,
        "steep": np.exp(-u / 0.08),
        "mt": u * np.exp(-((u / 0.35) ** 2)) + 0.003,
        "peak": 1 / (1 + ((u - 0.45) / 0.04) ** 2) + 0.05 * np.exp(-2 * u),
    }[kind]
    return total * f / f.sum()


def heavy_stack(ratio, share, shape="pt", data=5000, light=0.1, bins=30, spread=0.25):
    """Two light processes, and one of `ratio` times their weight that holds `share` of the yield."""
    rest = data * (1 - share)
    name = f"x{ratio} {share:.0%} {shape} N={data} ({data * share / light / ratio:.3g} heavy ev.)"
    return against_data(
        name + (f" {bins} bins" if bins != 30 else ""),
        Process(spectrum("pt", 0.7 * rest, bins), light, spread),
        Process(spectrum("mt", 0.3 * rest, bins), light / 2, spread),
        Process(spectrum(shape, data * share, bins), light * ratio, spread),
    )


def heavy_stacks():
    """The grid of weight ratios, shares, shapes and sizes."""
    grid = [
        (1, 0.2),
        (10, 0.05),
        (10, 0.2),
        (30, 0.05),
        (100, 0.05),
        (100, 0.2),
        (300, 0.1),
        (1000, 0.2),
    ]
    return [heavy_stack(*g) for g in grid] + [
        heavy_stack(100, 0.1, "steep"),
        heavy_stack(1000, 0.2, "steep"),
        heavy_stack(100, 0.2, data=300, light=0.02),
        heavy_stack(1000, 0.05, data=100_000),
        heavy_stack(100, 0.2, bins=10),
        heavy_stack(100, 0.2, bins=100),
    ]


def sparse_stacks():
    """Stacks in 120 bins in which the data, and every process, have about an event a bin or fewer."""
    mt = spectrum("mt", 1, 120)
    return [
        against_data(
            "sparse, weights 1 and 2", Process(40 * mt, 1.0, 0.2), Process(40 * mt, 2.0, 0.2)
        ),
        against_data(
            "sparse, weights 0.1 and 3", Process(60 * mt, 0.1, 0.2), Process(30 * mt, 3.0, 0.2)
        ),
    ]


def awkward_weights():
    """One summed histogram whose weights jump, fall steeply or have a long tail, and a subtracted background."""
    pt, u = spectrum("pt", 20_000, 40), centres(40)
    signal, background = spectrum("peak", 2000, 40), spectrum("pt", 6000, 40)
    return [
        against_data(
            "pT slices, weights 30, 3, 0.3",
            Process(pt, np.select([u < 0.3, u < 0.6], [30, 3], 0.3), 0.2),
        ),
        against_data("generated flat, 15 events a bin", Process(pt, pt / 15, 0.2)),
        against_data("weights of log-spread 1.3", Process(pt, 1.0, 1.3)),
        against_data(
            "x100 20%, handed over as a sum",
            Process(0.8 * pt / 4, 0.1),
            Process(0.2 * pt / 4, 10.0),
        ),
        Case(
            "data less background",
            (Process(signal + background), Process(-background, -0.5)),
            (Process(signal, 0.2, 0.2),),
        ),
    ]


def other_forms():
    """The same kind of stack on either side, on other axes, with systematics and with signed weights."""
    usual, u = heavy_stack(100, 0.1), centres(30)
    *light, heavy = usual.second
    grid = lambda kind, total: np.outer(spectrum(kind, total, 12), spectrum("mt", 1, 10)).ravel()
    on_grid = against_data(
        "two dimensions",
        Process(grid("pt", 9000), 0.1, 0.25),
        Process(grid("steep", 1000), 20.0, 0.25),
    )
    levels = lambda name, total: total * rng_for(name).dirichlet(np.ones(15))
    kinds = against_data(
        "categories",
        Process(levels("light", 4500), 0.1, 0.25),
        Process(levels("heavy", 500), 15.0, 0.25),
    )
    slices = [
        Process(spectrum("steep", 50_000, 30) * share, weight, 0.2)
        for share, weight in (((u < 0.2), 30.0), ((u > 0.2) & (u < 0.5), 1.0), ((u > 0.5), 0.01))
    ]
    return [
        Case("the stack first", usual.second, usual.first),
        Case("two stacks", usual.second, usual.second),
        replace(on_grid, shape=(12, 10)),
        replace(kinds, ordered=False),
        replace(
            usual,
            name="three systematics",
            shifts=np.array([0.1 + 0 * u, 0.2 * (u - 0.3), 0.05 * np.cos(8 * u)]),
        ),
        against_data("heavy, 25% negative", *light, replace(heavy, negative=0.25)),
        against_data("heavy, subtracted", *light, Process(-heavy.mean, -10.0, 0.25)),
        against_data(
            "thin, subtracts 75%",
            Process(spectrum("pt", 20_000, 30), 0.3, 0.2),
            Process(spectrum("pt", -15_000, 30), -150.0, 0.2),
        ),
        against_data(
            "two heavy processes", *light, heavy, Process(spectrum("peak", 600, 30), 80.0, 0.25)
        ),
        against_data("heavy, generated flat", *light, Process(heavy.mean, heavy.mean, 0.25)),
        against_data("pT slices as processes", *slices),
        against_data(
            "like weights, in five parts",
            *[
                Process(spectrum(kind, 200, 30), weight, 0.5)
                for kind, weight in zip(SHAPES * 2, (0.4, 0.6, 1.0, 1.5, 2.5), strict=False)
            ],
        ),
    ]


def random_stacks(count, seed):
    """One to three light processes and a heavy one of 3 to 300 events, each with a shape of its own."""
    rng, cases = np.random.default_rng(seed), []
    between = lambda low, high: float(np.exp(rng.uniform(np.log(low), np.log(high))))
    while len(cases) < count:
        bins, data, share = (
            int(rng.choice([10, 20, 30, 50, 80])),
            between(300, 1e5),
            between(0.02, 0.4),
        )
        events, light, spread = between(3, 300), between(0.02, 1), rng.uniform(0, 0.5)
        if not 5 < data * share / events / light < 3000:
            continue
        totals = data * (1 - share) * rng.dirichlet(np.full(rng.integers(1, 4), 2))
        stack = [
            Process(spectrum(rng.choice(SHAPES), total, bins), light * between(0.5, 2), spread)
            for total in totals
        ]
        stack.append(
            Process(spectrum(rng.choice(SHAPES), data * share, bins), data * share / events, spread)
        )
        cases.append(
            against_data(f"random {seed}, number {len(cases)} ({events:.0f} heavy ev.)", *stack)
        )
    return cases


def differences(truth):
    """Name -> (size -> factor in each bin), for faults that physicists meet."""
    bins, u = len(truth), centres(len(truth))
    at = lambda x: np.exp(np.interp(x, u, np.log(truth)))
    kernel = lambda a: np.exp(-0.5 * ((u[:, None] - u) / (a / 20 + 1e-9)) ** 2)
    blur = lambda a: kernel(a) / kernel(a).sum(0) @ truth
    x = (u - 0.6) / 0.04
    box = lambda lo, hi: (u > lo) & (u < hi)
    return {
        "energy scale": lambda a: at(u / (1 + a)) / truth,
        "resolution": lambda a: blur(a) / truth,
        "resonance": lambda a: 1 + a / (1 + ((u - 0.7) / 0.02) ** 2),
        "peak-dip": lambda a: np.exp(a * x * np.exp(-x * x / 2)),
        "contact tail": lambda a: 1 + a * u**4,
        "turn-on loss": lambda a: np.exp(-a * np.exp(-u / 0.06)),
        "box excess": lambda a: 1 + a * box(0.55, 0.7),
        "box loss": lambda a: np.exp(-a * box(0.2, 0.3)),
        "3 hot bins": lambda a: (
            1 + a * np.isin(np.arange(bins), [bins // 5, bins // 2, 3 * bins // 4])
        ),
        "odd-even": lambda a: np.exp(a * (-1.0) ** np.arange(bins)),
    }


def sized(case, difference, z):
    """The size at which a test that knew the form, and the true weights, would expect z sigma (free scale)."""
    truth = sum(p.mean for p in case.second)
    s1, s2 = (sum(p.mean * p.scale for p in side) / truth for side in (case.first, case.second))

    def oracle(a):
        changed = truth * difference(a)
        changed = changed * (truth / (s1 + s2)).sum() / (changed / (s1 + s2)).sum()
        pooled = (changed / s1 + truth / s2) / (1 / s1 + 1 / s2)
        return np.sqrt(
            max(
                2
                * (
                    changed / s1 * np.log(changed / pooled) + truth / s2 * np.log(truth / pooled)
                ).sum(),
                0,
            )
        )

    low, high = 0.0, 1e-3
    while oracle(high) < z and high < 1e3:
        low, high = high, high * 1.5
    for _ in range(40):
        low, high = (
            ((low + high) / 2, high) if oracle((low + high) / 2) < z else (low, (low + high) / 2)
        )
    return high
