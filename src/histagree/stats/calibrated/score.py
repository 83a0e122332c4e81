"""The calibrated test's measure of disagreement T, and its distribution: equations (11) to (18).

For any weights, d² − v is a sum over pairs of different events, whose mean is exactly zero.
Divided by the variance of d, and with the term γd added, it is Pearson's term less 1. The score
is the sum of those terms with damped denominators, so that no nearly empty bin can rule it.
The symbols d, v, n, P, γ and u are those of `PooledEvents`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.stats import tails
from histagree.stats.blockwise import in_blocks, summed_over_bins, total
from histagree.stats.calibrated.events import PooledEvents
from histagree.stats.calibrated.null import Null
from histagree.stats.neighbourhood import neighbour_products
from histagree.stats.samples import Array

DAMPING = 20
"""The fewest events in a denominator, so that in a sparse bin it doesn't depend on the weights."""
PAIR_FLOOR, SINGLE_FLOOR = 1.0, 0.1
"""Events added to the thinner histogram's expectation: for pairs of events, and for single ones."""
THIN_SKEW = 3
"""The largest |γ| that the single events' term takes from a simulation thinner than the counts."""
MISFIT = 20
"""The events that it takes for a bin's own v to correct the model's variance by half."""
LARGE = 10
"""Above this, a bin's term leaves the range that three cumulants describe."""


class Score(NamedTuple):
    """T and its distribution, shaped ``(rows,)``. Those of independent comparisons add up."""

    statistic: Array
    """X² = Σ d²/V, after any fit of shifts."""
    value: Array
    """T, whose mean is zero."""
    k2: Array
    """Its variance κ₂."""
    k3: Array
    """Its third cumulant κ₃."""
    per_dof: Array
    """A₁: how much one fitted parameter lowers T. It is 1 if the bins are full."""

    def as_chi2(self, dof: NDArray[np.int64], ddof: int) -> tuple[Array, Array]:
        """Equation (18): the chi-square value with the same p-value, and its degrees of freedom."""
        kept = dof / (dof + ddof)
        return tails.matched(self.value + ddof * self.per_dof, self.k2 * kept, self.k3 * kept)


class _Sums(NamedTuple):
    """Sums over bins. h = u²n/I is a bin's share of the information I on the scale."""

    statistic: Array
    value: Array
    ud: Array
    """Σ u d, which is zero for a free scale."""
    a2: Array
    """Σ a², half of the variance of the pairs' terms. In a full bin a is 1."""
    singles: Array
    """Σ ℓ²n, the variance of the single events' terms."""
    k3: Array
    h_k3: Array
    h_mean: Array
    """Σ h g (V − 1), which the fit of the scale takes from T."""
    h_a: Array
    """A₁ = Σ h a."""
    h_a2: Array
    """A₂ = Σ h a²."""


def score(null: Null) -> Score:
    """The score of each row, with the corrections for its scale and its systematics."""
    events, fit = null.pooled, null.fit
    limits = {"UW": (-THIN_SKEW, np.inf), "WU": (-np.inf, THIN_SKEW)}.get(null.samples.weighting)
    information, along, count = _totals(events, limits)
    beta, left = _along_totals(along, information), None if fit is None else 1 - fit.leverage
    sums = _Sums(*(s[:, 0] for s in _terms(events, limits, beta, information, left)))
    if (signed := (null.models[0].signed | null.models[1].signed)[:, 0]).any():
        sizes = _sizes(events, limits, beta, left)
        sums = _above_adjacent(
            sums, *(neighbour_products(a, null.samples.geometry) * signed for a in sizes)
        )

    found = Score(sums.statistic, sums.value, 2 * sums.a2 + sums.singles, sums.k3, sums.h_a)
    if null.samples.scale is None:
        found = _with_free_scale(found, sums, count[:, 0])
    else:
        by_shifts: Array | float = 0.0
        if fit is not None:
            by_shifts = fit.leverage_along(events.u * np.sqrt(events.n / information))
        found = _with_given_scale(found, sums, information[:, 0], 1 - by_shifts)
    if fit is None:
        return found
    # Equation (26): the pulls add a chi-square with ΣH degrees of freedom.
    taken = total(fit.leverage)
    value, k2, k3 = found.value + fit.penalty() - taken, found.k2 + 2 * taken, found.k3 + 8 * taken
    return Score(total(fit.contributions()), value, k2, k3, found.per_dof)


def _factors(events: PooledEvents, limits: tuple[float, float] | None) -> tuple[Array, Array]:
    """Equation (12): g, and ℓ before its part along the totals is taken out."""
    damped, gamma2 = np.maximum(events.n, DAMPING), events.gamma**2
    # Against a thin simulation, the single events' term would hide an excess of the counts.
    gamma = events.gamma if limits is None else np.clip(events.gamma, *limits)
    return 1 / (damped + PAIR_FLOOR * gamma2), gamma / (damped + SINGLE_FLOOR * gamma2)


