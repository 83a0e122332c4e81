"""What a histogram becomes if its events are shifted, stretched or smeared along one axis.

    w, v   a bin's sum of weights, and of squared weights
    s      the weight of a typical event there
    μ      w without its noise, from `smoothed`
    F(x)   the sum of μ below x, which a cubic interpolates between the edges

If each event goes from x to T(x), a bin from a to b gets F(T⁻¹(b)) − F(T⁻¹(a)). Only μ is moved.
To move w would average its noise away, which any smearing would then seem to explain.
`docs/methods/explanations.md` has the method.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import interpolate, linalg, special

from histagree.stats.samples import Array

ORDER = 3
"""The smoother penalises this difference of log μ, which is 0 for an exponential or a normal."""
PENALTIES = 10.0 ** np.arange(-1, 9)
"""Its strengths, from one that follows every bin to one that leaves little but those two shapes."""
NEWTON_STEPS = 3
"""For each strength, starting from the last one's solution."""
FEWEST = 0.01
"""The events that every bin is given, so that the logarithm of an empty one is finite."""
FULL_END = 0.01
"""What lies beyond an end matters only if its last bin holds this part of the fullest."""
NODES = np.linspace(-4, 4, 33)
"""Where a smearing samples the normal distribution. Even steps suit an F that has a corner."""
NODE_WEIGHTS = special.softmax(-(NODES**2) / 2)


class Ends(NamedTuple):
    """Whether the spectrum goes on beyond each end of the axis, so that events can come in."""

    below: bool
    above: bool


class Spectrum:
    """The smooth contents μ of a histogram, as lines of bins along one axis.

    Args:
        sumw: w, shaped ``(lines, bins)``.
        weights: s, or `None` if the contents are exact.
        edges: The rising edges of those bins. A flow bin reaches to infinity.

    Attributes:
        smooth: μ. In flow bins it is w.
        centre: The mean of |x|.
        span: The length of the filled part of the axis.
        bin_width: That of a typical bin.
    """

    def __init__(self, sumw: Array, weights: Array | None, edges: Array) -> None:
        self._all_edges = edges
        widths = np.diff(edges)
        (filled,) = np.nonzero(np.isfinite(widths) & (sumw > 0).any(axis=0))
        self._bins = bins = slice(filled[0], filled[-1] + 1)
        self._edges = edges[bins.start : bins.stop + 1]
        self.smooth = sumw.clip(0)
        if weights is not None:
            self.smooth[:, bins] = smoothed(self.smooth[:, bins], weights[:, bins], self._edges)
        inside = self.smooth[:, bins]

        centres = (self._edges[:-1] + self._edges[1:]) / 2
        self.centre = float(np.average(np.abs(centres), weights=inside.sum(axis=0)))
        self.span = float(np.ptp(self._edges))
        self.bin_width = float(np.median(widths[bins]))

        # A spline's slopes are accurate, and kept under three times the bins' they keep F rising.
        cumulative = np.pad(inside.cumsum(axis=1), [(0, 0), (1, 0)])
        spline = interpolate.CubicSpline(self._edges, cumulative, axis=1)
        density = np.pad(inside / widths[bins], [(0, 0), (1, 1)], mode="edge")
        slopes = spline(self._edges, 1).clip(0, 3 * np.minimum(density[:, :-1], density[:, 1:]))
        self._cumulative = interpolate.CubicHermiteSpline(self._edges, cumulative, slopes, axis=1)
        self._end_density = slopes[:, [0, -1]]
        outwards = spline(self._edges[[0, -1]], 2) * [-1, 1]
        self._end_growth = outwards / np.where(self._end_density > 0, self._end_density, np.inf)
        flows = self.smooth[:, : bins.start].sum(axis=1), self.smooth[:, bins.stop :].sum(axis=1)
        self._flows = np.transpose(flows)

    def possible_ends(self, *, across_zero: bool) -> list[Ends]:
        """A filled flow bin shows that a spectrum goes on, and an empty bin that it stops.

        Otherwise the axis may end at a cut, across which events can come, or at a true boundary.
        An end at 0 is taken for a boundary, unless events may come `across_zero`.
        """
        contents = self.smooth[:, self._bins].sum(axis=0)
        finite = self._all_edges[np.isfinite(self._all_edges)]
        choices = []
        for side, end in enumerate((0, -1)):
            if self._flows[:, side].any():
                choices.append([True])
            elif self._edges[end] == finite[end] and contents[end] > FULL_END * contents.max():
                choices.append([False, True] if finite[end] or across_zero else [False])
            else:
                choices.append([False])
        return [Ends(*ends) for ends in product(*choices)]

    def shifted(self, shift: float, ends: Ends) -> Array:
        """μ if x becomes x + shift."""
        return self._moved(lambda x: self._below(x - shift, ends), ends)

    def stretched(self, logarithm: float, ends: Ends) -> Array:
        """μ if x becomes x·exp(logarithm)."""
        return self._moved(lambda x: self._below(x * math.exp(-logarithm), ends), ends)

    def smeared(self, variance: float, ends: Ends) -> Array:
        """μ if x gets a normal error. A negative variance does the opposite, to first order."""
        offsets = math.sqrt(abs(variance)) * NODES
        wider = self._moved(lambda x: self._below(x[:, None] - offsets, ends) @ NODE_WEIGHTS, ends)
        return wider if variance >= 0 else (2 * self.smooth - wider).clip(0)

    def _moved(self, below: Callable[[Array], Array], ends: Ends) -> Array:
        """Each bin gains what crosses one of its edges, and loses what crosses the other."""
        is_finite = np.isfinite(self._all_edges)
        edges = self._all_edges[is_finite]
        crossed = np.zeros((len(self.smooth), len(is_finite)))
        crossed[:, is_finite] = below(edges) - self._below(edges, ends)
        return np.asarray(self.smooth + np.diff(crossed, axis=1)).clip(0)

    def _below(self, x: Array, ends: Ends) -> Array:
        """F(x) of each line."""
        low, high = self._edges[[0, -1]]
        total = self._cumulative(x.clip(low, high))
        if ends.below and x.min() < low:
            total -= self._beyond(0, (low - x).clip(0))
        if ends.above and x.max() > high:
            total += self._beyond(1, (x - high).clip(0))
        return np.asarray(total)

    def _beyond(self, side: int, distance: Array) -> Array:
        """The events within a distance of an end, past which density and slope go on smoothly.

        Without a filled flow bin the density is exponential. With one it is Gompertz's, whose
        third parameter lets it add up to that bin's contents.
        """
        density, growth, flow = (
            array[:, side].reshape(-1, *[1] * distance.ndim)
            for array in (self._end_density, self._end_growth, self._flows)
        )
        if not flow.any():  # No slope is trusted to raise the density by over a factor of e².
            return np.asarray(density * distance * special.exprel((growth * distance).clip(max=2)))
        hazard = density / np.where(flow > 0, flow, np.inf)
        exponent = ((growth + hazard) * distance).clip(max=50)
        return np.asarray(-flow * np.expm1(-hazard * distance * special.exprel(exponent)))


