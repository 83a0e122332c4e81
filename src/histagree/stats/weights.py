"""The weight of a typical event, s = E(v)/E(w): the variance that comes with a unit of content.

    w   a bin's sum of weights
    v   its sum of squared weights
    m   its effective entries, w²/v

A bin's own v/w rises and falls with its content, and that biases any test which divides by it. The
estimators here differ in how far they look for a better one, and each has its use:

    own_weights          The bin alone. The published likelihood ratio is defined by it.
    mean_weight          The whole histogram, as one number. For a bin that is empty.
    event_weights        The neighbours, unless the bin shows that they don't apply. For the
                         calibrated tests, their toys, shared events and measurements.
    simulation_weights   The same, but a well-filled bin keeps its own. For the fit, whose
                         constraint on a bin must have that bin's error.
    subtracted           From the smoothness of the errors, where v doesn't follow w at all.
    trend_factor         One smooth curve through all bins. For the scan, whose windows lack the
                         same heavy events as their neighbours.

Arrays are shaped ``(rows, bins)``. Equations are those of `docs/methods/calibrated.md`. A constant
marked "tuned" was set on simulations, and `benchmarks/calibration/ablation.py` names a case that
shows it.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from histagree.stats import exact
from histagree.stats.blockwise import (
    BLOCK,
    deferred_if_large,
    dot,
    in_blocks,
    in_slabs,
    summed_over_bins,
    total,
)
from histagree.stats.neighbours import (
    adjacent_max,
    axes_with_neighbours,
    lines_along,
    triples,
    window_sums,
)
from histagree.stats.samples import Array, Geometry, Mask

# From the bin alone, or from the whole histogram.


def mean_weight(w: Array, v: Array) -> Array:
    """Σv/Σw over all bins, shaped ``(rows, 1)``."""
    return (total(v) / total(w))[:, None]


def own_weights(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's content, and its own s = v/w.

    Weights that cancel count as one effective entry, so the content is at least √v. An empty bin
    takes the `mean_weight`.
    """
    content = np.maximum(w, np.sqrt(v))
    s = np.where(content > 0, v / content, mean_weight(content, v))
    return content, np.fmax(s, exact.SHARE**2 * content.max(axis=1, keepdims=True))


def signed_rows(w: Array, v: Array) -> Mask:
    """The rows in which negative weights show, shaped ``(rows, 1)``."""
    signed: Mask = np.any(_cancels(w, v), axis=1).reshape(-1, 1)
    return signed


@in_blocks
def _cancels(w: Array, v: Array) -> Mask:
    """Without negative weights, w ≥ √v. 1% is allowed for rounding."""
    return w * np.abs(w) < 0.99**2 * v


# From the neighbours: equations (3) to (5).

WINDOWS = 3
"""Tuned. The windows of 3, 9 and 27 bins. With more than one ordered axis, two are wide enough."""
MOST_ENTRIES = 6
"""Tuned. The most entries that one bin counts for in a mean, so that it can't rule the rest."""
FROM_WIDER = 3
"""Tuned. The entries that a window adds to the next narrower one."""
FROM_ROW = 0.5
"""Tuned. The entries that the whole histogram adds to the widest window."""
ENOUGH = 24
"""Tuned, for power. With this many entries, the window of nine takes nothing from a wider one."""
FULL_BIN = 50
"""Tuned. In equation (4), bins with more events than this all count about equally."""
EVIDENCE = 20
"""Tuned. The χ² between a bin's own weight and its neighbours', at which each counts for half."""
EVIDENCE_ALONE = 4
"""Tuned. The same without neighbours, where there is less reason to expect equal weights."""
HIGH = 3
"""Tuned. How much sooner a high own weight is believed: a heavy event was surely there."""
LOW = 0.9
"""Tuned. How much later a very low one is: heavy events may be missing by chance."""
FACTORS = 0.5, 10
"""A guard. The limits of equation (4), whose denominator can vanish where weights cancel."""
CLEARLY_NEGATIVE = 9
"""Three standard deviations. A negative bin of so many effective entries is not so by chance."""


