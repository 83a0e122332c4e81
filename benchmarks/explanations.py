"""How often `explain` ranks a planted cause first, and how often its error covers.

The truth comes from SciPy's distributions on a fine grid, and shares no code with the package.
"""

import time
from functools import cache
from typing import NamedTuple

import hist
import numpy as np
from scipy import ndimage, optimize, stats

import histagree as ha
from benchmarks.manual import markdown

KINDS = ("process", "systematic", "shift", "stretch", "smearing")
SIGNIFICANCES = (5, 7, 10, 30)
POINTS = 6001
TOLD_APART = 9
"""Without noise, every other cause must leave this chi-square: three standard deviations."""


class Spectrum(NamedTuple):
    """For each axis its edges; for each process its share, and its distribution on each axis."""

    edges: list
    processes: list
    blind: tuple | None = None
    negative: float = 0.0
    flow_bins: bool = True


DEVELOPED_ON = {
    "A peak on a slope": Spectrum(
        [np.linspace(0, 200, 41)],
        [(0.5, [stats.expon(0, 60)]), (0.3, [stats.gamma(4, 0, 25)]), (0.2, [stats.norm(91, 9)])],
    ),
    "A tail in widening bins": Spectrum(
        [np.geomspace(30, 600, 21)],
        [(0.7, [stats.gamma(2, 0, 30)]), (0.3, [stats.gamma(3, 0, 50)])],
    ),
    "Cut near its peak, no flow bins": Spectrum(
        [np.linspace(30, 230, 41)],
        [(0.7, [stats.gamma(3, 0, 20)]), (0.3, [stats.norm(120, 25)])],
        flow_bins=False,
    ),
}
NOT_DEVELOPED_ON = {
    "Cut on a steep fall": Spectrum(
        [np.linspace(50, 350, 26)],
        [(0.85, [stats.lognorm(0.7, 0, 40)]), (0.15, [stats.gamma(9, 0, 18)])],
    ),
    "Two narrow peaks": Spectrum(
        [np.linspace(2, 5, 61)],
        [(0.4, [stats.norm(3.1, 0.07)]), (0.1, [stats.t(4, 3.7, 0.1)]), (0.5, [stats.expon(0, 2)])],
    ),
    "Around zero, no flow bins": Spectrum(
        [np.linspace(-2.5, 2.5, 26)],
        [(0.6, [stats.logistic(0, 0.9)]), (0.4, [stats.skewnorm(3, -0.5, 0.8)])],
        flow_bins=False,
    ),
    "A blinded window": Spectrum(
        [np.linspace(100, 400, 31)],
        [(0.6, [stats.lognorm(0.3, 0, 170)]), (0.4, [stats.moyal(230, 18)])],
        blind=(200, 240),
    ),
    "Negative weights": Spectrum(
        [np.linspace(0, 1, 21)],
        [(0.6, [stats.beta(2, 6)]), (0.25, [stats.beta(4, 4)]), (0.15, [stats.beta(9, 2)])],
        negative=0.15,
    ),
    "A map": Spectrum(
        [np.linspace(0, 150, 16), np.linspace(-3, 3, 13)],
        [
            (0.7, [stats.gamma(3, 0, 15), stats.norm(0, 1.4)]),
            (0.3, [stats.norm(80, 15), stats.norm(0.5, 0.7)]),
        ],
    ),
}


@cache
def tabulated(law, low, high):
    """Once for all draws: SciPy takes seconds to integrate the tail of a skewed normal."""
    return law.cdf(np.linspace(low, high, POINTS))