def smoothed(sumw: Array, weights: Array, edges: Array) -> Array:
    """μ for each line of bins: as smooth as the noise of w allows.

    With n = w/s taken as counts, and η the logarithm of the density, it minimises the Poisson
    deviance plus λ|Dη|², where D takes differences of the `ORDER`. All lines share one λ: that
    with the highest likelihood, if the penalty is read as a normal prior and η is integrated out.
    """
    lines, size = sumw.shape
    if size <= ORDER:
        return sumw
    weights = np.maximum(weights, 1e-9 * sumw.max())
    counts, exposure = (sumw / weights).ravel() + FEWEST, (np.diff(edges) / weights).ravel()
    stencils = _differences((edges[:-1] + edges[1:]) / 2)
    bands = np.zeros((ORDER + 1, size))  # DᵀD, as `linalg.cholesky_banded` takes it.
    for i in range(ORDER + 1):
        for j in range(i + 1):
            bands[i - j, j : j + len(stencils)] += stencils[:, i] * stencils[:, j]
    bands = np.tile(bands, lines)

    eta = np.log((counts + 0.5) / exposure)
    best, lowest = eta, np.inf
    for penalty in PENALTIES:
        for _ in range(NEWTON_STEPS):
            mean = exposure * np.exp(eta)
            information = np.maximum(mean, FEWEST)
            system = penalty * bands
            system[0] += information
            factor = linalg.cholesky_banded(system, lower=True)
            target = linalg.cho_solve_banded((factor, True), information * eta + counts - mean)
            eta = np.minimum(target, eta + 2)  # Where events were missed, a full step overshoots.
        runs = np.lib.stride_tricks.sliding_window_view(eta.reshape(lines, size), ORDER + 1, axis=1)
        roughness = np.sum(np.sum(runs * stencils, axis=2) ** 2)
        deviance = 2 * special.kl_div(counts, exposure * np.exp(eta)).sum()
        volume = 2 * np.log(factor[0]).sum() - lines * len(stencils) * math.log(penalty)
        score = deviance + penalty * roughness + volume
        if score < lowest:
            best, lowest = eta, score
    return np.asarray(np.exp(best).reshape(lines, size) * np.diff(edges))


def _differences(x: Array) -> Array:
    """The rows of D: divided differences, in units that give (−1, 3, −3, 1) for even steps."""
    runs = np.lib.stride_tricks.sliding_window_view(x, ORDER + 1)
    steps = np.ptp(runs, axis=1)[:, None, None] / ORDER
    gaps = (runs[:, :, None] - runs[:, None, :]) / steps + np.eye(ORDER + 1)
    return np.asarray(math.factorial(ORDER) / gaps.prod(axis=2))