class _Entries(NamedTuple):
    """What each bin shows by itself."""

    own: Array
    """Its own weight, v/|w|."""
    m: Array
    counted: Array
    """The entries that it counts for in equation (3)."""
    logarithm: Array
    """Those, times the logarithm of its own weight."""


def event_weights(w: Array, v: Array, geometry: Geometry) -> Array:
    """s for each bin of a weighted histogram. It is positive in all of them."""
    entries = deferred_if_large(_entries, w, v)

    # First, average the neighbours.
    counted, logarithm = _of_rows(entries)
    of_row = np.nan_to_num(logarithm / counted)
    windows = WINDOWS if geometry.ordered_axes == 1 else 2
    formula = partial(_from_neighbours, ordered=geometry.ordered, windows=windows)
    s = in_slabs(formula, geometry, 3**windows // 2, entries, of_row)

    # Second, restore the rare large weights. Third, let a well-filled bin speak for itself.
    evidence = EVIDENCE if geometry.ordered_axes else EVIDENCE_ALONE
    factor = _factor(*_moments(w, entries, s, evidence))
    s = _towards_own(entries, s, factor, evidence)

    if v.all():
        return s
    content = total(np.abs(w))[:, None]
    is_exact = (v == 0) & ((w != 0) | (counted == 0))
    return np.where(is_exact, exact.EVENT_WEIGHT * np.where(content > 0, content, 1), s)


@in_blocks
def _entries(w: Array, v: Array) -> _Entries:
    """A bin without a variance has no entries."""
    size = np.maximum(np.abs(w), 0.1 * np.sqrt(v))  # Signed weights may cancel to 0.
    own = np.where(v > 0, v / size, 1)
    m = size / own * (v > 0)
    counted = np.minimum(m, MOST_ENTRIES)
    return _Entries(own, m, counted, counted * np.log(own))


@summed_over_bins
def _of_rows(entries: _Entries) -> tuple[Array, Array]:
    return entries.counted, entries.logarithm


def _from_neighbours(
    entries: _Entries, of_row: Array, ordered: tuple[bool, ...], windows: int
) -> Array:
    """Equation (3): the geometric mean of the nearest bins.

    From the widest window inwards, the last mean logarithm enters the next as k more entries.
    """
    counts = window_sums(entries.counted, ordered, windows)
    sums = window_sums(entries.logarithm, ordered, windows)
    mean = of_row
    k: Array | float = FROM_ROW
    for window in reversed(range(windows)):
        if window == 1:  # That of nine bins.
            k = k * np.maximum(1 - counts[window] / ENOUGH, 0)
        mean = (sums[window] + k * mean) / (counts[window] + k)
        k = FROM_WIDER
    return np.exp(mean)


@summed_over_bins
def _moments(w: Array, entries: _Entries, s: Array, evidence: float) -> tuple[Array, Array]:
    """The two sums of equation (4): Σ q v/s² and Σ q w/s, with q = (1 − λ)/(50 + |w|/s)."""
    rho, m = entries.own / s, entries.m
    events = m * rho  # |w|/s
    counted = _unmoved(rho, m, evidence) / (FULL_BIN + events) * events
    return counted * rho, np.where((w < 0) & (m < CLEARLY_NEGATIVE), -counted, counted)


def _unmoved(rho: Array, m: Array, evidence: float) -> Array:
    """1 − λ: a bin that takes its own weight says nothing about the factor for the others."""
    return 1 - _own_share(rho, m, evidence)


def _factor(squares: Array, events: Array) -> Array:
    """F of equation (4). A mean of logarithms misses the rare large weights, but sums don't."""
    lowest, highest = FACTORS
    return np.where(events > 0, np.clip(squares / events, lowest, highest), highest)


@in_blocks
def _towards_own(entries: _Entries, s: Array, factor: Array, evidence: float) -> Array:
    """Equation (5): move s towards the bin's own weight ρs, by nearly the factor ρ^λ."""
    s = s * factor
    rho = entries.own / s
    share, root = _own_share(rho, entries.m, evidence), np.sqrt(rho)
    moved: Array = s * (1 - share + share * root) / (1 - share + share / root)
    return moved


def _own_share(rho: Array, m: Array, evidence: float) -> Array:
    """λ of equation (5), from 0 to 1, for a bin whose own weight is ρ times its neighbours'."""
    gap = 1 - np.minimum(rho, 1 / rho)
    z = np.where(rho < 1, 1 - LOW * gap, HIGH) * gap**2 * m / evidence
    share: Array = 1 - 1 / (1 + np.maximum(np.square(z**2) - 1e-4, 0))
    return share


# For the fit.

WELL_FILLED = 100
"""With this many effective entries a bin's own v/w is good to about a tenth, and is its weight."""


def simulation_weights(w: Array, v: Array, geometry: Geometry) -> tuple[Array, Array]:
    """s for one template shaped ``(bins,)``, and its `event_weights`, which empty bins need."""
    with np.errstate(all="ignore"):
        pooled = event_weights(w[None], v[None], geometry)[0]
        return np.where(w**2 >= WELL_FILLED * v, v / w, pooled), pooled


# After a background was subtracted: equations (20) to (22).
#
# A bin with nothing left in it still has the variance of the background and of its estimate. So the
# model is v = s w + b, where b is uncorrelated with w. The weak bins show this, whose significance
# z = w/√v is low. Their errors e = √v are too smooth to come from a few heavy events: an error
# varies by about half of the weight of one event, whatever the signs of the weights.

FAINT, WEAK, CLEAR = 2, 4, 5
"""Conventional. Below the first z a content is faint beside its error, and below the second weak.
Above the third it shows its weight."""
FAINT_SHARE, WEAK_SHARE = 0.15, 0.6
"""Tuned. Such bins hold background if less than this share of their events survives."""
CONTRAST = 2
"""Tuned. Weak bins count only if another has this many times their z. Else weights merely vary."""
FEW_EVENTS = 4
"""Tuned. In a bin with about this many events or fewer, s is nearer to the weight of one."""
LEAST = 1e-3
"""A guard. s is at least this part of the bin's error, which keeps it positive."""


class _Evidence(NamedTuple):
    """What the k bins below some z show, in each row. ⟨x⟩ is the mean over them."""

    omega: Array
    """ω, the weight of one event."""
    sigma: Array
    """σ, the slope of v against w."""
    z: Array
    """⟨z⟩."""
    reach: Array
    """(⟨z⟩ + 1/√k)/⟨e⟩. Times ω, it is the share of their events that survives the subtraction."""


def could_be_subtracted(w: Array, v: Array, signed: Mask) -> Mask:
    """The rows that show negative weights, or that have weak bins but no empty or lone ones.

    `signed` marks the former, and is shaped ``(rows, 1)``.
    """
    rows: Mask = signed[:, 0] | np.any(_weak(w, v), axis=1)
    rows[rows] = signed[rows, 0] | _crowded(w[rows], v[rows])[:, 0]
    return rows


def subtracted(w: Array, v: Array, signed: Mask, geometry: Geometry) -> tuple[Mask, Array]:
    """Which rows had a background subtracted, shaped ``(rows, 1)``, and their s in each bin."""
    e = np.sqrt(v)
    z = np.where(v > 0, w / e, 0)
    # ω₀: no event weighs more than a bin's error, nor than v/w.
    smallest_error = _smallest(e, e > 0, otherwise=1)
    bound = _smallest(e / np.maximum(z, 1), z > 0, otherwise=smallest_error)
    faint, weak = _evidence(e, z, bound, geometry)

    cancelled = signed & (faint.reach * faint.omega < FAINT_SHARE)  # (21)
    # ω₁: if weak bins have the v/w of the clear ones, their variance does follow their content.
    of_clear = _smallest(e / z, z > CLEAR, otherwise=bound)
    smooth = _crowded(w, v) & (weak.reach * np.maximum(weak.omega, of_clear) < WEAK_SHARE)
    smooth &= z.max(axis=1, keepdims=True) > CONTRAST * weak.z

    sigma = np.clip(np.where(cancelled, faint.sigma, weak.sigma), 0, bound)
    omega = np.clip(np.where(cancelled, faint.omega, weak.omega), sigma, bound)
    s = sigma + (omega - sigma) * FEW_EVENTS * omega**2 / (FEW_EVENTS * omega**2 + v)  # (22)
    return cancelled | smooth, np.fmax(s, LEAST * np.maximum(e, bound))


def _evidence(e: Array, z: Array, bound: Array, geometry: Geometry) -> tuple[_Evidence, _Evidence]:
    """Equation (20), for the faint bins and for the weak ones. Δ is a second difference."""
    e3, z3 = triples(e, geometry), triples(z, geometry)
    de, dz = (before - 2 * middle + after for before, middle, after in (e3, z3))
    # A peak bends the errors beside it, but it also shows its own weight.
    of_peak = np.where(z3 > CLEAR, e3 / z3, np.inf).min(axis=0)
    bend = np.minimum(np.abs(de), of_peak)
    dz = dz * np.isinf(of_peak)

    def below(limit: float, omega_without_neighbours: Array) -> _Evidence:
        chosen = (z < limit) & (e > 0)
        k = chosen.sum(axis=1, keepdims=True)

        def mean(values: Array) -> Array:
            """Over the chosen bins, and over the axes if `values` has one array for each."""
            over_bins: Array = np.sum(values * chosen, axis=-1, keepdims=True) / k
            return over_bins if over_bins.ndim == 2 else over_bins.mean(axis=0)

        mean_z = mean(z)
        reach = (mean_z + 1 / np.sqrt(k)) / mean(e)
        if not len(de):
            return _Evidence(omega_without_neighbours, bound / 2, mean_z, reach)
        sigma = np.nan_to_num(2 * mean(de * dz) / mean(dz * dz))
        return _Evidence(mean(bend), sigma, mean_z, reach)

    # Without neighbours, weak bins may simply have weights of their own.
    return below(FAINT, bound), below(WEAK, np.full_like(bound, np.inf))


def _crowded(w: Array, v: Array) -> Mask:
    """The rows in which no bin is empty or holds just one event, shaped ``(rows, 1)``."""
    crowded: Mask = np.all(_several_events(w, v), axis=1).reshape(-1, 1)
    return crowded


@in_blocks
def _weak(w: Array, v: Array) -> Mask:
    return w * w < WEAK**2 * v


@in_blocks
def _several_events(w: Array, v: Array) -> Mask:
    return (v > 0) & (np.abs(w * w - v) > 1e-6 * v)


def _smallest(values: Array, where: Mask, otherwise: Array | float) -> Array:
    least = np.min(values, axis=1, keepdims=True, where=where, initial=np.inf)
    return np.where(np.isfinite(least), least, otherwise)


# From one smooth curve, for the scan.

TREND_FULL = 50
"""Tuned. No bin counts for more entries in the fit. With twice as many, it keeps its own s."""
TREND_THIN = 6
"""Tuned. With fewer entries, a bin can't show on which side it lies of a jump in the weights."""
TREND_JUMP = 0.8
"""Tuned. Such a bin takes at least this part of its heavier neighbour's s."""


def trend_factor(w: Array, v: Array, s: Array, b: Array | None, geometry: Geometry) -> Array:
    """The factor that takes each bin's s, as the neighbours have it, to a smooth curve.

    If a window is low because rare, heavy events happen to be missing, they are missing from its
    neighbours too, and it claims a small error. So one curve, ln s linear in the bin's number along
    each axis, is fitted to all bins. It replaces the neighbours as far as the bins scatter about it
    at random. Rows with the variance `b` of a subtracted background keep their s.
    """
    factor = np.empty(w.shape)
    height = max(BLOCK // 2 // w.shape[1], 1)
    for start in range(0, len(factor), height):
        rows = slice(start, start + height)
        factor[rows] = _trend_factor(w[rows], v[rows], s[rows], geometry)
    return factor if b is None else np.where(b.any(axis=1, keepdims=True), 1, factor)


def _trend_factor(w: Array, v: Array, s: Array, geometry: Geometry) -> Array:
    size = np.maximum(np.abs(w), np.sqrt(v))  # Where weights cancel, that of one event.
    own = np.where(v > 0, v / size, s)
    entries, log_s = size / own, np.log(s)

    basis = _straight_lines(geometry)
    curve = _fitted_lines(basis, size / (size + TREND_FULL * s) * TREND_FULL, log_s)
    # A mean of logarithms misses the heavy events. One scoring step towards Σv = Σ s w finds them.
    smooth = np.exp(curve)
    content = np.where(entries > CLEARLY_NEGATIVE, size, w)
    votes = size / (size + TREND_FULL * smooth) * TREND_FULL
    step = _fitted_lines(basis, votes, np.where(v > 0, (v / smooth - content) / size, 0))
    curve += np.clip(step, -1, 1)

    entries_on_curve = np.minimum(entries, size / smooth)
    trust = _randomness(np.log(own) - curve, np.minimum(entries_on_curve, TREND_FULL / 2), geometry)
    trust = trust / (1 + (entries_on_curve / (2 * TREND_FULL)) ** 2)
    heavier = np.maximum(adjacent_max(log_s, geometry) + np.log(TREND_JUMP) - log_s, 0)
    factor: Array = np.exp(trust * (curve - log_s) + (1 - trust) * heavier * (entries < TREND_THIN))
    return factor


def _straight_lines(geometry: Geometry) -> Array:
    """A constant, and a line from −1 to 1 along each ordered axis: ``(functions, bins)``."""
    constant = np.ones(geometry.shape)
    functions = [constant]
    for axis in axes_with_neighbours(geometry):
        line = np.linspace(-1, 1, geometry.shape[axis])
        later_axes = len(geometry.shape) - axis - 1
        functions.append(constant * line.reshape(-1, *[1] * later_axes))
    return np.reshape(functions, (len(functions), -1))


def _fitted_lines(basis: Array, votes: Array, values: Array) -> Array:
    """Each row's least-squares fit, weighted by `votes`. Half a vote holds each slope at zero."""
    count = len(basis)
    products = np.einsum("ij,kj->ik", votes, (basis[:, None] * basis).reshape(count * count, -1))
    matrix = products.reshape(-1, count, count) + np.diag([1e-12] + [0.5] * (count - 1))
    moments = np.einsum("ij,kj->ik", votes * values, basis)
    coefficients = np.linalg.solve(matrix, moments[..., None])[..., 0]
    fitted: Array = np.einsum("ik,kj->ij", coefficients, basis)
    return fitted


def _randomness(residuals: Array, votes: Array, geometry: Geometry) -> Array:
    """1 if adjacent residuals differ as much as any two, falling to 0 if they follow a pattern."""
    squares, pairs = np.zeros((2, len(votes)))
    for axis in axes_with_neighbours(geometry):
        change = np.diff(lines_along(residuals, geometry, axis), axis=2)
        lines = lines_along(votes, geometry, axis)
        both = np.minimum(lines[:, :, 1:], lines[:, :, :-1])
        squares += np.einsum("ijkl,ijkl,ijkl->i", both, change, change)
        pairs += np.einsum("ijkl->i", both)
    residuals = residuals - (dot(votes, residuals) / total(votes))[:, None]
    variance = dot(votes * residuals, residuals) / total(votes)
    # The ratio is 2 for pure noise, and half of that is still taken as such.
    randomness: Array = np.nan_to_num(np.minimum(squares / pairs / variance, 1))[:, None] ** 2
    return randomness