class Truth:
    """The expected contents of a spectrum, with its flow bins, under each cause."""

    def __init__(self, spectrum, rng):
        self.spectrum = spectrum
        self.events = 10 ** rng.uniform(3.5, 5.5)
        self.weight = rng.choice([1, 0.25, 0.05])
        self.scale = rng.choice([1, None])
        ends = [(e[0] - np.ptp(e), e[-1] + np.ptp(e)) for e in spectrum.edges]
        self.grids = [np.linspace(*pair, POINTS) for pair in ends]
        self.cdfs = [
            [tabulated(law, *pair) for law, pair in zip(laws, ends, strict=True)]
            for _, laws in spectrum.processes
        ]
        self.parts = self.contents()
        self.nominal = self.parts.sum(axis=0)
        place = np.linspace(-1, 1, len(self.nominal)).reshape(-1, *[1] * (self.nominal.ndim - 1))
        self.shifts = {
            "tilt": 0.02 * place * self.parts[0],
            "wave": 0.02 * np.cos(5 * place) * self.parts[1],
        }
        self.tested = np.zeros(self.nominal.shape, bool)
        self.tested[(slice(1, -1),) * self.nominal.ndim] = True
        if spectrum.blind:
            (edges,), (low, high) = spectrum.edges, spectrum.blind
            self.tested[1:-1] &= (edges[1:] <= low) | (edges[:-1] >= high)
        self.tested &= self.nominal > 1e-3
        self.causes = [("process", i) for i in range(len(self.parts))]
        self.causes += [("systematic", name) for name in self.shifts]
        self.causes += [(kind, i) for kind in KINDS[2:] for i in range(self.nominal.ndim)]

    def contents(self, kind=None, along=None, size=0.0):
        parts = []
        for (share, _), cdfs in zip(self.spectrum.processes, self.cdfs, strict=True):
            part = share * self.events
            for axis, (edges, grid) in enumerate(zip(self.spectrum.edges, self.grids, strict=True)):
                cdf, move = cdfs[axis], kind if axis == along else None
                if move == "shift":
                    edges = edges - size
                elif move == "stretch":
                    edges = edges / (1 + size)
                elif move == "smearing" and size:
                    cdf = ndimage.gaussian_filter1d(cdf, size / (grid[1] - grid[0]), mode="nearest")
                below = np.interp(edges, grid, cdf)
                part = np.multiply.outer(part, np.diff(below, prepend=0, append=1).clip(0))
            parts.append(part)
        return np.array(parts)

    def expected(self, cause, size):
        kind, which = cause
        if kind == "process":
            return self.nominal + size * self.parts[which]
        if kind == "systematic":
            return self.nominal + size * self.shifts[which]
        return self.contents(kind, which, size).sum(axis=0)

    def reach(self, cause):
        """The largest size that is planted or tried."""
        kind, which = cause
        if kind in ("shift", "smearing"):
            return np.ptp(self.spectrum.edges[which]) / (8 if kind == "shift" else 16)
        return {"process": 0.9, "systematic": 40, "stretch": 0.3}[kind]

    def chi2(self, data, prediction, freed=None):
        """Between two sets of expected contents, after fitting the systematics and a free scale."""
        tested = self.tested
        sigma = np.sqrt((data + prediction)[tested] / 2 * (1 + self.weight) + 1e-3)
        columns = [shift[tested] for name, shift in self.shifts.items() if name != freed]
        constraints = np.eye(len(columns), len(columns) + (self.scale is None))
        columns += [prediction[tested]] * (self.scale is None)
        system = np.vstack([np.transpose(columns) / sigma[:, None], constraints])
        target = np.append((data - prediction)[tested] / sigma, np.zeros(len(constraints)))
        return np.sum((target - system @ np.linalg.lstsq(system, target)[0]) ** 2)

    def size_for(self, cause, significance, sign):
        def excess(size):
            return self.chi2(self.expected(cause, size), self.nominal) - significance**2

        reach = sign * self.reach(cause)
        return optimize.brentq(excess, 0, reach, rtol=1e-2) if excess(reach) > 0 else None

    def is_told_apart(self, cause, data):
        for rival in set(self.causes) - {cause}:
            reach = self.reach(rival)
            least = optimize.minimize_scalar(
                lambda size, rival=rival: self.chi2(data, self.expected(rival, size), rival[1]),
                bounds=(0 if rival[0] == "smearing" else -reach, reach),
                options={"xatol": reach / 1000},
            )
            if least.fun < TOLD_APART:
                return False
        return True

    def histogram(self, sumw, sumw2):
        flow = self.spectrum.flow_bins
        axes = [
            hist.axis.Variable(edges, name=f"x{i}", flow=flow)
            for i, edges in enumerate(self.spectrum.edges)
        ]
        histogram = hist.Hist(*axes, storage="weight")
        kept = (slice(None) if flow else slice(1, -1),) * len(axes)
        view = histogram.view(flow=True)
        view.value, view.variance = sumw[kept], sumw2[kept]
        return histogram

    def draw(self, expected, rng):
        """The result for data that are drawn from `expected`, and a fresh simulation."""
        negative, stack = self.spectrum.negative, {}
        weight = self.weight * (1 - 2 * negative) ** 2  # It keeps the effective events.
        for i, part in enumerate(self.parts):
            events = part / self.weight / (1 - 2 * negative) ** 2
            plus, minus = rng.poisson(events * (1 - negative)), rng.poisson(events * negative)
            each = weight / (1 - 2 * negative)
            stack[f"p{i}"] = self.histogram(each * (plus - minus), each**2 * (plus + minus))
        systematics = []
        for i, (name, shift) in enumerate(self.shifts.items()):
            fraction = np.divide(shift, self.parts[i], out=0 * shift, where=self.parts[i] > 0)
            factor = self.histogram(fraction, fraction).values(flow=True)
            up, down = stack[f"p{i}"].copy(), stack[f"p{i}"].copy()
            up.view(flow=True).value *= 1 + factor
            down.view(flow=True).value *= 1 - factor
            systematics.append(ha.Systematic.shape(name, up, down, of=f"p{i}"))
        data = rng.poisson(expected.clip(0))
        return ha.compare(
            self.histogram(data, data),
            stack,
            scale=self.scale,
            blind=self.spectrum.blind,
            systematics=systematics,
            method="calibrated",
        )


