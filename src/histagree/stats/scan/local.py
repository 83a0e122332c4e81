"""The local p-value: how unlikely one window or one trend is, had it been chosen beforehand.

Each kind of input describes its bins by an `Excess`, whose arrays add up over a window to `Sums`:

- U, the window's excess, whose mean is zero under the null hypothesis,
- V₁ and V₂, the variance that the null hypothesis expects each histogram to give it, V their sum,
- O₁ and O₂, the variance that each histogram shows itself, by its Σw².

A window with too many events also shows too much variance. The statistic is the deviance of a
variance that runs straight from the expected to the shown one, equation (3) of the manual:

    G = (U²/V) Σⱼ (Vⱼ/V) ψ(Oⱼ/Vⱼ),    ψ(ρ) = 2 (ρ ln ρ − ρ + 1)/(ρ − 1)².

For counts this is the likelihood ratio. For known variances ψ is 1, and it is U²/V. Either way it
is referred to a chi-square with one degree of freedom.

Bins need not be independent. Their covariance is kept as diag(V) − BᵀB, and we call the rows of B
*modes*. A window's variance is then its V less the squares of its sums of the modes, so a fitted
scale, k systematics or any covariance of rank k cost k more sums, and no matrix of bins by bins.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from histagree.records.binned import Indices
from histagree.stats import exact, least_squares
from histagree.stats.deviance import psi
from histagree.stats.samples import Array, Geometry, Mask
from histagree.stats.scan import constants
from histagree.stats.scan.boxes import Family, inner_bins

WINDOWS_AT_ONCE = 32_768
"""Windows are summed about so many at a time, in all rows together, to stay in the cache."""
TREND_ORDERS = 2
"""The first polynomial moves a histogram's mean, and the second its width."""


class BeforeFit(NamedTuple):
    """What it takes to fit the systematics again, to some of the bins."""

    value: Array
    shifts: Array
    scale_direction: Array
    """Zero unless the scale is free."""
    of_second: Array | None = None
    """What the `shifts` add to the second histogram, if that is other than `Samples.shifts`."""