@summed_over_bins
def _totals(events: PooledEvents, limits: tuple[float, float] | None) -> tuple[Array, Array, Array]:
    """I = Σ u²n, then Σ ℓun, and Σ n."""
    un = events.u * events.n
    return events.u * un, _factors(events, limits)[1] * un, events.n


@summed_over_bins
def _terms(
    events: PooledEvents,
    limits: tuple[float, float] | None,
    beta: Array,
    information: Array,
    left: Array | None,
) -> _Sums:
    """Each bin's part of the score and of its cumulants. `left` is 1 − H, after a fit of shifts."""
    _, d, v, n, pairs, gamma, u, observed, variance = events
    g, ell = _factors(events, limits)
    ell = ell - beta * u
    a2 = g * g * pairs * _misfit(observed, n)  # (14)
    a = np.sqrt(np.maximum(a2 - 1e-15, 0))  # A lone event has no pairs, but for rounding.
    singles = ell * ell * n
    if left is not None:  # (26)
        v, a2, ell, singles = v * left, a2 * left, ell * left, singles * left**3

    value = _tempered(g * (d * d - v), g * gamma * d) + ell * d  # (11)
    bracket = 8 * np.maximum(a - g, 0) + 4 * gamma**2 * g + 12 * ell * gamma + 6 * ell**2 / g
    k3 = np.maximum(a2, 0) * bracket + singles * ell * gamma  # (15)
    h = u * u * n / information
    h_mean = h * g * np.maximum(observed - 1, 0)
    return _Sums(
        d * d / (variance + 1e-300), value, u * d, a2, singles, k3, h * k3, h_mean, h * a, h * a * a
    )


def _along_totals(along: Array, information: Array) -> Array:
    """β of equation (12), which makes the single events' terms uncorrelated with the totals."""
    return along / information


def _misfit(observed: Array, n: Array) -> Array:
    """The last factor of equation (14). It is 1 for counts, and allows for an error in s."""
    return (observed + MISFIT) / (n + MISFIT)


def _without_replacement(count: Array) -> Array:
    """f of equation (16): with the totals fixed, events are drawn without replacement."""
    return count / np.maximum(count - 1, count / 2)


def _tempered(term: Array, skew: Array) -> Array:
    """Equation (13): bring a large term down to the size at which a chi-square is as unlikely.

    A Poisson excess of z standard deviations and skewness κ is about as rare as a normal one
    with square z²/(1 + κz/3), as in Bernstein's inequality. `skew` is κz.
    """
    return np.minimum(term, LARGE) + np.maximum(term - LARGE, 0) / (1 + np.maximum(skew, 0) / 3)


@in_blocks
def _sizes(
    events: PooledEvents, limits: tuple[float, float] | None, beta: Array, left: Array | None
) -> tuple[Array, Array]:
    """g v and |ℓ|√v, which estimate a and |ℓ|√n from the squared weights alone."""
    (g, ell), kept = _factors(events, limits), 1 if left is None else left
    return g * events.v * kept, np.abs(ell - beta * events.u) * kept * np.sqrt(events.v * kept)


def _above_adjacent(sums: _Sums, a2: Array, singles: Array) -> _Sums:
    """Where weights are signed, P is noisy. Products of adjacent bins then bound the variance."""
    more = np.maximum(a2 - sums.a2, 0)
    k3 = sums.k3 + 8 * sums.h_a * more * more / np.maximum(a2, 1e-300)
    return sums._replace(a2=sums.a2 + more, singles=np.fmax(sums.singles, singles), k3=k3)


def _with_free_scale(found: Score, sums: _Sums, count: Array) -> Score:
    """Equation (16): the fit of the scale removes one direction from the quadratic form."""
    f = _without_replacement(count)
    return found._replace(
        value=found.value + f * sums.h_mean,
        k2=f**2 * (found.k2 - 4 * sums.h_a2 + 2 * sums.h_a**2),
        k3=f**3 * (found.k3 - sums.h_k3),
    )


def _with_given_scale(found: Score, sums: _Sums, information: Array, left: Array | float) -> Score:
    """Equation (17): sparse bins say little of the yields, so the totals make up the rest.

    `left` is the part of the totals' variance that no systematic took up.
    """
    r = np.maximum(1 - sums.h_a, 0) * information / (information + 1)
    q = r * left
    return found._replace(
        value=found.value + r * (sums.ud**2 / information - left),
        k2=found.k2 + 2 * q * (2 * sums.h_a + q * left),
        k3=found.k3 + 8 * q * (3 * sums.h_a2 + 3 * q * sums.h_a + q * q) * left,
    )
