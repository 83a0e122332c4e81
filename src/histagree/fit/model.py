"""The terms in which a model is written, whichever source it came from.

A `Model` has regions, and a `FitRegion` has data and a `Template` for each process. Three kinds of
term tie a template to the `Parameter`s of the fit:

- a `Factor` multiplies all its bins, as a luminosity or a free normalisation does, and so does a
  `Formula` of several parameters;
- a `Morph` changes its shape, as an energy scale does;
- a `BinTerm` moves one bin alone, as the limited statistics of a simulation do.

A systematic is known only where its parameter x is −1, 0 and +1. The functions at the end of this
module interpolate between these and extrapolate beyond, and each gives a value and its slope. They
follow "Observation Models and Likelihoods" in the manual of CMS's Combine tool, and the
interpolation codes 4 and 4p of pyhf.

Readers build a model term by term, so its containers can be changed. The fit leaves them alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from histagree.fit.formula import Formula
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats.samples import Mask

Law = Literal["linear", "combine", "histfactory"]
"""How a `Factor` is interpolated: a key of `LAWS`."""
Curve = Callable[[Array], tuple[Array, Array]]
"""Takes x, and gives a value and its derivative in x."""
_LARGEST_EXPONENT = 30.0
"""A minimiser may try absurd values, and must get a finite answer."""


@dataclass(frozen=True, slots=True)
class Parameter:
    """One number that the fit may move.

    Attributes:
        name: Terms that name the same parameter move together.
        start: Its value before the fit.
        bounds: The lowest and the highest value that it may take.
        constraint: How it was measured elsewhere, if it was.
        measured: The result of that measurement.
        width: For ``"normal"`` the error of that result. For ``"poisson"`` what one event is
            worth, so that ``measured / width`` events were counted.
        fixed: Whether it stays at `start`.
        per_bin: Whether it belongs to one bin, as the simulation's statistics do.
    """

    name: str
    start: float = 0.0
    bounds: tuple[float, float] = (-math.inf, math.inf)
    constraint: Literal["normal", "poisson", "none"] = "normal"
    measured: float = 0.0
    width: float = 1.0
    fixed: bool = False
    per_bin: bool = False

    @classmethod
    def free(cls, name: str, start: float = 1, *, bounds: tuple[float, float]) -> Parameter:
        """One that only the data determine."""
        return cls(name, start=start, bounds=bounds, constraint="none")

    @classmethod
    def bin_scale(
        cls, name: str, constraint: Literal["normal", "poisson"], *, width: float
    ) -> Parameter:
        """A positive factor on one bin, which was measured as 1."""
        return cls(
            name,
            start=1,
            bounds=(0, math.inf),
            constraint=constraint,
            measured=1,
            width=width,
            per_bin=True,
        )

    @property
    def error(self) -> float:
        """The standard deviation of its measurement. A count of zero has that of one event."""
        if self.constraint != "poisson":
            return self.width
        return math.sqrt(self.width * (self.measured or self.width))


class Factor(NamedTuple):
    """Multiplies a whole template: by `down` where the parameter is −1, and by `up` at +1.

    The defaults multiply it by the parameter itself.
    """

    parameter: str
    law: Law = "linear"
    down: float = -1.0
    up: float = 1.0


class Morph(NamedTuple):
    """Shifts a template's bins: by `down` where `scale` times the parameter is −1, `up` at +1.

    If they were simulated, `noise` is the variance of each of those shifts. It counts beyond the
    `known` range, which ends at 0 on a side that only mirrors the other: see `extrapolation`.
    """

    parameter: str
    down: Array
    up: Array
    scale: float = 1.0
    noise: Array | None = None
    known: tuple[float, float] = (-1.0, 1.0)


@dataclass(eq=False, slots=True)
class Template:
    """One process in one region.

    Attributes:
        nominal: Its expected events, before any term acts.
        factors: What multiplies it.
        morphs: What changes its shape.
        bin_factors: A bin and a parameter that multiplies it, where that can't be a `BinTerm`.
        logarithmic: Whether the morphs shift the logarithms of the contents.
        clipped: Whether a bin that is morphed below zero counts as zero: in all, or in each.
        keeps_total: Whether it is scaled back to its nominal total after morphing.
        formulas: What multiplies it, and depends on several parameters at once.
    """

    nominal: Array
    factors: list[Factor] = field(default_factory=list)
    morphs: list[Morph] = field(default_factory=list)
    bin_factors: list[tuple[int, str]] = field(default_factory=list)
    logarithmic: bool = False
    clipped: bool | Mask = False
    keeps_total: bool = False
    formulas: list[Formula] = field(default_factory=list)

    @property
    def parameters(self) -> set[str]:
        """The names of all that act on it, but for those of bin terms."""
        return {
            *(factor.parameter for factor in self.factors),
            *(morph.parameter for morph in self.morphs),
            *(name for _, name in self.bin_factors),
            *(name for formula in self.formulas for name in formula.parameters),
        }


class BinTerm(NamedTuple):
    """A constrained parameter γ that adds a·(γ − γ₀) events to one bin, and to no other.

    Without `errors`, γ scales some templates: a is their sum in this bin, and γ₀ = 1. With them,
    a is their sum in quadrature, each times its template's factors, and γ₀ = 0.

    It `is_sampled` if it counts the simulated events of its templates, even if there are none.
    If it is `of_morphs`, the `Morph.noise` of its templates adds to their errors.
    """

    parameter: Parameter
    bin: int
    templates: tuple[int, ...]
    errors: tuple[float, ...] | None = None
    is_sampled: bool = False
    of_morphs: bool = False


class Channel(NamedTuple):
    """The observed events of one region, and the terms that predict them."""

    data: Array
    templates: list[Template]
    bin_terms: list[BinTerm]


def smooth_abs(x: Array, width: Array | float) -> tuple[Array, Array]:
    """|x|, rounded within ±width so that two derivatives are continuous.

    Inside, it is x·u·(15 − 10u² + 3u⁴)/8 with u = x/width. An effect that is δ₊ at x = 1 and δ₋ at
    x = −1 is then interpolated as ½(δ₊ − δ₋)·x + ½(δ₊ + δ₋)·smooth_abs(x).
    """
    u = np.minimum(np.maximum(x / width, -1), 1)
    u2 = u * u
    value = x * u * (15 + u2 * (3 * u2 - 10)) / 8
    slope = u * (30 + u2 * (18 * u2 - 40)) / 8
    return value, slope


def extrapolation(x: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """What a morph adds to the variance of a template, in units of its `Morph.noise`.

    If the nominal template w and its variation u have equal variances, then w + x·(u − w) has
    x·(x − 1) times that of u − w besides. That counts outside the known range, low < x < high.
    """
    side = np.where(x > 0, np.where(high > 0, 1, -1), np.where(low < 0, -1, 1))
    outside = (x < low) | (x > high)
    return x * (x - side) * outside, (2 * x - side) * outside


def exponential(x: Array) -> Array:
    """exp(x), capped so that it can't overflow."""
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