@dataclass(frozen=True, eq=False)
class Excess:
    """What a scan needs to know of each bin. All is zero in a bin that is not tested.

    Attributes:
        value: U: the first histogram less the second, shaped ``(rows, bins)``, times any weight
            for each bin that makes it worth adding up.
        expected: V₁ and V₂, shaped ``(2, rows, bins)``.
        shown: O₁ and O₂, likewise. For normal errors they are `expected` again.
        reach: The largest G that a bin's events could give, however they fell. `None` is no limit.
        modes: B, shaped ``(rows, modes, bins)``.
        correlated_modes: How many of the first modes describe correlated bins. The others are
            what a fit has taken.
        weight: For estimates, the weight of each bin in `value`. Windows report means with it.
        before_fit: Present if systematics were fitted.
        gain: What a change of a bin's difference adds to its `value`, if that is not `weight`.
        room: With a tolerance, how much more each `value` could rise and fall within it.
        raised: For a stack, what a window takes for V₁ or V₂ if its sum of these is larger.
    """

    value: Array
    expected: Array
    shown: Array
    reach: Array | None = None
    modes: Array | None = None
    correlated_modes: int = 0
    weight: Array | None = None
    before_fit: BeforeFit | None = None
    gain: Array | None = None
    room: Array | None = None
    raised: Array | None = None

    @classmethod
    def normal(cls, difference: Array, variance: Array, weight: Array) -> Excess:
        """Independent estimates with normal errors. A weight of 0 leaves a bin out."""
        halves = np.broadcast_to(weight * weight * variance / 2, (2, *variance.shape))
        return cls(weight * difference, expected=halves, shown=halves, weight=weight)

    @property
    def variance(self) -> Array:
        """V."""
        return np.asarray(self.expected[0] + self.expected[1])

    def with_room(self, room: Array) -> Excess:
        """The same with a `Tolerated.room`, which is in the units of the differences."""
        gain = self.weight if self.gain is None else self.gain
        assert gain is not None
        return replace(self, room=np.where(self.variance > 0, room * gain, 0))

    def correlated(self, covariance: Array) -> Excess:
        """The same with this covariance of `value`: ``(rows, bins, bins)``, with the diagonal V.

        Modes can only take variance away, so V and O are first raised by a factor.
        """
        factor, modes = least_squares.covariance_modes(covariance, self.variance)
        return replace(
            self,
            expected=self.expected * factor,
            shown=self.shown * factor,
            modes=modes,
            correlated_modes=modes.shape[1],
        )

    def fitted(self, shifts: Array | None = None, scale_direction: Array | None = None) -> Excess:
        """What is left of independent bins after a least-squares fit: equation (2).

        Args:
            shifts: How one standard deviation of each systematic moves `value`, shaped
                ``(rows, systematics, bins)``. Each has a unit normal constraint.
            scale_direction: How a free scale moves it, up to a factor. That has no constraint.
        """
        if shifts is None and scale_direction is None:
            return self
        excess = self
        if shifts is not None:
            excess = self._with_floor(shifts)
            shifts = shifts * (excess.variance > 0)[:, None, :]
            direction = np.zeros(self.value.shape) if scale_direction is None else scale_direction
            excess = replace(excess, before_fit=BeforeFit(self.value, shifts, direction))
        free = None if scale_direction is None else scale_direction[:, None, :]
        fit = least_squares.NuisanceFit(self.value, excess.variance, shifts, free=free)
        return replace(excess, value=fit.residuals(), modes=fit.modes())

    def _with_floor(self, shifts: Array) -> Excess:
        variance = self.variance
        least = exact.VARIANCE_BESIDE_SHIFTS * least_squares.variance_of_shifts(shifts)
        half = np.maximum(least - variance, 0) * (variance > 0) / 2
        return replace(self, expected=self.expected + half, shown=self.shown + half)

    def pulls(self, row: int, bins: Mask, trend: Array | None = None) -> Array:
        """Those of the systematics in one row, fitted to some of its bins alone.

        A `trend_polynomial` may take any size in that fit.
        """
        assert self.before_fit is not None
        before = self.before_fit
        value, shifts = before.value[[row]], before.shifts[[row]]
        direction = before.scale_direction[[row]]
        variance = self.expected[:, [row]].sum(axis=0)
        variance[~(bins & (variance > 0))] = np.inf
        if (direction / variance).any():
            shifts = least_squares.shapes_only(shifts, direction, direction / variance)
        if trend is not None:
            pattern = self.variance[[row]] * trend
            shifts = least_squares.shapes_only(shifts, pattern, pattern / variance)
        return least_squares.NuisanceFit(value, variance, shifts).pulls.ravel()

    def single_bins(self, rows: slice | Indices) -> Sums:
        """Each bin of some rows as a window of its own, shaped ``(bins, rows)``."""
        expected = self.expected[:, rows]
        variance = expected[0] + expected[1]
        reach = np.where(variance > 0, np.inf, 0) if self.reach is None else self.reach[rows]
        modes = () if self.modes is None else self.modes[rows].transpose(1, 0, 2)
        kind = Sums
        if self.room is not None:
            kind, modes = SumsWithRoom, (*self.room[:, rows], *modes)
        raised = () if self.raised is None else self.raised[:, rows]
        variances = variance, *expected, *self.shown[:, rows], *raised
        array = np.array([each.T for each in (self.value[rows], reach, *variances, *modes)])
        return kind(array, self.correlated_modes, has_raised=self.raised is not None)


class Variances(NamedTuple):
    """The two histograms' variances in some windows. The first axis runs over the histograms."""

    expected: Array
    """V₁ and V₂."""
    shown: Array
    """O₁ and O₂."""
    raised: Array
    """The sums of `Excess.raised`. It is empty if neither histogram is a stack."""

    def without(self, part: Variances) -> Variances:
        """Those of the bins that are left if a part is taken out."""
        return Variances(
            self.expected - part.expected, self.shown - part.shown, self.raised - part.raised
        )

    def mean_psi(self) -> Array:
        """Σⱼ (Vⱼ/V) ψ(Oⱼ/Vⱼ). If V is raised for a stack, this also undoes the V in U²/V."""
        expected = np.maximum(self.expected, 1e-300)
        variance = expected[0] + expected[1]
        lowering: Array | float = 1.0
        if len(self.raised):
            expected = np.maximum(expected, self.raised)
            lowering = variance / (expected[0] + expected[1])
            variance = expected[0] + expected[1]
        least = np.minimum(constants.LEAST_SHOWN * expected / variance / variance, 1)
        rho = np.clip(self.shown / expected, np.maximum(least, 1e-300), 1e100)
        terms = psi(rho) * expected
        return np.asarray((terms[0] + terms[1]) / variance * lowering)