def trials(spectrum, rng, attempts):
    """For each that counts: the kind, whether it came first, its pull, p-value and time."""
    for attempt in range(attempts):
        truth, kind = Truth(spectrum, rng), KINDS[attempt % len(KINDS)]
        choices = [cause for cause in truth.causes if cause[0] == kind]
        _, which = cause = choices[rng.integers(len(choices))]
        sign = 1 if kind == "smearing" else rng.choice([-1, 1])
        size = truth.size_for(cause, rng.choice(SIGNIFICANCES), sign)
        if size is None or not truth.is_told_apart(cause, truth.expected(cause, size)):
            continue
        name = {"process": f"p{which}", "systematic": which}.get(kind, f"x{which}")
        value = 1 + size if kind in ("process", "stretch") else size
        # The other systematics are off by chance, as their constraints say.
        others = [shift for label, shift in truth.shifts.items() if label != which]
        expected = truth.expected(cause, size) + sum(rng.normal() * shift for shift in others)
        result = truth.draw(expected, rng)
        start = time.process_time()
        explanations = result.explain()
        seconds = time.process_time() - start
        (planted,) = [tried for tried in explanations if (tried.kind, tried.name) == (kind, name)]
        pull = (planted.value - value) / planted.error
        yield kind, planted is explanations[0], pull, planted.pvalue, seconds


def row(label, draws):
    if not draws:
        return [label, 0]
    first, pulls, pvalues, seconds = np.array([draw[1:] for draw in draws], float).T
    shares = first, abs(pulls) < 1, abs(pulls) < 2, pvalues < 0.05
    percentages = [f"{100 * share.mean():.0f}" for share in shares]
    return [label, len(draws), *percentages, f"{1000 * np.median(seconds):.0f}"]


def table(attempts=100):
    """`attempts` is the number for each spectrum."""
    rng, rows, fresh = np.random.default_rng(27), [], []
    for name, spectrum in (DEVELOPED_ON | NOT_DEVELOPED_ON).items():
        own = list(trials(spectrum, rng, attempts))
        rows.append(row(f"{name} *" if name in DEVELOPED_ON else name, own))
        fresh += [] if name in DEVELOPED_ON else own
    for kind in KINDS:
        rows.append(row(f"Unstarred: {kind}", [draw for draw in fresh if draw[0] == kind]))
    rows.append(row("Unstarred: all", fresh))
    heading = ["", "Draws", "First, %", "Within 1σ, %", "Within 2σ, %", "p < 0.05, %", "Time, ms"]
    return markdown(rows, heading)


TABLES = {"planted": table}