def positive_part(x: Array, width: Array) -> tuple[Array, Array]:
    """max(x, 0), rounded within ±width. A minimum often lies on the corner, which needs a slope."""
    slope = np.minimum(np.maximum((x + width) / (2 * width), 0), 1)
    return np.where(x > width, x, width * slope**2), slope


def linear(down: Array, up: Array) -> Curve:
    """The straight line through both variations."""
    middle, slope = (up + down) / 2, (up - down) / 2
    return lambda x: (middle + slope * x, slope)


def combine(down: Array, up: Array) -> Curve:
    """Combine's asymmetric log-normal: upˣ above ½ and down⁻ˣ below −½, with a smooth exponent."""
    odd, even = np.log(up / down) / 2, np.log(up * down) / 2

    def curve(x: Array) -> tuple[Array, Array]:
        size, slope = smooth_abs(x, 0.5)
        value = exponential(odd * x + even * size)
        return value, value * (odd + even * slope)

    return curve


def histfactory(down: Array, up: Array) -> Curve:
    """HistFactory's: upˣ above 1 and down⁻ˣ below −1, and between them 1 + Σ cₖxᵏ for k ≤ 6.

    The six cₖ make the value and two derivatives continuous at both ends.
    """
    k = np.arange(1, 7)
    rates = {1.0: np.log(up), -1.0: -np.log(down)}
    powers, targets = [], []
    for end, rate in rates.items():
        value = np.exp(rate * end)
        powers += [end**k, k * end ** (k - 1), k * (k - 1) * end**k]
        targets += [value - 1, value * rate, value * rate**2]
    highest, *lower = np.linalg.solve(powers, targets)[::-1]

    def curve(x: Array) -> tuple[Array, Array]:
        inside = np.abs(x) < 1
        rate = np.where(x > 0, rates[1.0], rates[-1.0])
        value, slope = highest, np.zeros_like(x)
        for coefficient in (*lower, 1):  # Horner's rule
            value, slope = value * x + coefficient, slope * x + value
        beyond = exponential(rate * x)
        return np.where(inside, value, beyond), np.where(inside, slope, rate * beyond)

    return curve


LAWS: dict[Law, Callable[[Array, Array], Curve]] = {
    "linear": linear,
    "combine": combine,
    "histfactory": histfactory,
}


class Process(NamedTuple):
    """One component of a region's prediction, with the variances of the simulation behind it."""

    template: Template
    variances: Array
    is_signal: bool = False


@dataclass(eq=False)
class FitRegion:
    """Bins whose events are in no other region. Arrays run over the bins in C order.

    Attributes:
        axes: Those of the bins, without flow.
        bin_terms: They know the `processes` by their places.
        notes: What was noticed in reading it.
        has_flow: Whether the data have events in flow bins, which are left out.
        hidden: The bins that are blinded or out of range, if any. All its arrays are 0 there.
        variable: What is histogrammed, if that is known.
        region: Which events it holds, if its name says more than that.
    """

    data: Array
    axes: tuple[Axis, ...]
    processes: dict[str, Process] = field(default_factory=dict)
    bin_terms: list[BinTerm] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    has_flow: bool = False
    hidden: Mask | None = None
    variable: str = ""
    region: str | None = None

    def channel(self) -> Channel:
        """The same without names, as the likelihood takes it."""
        templates = [process.template for process in self.processes.values()]
        return Channel(self.data, templates, self.bin_terms)


@dataclass(eq=False)
class Model:
    """The likelihood of an analysis.

    Attributes:
        source: What it was read from, for people.
        parameters: All but those of the bin terms, by name.
        strength: The name of the parameter that multiplies the signal, if there is one.
        notes: What was noticed in reading it.
        paths: Its cards or its workspace, which no output may replace.
    """

    source: str
    paths: tuple[str, ...] = ()
    regions: dict[str, FitRegion] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    strength: str | None = None
    notes: list[Diagnostic] = field(default_factory=list)