class Sums:
    """The quantities of an `Excess`, added up over some windows.

    They lie in one `array`, along its first axis, so that one addition serves them all. Only this
    class knows their order. The other axes run over the windows, and often over the rows.
    """

    _VALUE, _REACH, _RAW_VARIANCE = 0, 1, 2
    _EXPECTED, _SHOWN = slice(3, 5), slice(5, 7)
    """Then come any two of `Excess.raised`, and the modes."""

    def __init__(self, array: Array, correlated_modes: int, *, has_raised: bool = False) -> None:
        self.array = array
        self.correlated_modes = correlated_modes
        self._has_raised = has_raised
        self._first_mode = self._SHOWN.stop + (2 if has_raised else 0)

    def holding(self, array: Array) -> Sums:
        """Other windows, whose `array` was made from this one by adding, picking or reshaping."""
        return type(self)(array, self.correlated_modes, has_raised=self._has_raised)

    @property
    def value(self) -> Array:
        """U."""
        return self.array[self._VALUE]  # type: ignore[no-any-return]

    @property
    def tested(self) -> Array:
        """The part of U that needs explaining: all of it, unless there is a tolerance."""
        return self.value

    @property
    def reach(self) -> Array:
        """The largest G that the events could give, however they fell."""
        return self.array[self._REACH]  # type: ignore[no-any-return]

    @property
    def raw_variance(self) -> Array:
        """V, before any mode takes from it. For counts it goes as the number of events."""
        return self.array[self._RAW_VARIANCE]  # type: ignore[no-any-return]

    @property
    def variances(self) -> Variances:
        raised = self.array[self._SHOWN.stop : self._first_mode]
        return Variances(self.array[self._EXPECTED], self.array[self._SHOWN], raised)

    @property
    def modes(self) -> Array:
        return self.array[self._first_mode :]

    @cached_property
    def unfitted_variance(self) -> Array:
        """That of U before any fit, with the correlations between bins."""
        if not self.correlated_modes:
            return self.raw_variance
        return self.raw_variance - _sum_of_squares(self.modes[: self.correlated_modes])

    @cached_property
    def variance(self) -> Array:
        """That of U. A fit has taken a part F from the `unfitted_variance`."""
        return self.unfitted_variance - _sum_of_squares(self.modes[self.correlated_modes :])

    @cached_property
    def testable(self) -> Mask:
        """False for an empty window, and for one that a fit explains whatever it holds."""
        return self.variance > 1e-10 * self.raw_variance

    def deviance(self, of_all_bins: Variances | None) -> Array:
        """G, after any fit: equation (4).

        With a fit, an excess in the window is also a deficit outside it. The bins outside then add
        (U²/V) F/(V − F), times their own mean of ψ. A trend has no outside, and gives `None`.
        """
        inside = self.variances.mean_psi()
        outside: Array | float = 1.0
        if of_all_bins is not None:
            rest = of_all_bins.without(self.variances)
            # Of a window that has all the events, only rounding is left outside.
            has_events = rest.expected[0] + rest.expected[1] > 1e-12 * self.raw_variance
            outside = np.where(has_events, rest.mean_psi(), 1)
        unfitted = self.unfitted_variance
        factor = inside / unfitted + outside * (1 / self.variance - 1 / unfitted)
        return np.where(self.testable, self.tested**2 * factor, 0)

    def of_all_bins(self) -> Variances:
        """From single bins, the variances of them all, as one window."""
        return Variances(*(part.sum(axis=1, keepdims=True) for part in self.variances))

    def over(self, family: Family, at_once: int = WINDOWS_AT_ONCE) -> Iterator[tuple[slice, Sums]]:
        """From single bins, the windows of a family, in groups as `Family.sums` gives them."""
        rows = self.array.shape[-1]
        for grids, array in family.sums(self.array, at_once // rows):
            yield grids, self.holding(array)

    def weighted(self, weight: Array) -> Sums:
        """From single bins, one window for each row in which each bin has a weight."""
        array = np.einsum("qij,ij->qj", self.array, weight)
        squared = slice(self._REACH, self._first_mode)  # These grow as the square of the weight.
        array[squared] = np.einsum("qij,ij->qj", self.array[squared], weight * weight)
        return self.holding(array)

    def freed(self, window: Sums) -> Sums:
        """The same after a fit in which one other window, apart from these, may hold anything.

        That is one more free parameter, and so one more mode: minus the covariance of these
        windows with the other, over its standard deviation.
        """
        sigma = np.sqrt(window.variance)
        mode = np.einsum("k,k...->...", window.modes.ravel(), self.modes) / sigma
        array = np.concatenate([self.array, [mode]])
        array[self._VALUE] += mode * window.value / sigma
        return self.holding(array)


class SumsWithRoom(Sums):
    """With a tolerance. The two sums of `Excess.room` lie before the modes.

    A window's U holds what its bins have beyond the tolerance. Less the room that its other bins
    have left, that is what the window as a whole has beyond it.
    """

    @property
    def modes(self) -> Array:
        return super().modes[2:]

    @property
    def _room(self) -> Array:
        return super().modes[:2]

    @cached_property
    def tested(self) -> Array:
        to_rise, to_fall = self._room
        return np.asarray(self.value - np.clip(self.value, -to_fall, to_rise))

    def weighted(self, weight: Array) -> Sums:
        """A bin of negative weight raises the window by falling."""
        window = super().weighted(weight)
        assert isinstance(window, SumsWithRoom)
        room = np.where(weight > 0, self._room, self._room[::-1])
        window._room[:] = np.einsum("qij,ij->qj", room, np.abs(weight))
        return window


def log_local_pvalue(deviance: Array) -> Array:
    """The logarithm of the two-sided p-value of G, as a chi-square with one degree of freedom."""
    return np.asarray(np.log(special.erfcx(np.sqrt(deviance / 2))) - deviance / 2)


def axes_with_trends(geometry: Geometry) -> list[int]:
    """The ordered axes of three bins at least. With two, a trend is a window."""
    axes = []
    for axis, ordered in enumerate(geometry.ordered):
        start, stop = inner_bins(geometry, axis)
        if ordered and stop - start > 2:
            axes.append(axis)
    return axes


def log_trend_pvalues(bins: Sums, geometry: Geometry) -> Array:
    """Neyman's smooth tests of `Excess.single_bins`, shaped ``(axes, orders, rows)``.

    A trend is a window in which each bin is weighted by a polynomial of its number along an axis.
    Its p-value is NaN if the bins in use don't tell that polynomial from a lower one.
    """
    axes = axes_with_trends(geometry)
    quantities, _, rows = bins.array.shape
    shaped = bins.array.reshape(quantities, *geometry.shape, rows)
    array = np.empty((quantities, len(axes), TREND_ORDERS, rows))
    for number, axis in enumerate(axes):
        start, stop = inner_bins(geometry, axis)
        others = tuple(1 + other for other in range(len(geometry.shape)) if other != axis)
        projected = shaped.sum(axis=others) if others else shaped
        along = bins.holding(projected[:, start:stop])
        for order, polynomial in enumerate(_orthogonal_polynomials(along.raw_variance)):
            array[:, number, order] = along.weighted(polynomial).array
    trends = bins.holding(array)
    return np.where(trends.testable, log_local_pvalue(trends.deviance(None)), np.nan)


def trend_polynomial(variance: Array, geometry: Geometry, axis: int, order: int) -> Array:
    """The weight that one of those trends gives each bin of a row, whose V is `variance`."""
    inner = slice(*inner_bins(geometry, axis))
    along = np.moveaxis(variance.reshape(geometry.shape), axis, -1)
    projected = along.reshape(-1, geometry.shape[axis]).sum(axis=0)
    polynomial = np.zeros(along.shape)
    polynomial[..., inner] = _orthogonal_polynomials(projected[inner, None])[order][:, 0]
    return np.moveaxis(polynomial, -1, axis).ravel()


def _orthogonal_polynomials(variance: Array) -> tuple[Array, Array]:
    """A line and a parabola, orthogonal to each other and to a constant: ``(bins, rows)``."""
    share = variance / variance.sum(axis=0)

    def mean(values: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->j", share, values))

    line = np.arange(len(share), dtype=np.float64)[:, None] + np.zeros_like(share)
    line -= mean(line)
    spread = mean(line * line)
    line /= np.sqrt(np.where(spread > 1e-20, spread, np.nan))
    parabola = line * line - 1
    parabola -= mean(parabola * line) * line
    return line, np.where(mean(parabola * parabola) > 1e-12, parabola, np.nan)


def _sum_of_squares(modes: Array) -> Array:
    return np.asarray(np.einsum("k...,k...->...", modes, modes))
