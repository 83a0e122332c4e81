"""The terms in which a model is written, whichever source it came from."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from histagree.stats.samples import Array

Law = Literal["linear", "combine", "histfactory"]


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
    """Shifts a template's bins: by `down` where `scale` times the parameter is −1, `up` at +1."""

    parameter: str
    down: Array
    up: Array
    scale: float = 1.0


@dataclass(eq=False, slots=True)
class Template:
    """One process in one region.

    Attributes:
        nominal: Its expected events, before any term acts.
        factors: What multiplies it.
        morphs: What changes its shape.
        bin_factors: A bin and a parameter that multiplies it, where that can't be a `BinTerm`.
        logarithmic: Whether the morphs shift the logarithms of the contents.
        clipped: Whether a bin that is morphed below zero counts as zero.
        keeps_total: Whether it is scaled back to its nominal total after morphing.
    """

    nominal: Array
    factors: list[Factor] = field(default_factory=list)
    morphs: list[Morph] = field(default_factory=list)
    bin_factors: list[tuple[int, str]] = field(default_factory=list)
    logarithmic: bool = False
    clipped: bool = False
    keeps_total: bool = False


class BinTerm(NamedTuple):
    """A constrained parameter γ that adds a·(γ − γ₀) events to one bin, and to no other.

    Without `errors`, γ scales some templates: a is their sum in this bin, and γ₀ = 1. With them,
    a is their sum in quadrature, each times its template's factors, and γ₀ = 0.

    It `is_sampled` if it counts the simulated events of the bin, and would be there for none too.
    """

    parameter: Parameter
    bin: int
    templates: tuple[int, ...]
    errors: tuple[float, ...] | None = None
    is_sampled: bool = False


class Channel(NamedTuple):
    """The observed events of one region, and the terms that predict them."""

    data: Array
    templates: list[Template]
    bin_terms: list[BinTerm]
