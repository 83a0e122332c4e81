"""Checking a formula's p-values on good runs, and claiming no more than they bear out.

A run's *score* is x = −ln p by the formula. If the formula is right, scores are exponential with
mean 1. Real runs have longer tails. So a run's p-value is the share of good runs that score as
high, each of them having been left out of its own prediction.

Ranks stop at 1/runs, so the highest scores are described by a generalised Pareto distribution: a
score exceeds a threshold by more than y with the chance (1 + ξy/σ)^(−1/ξ). σ = 1 and ξ = 0 are the
formula again. Few runs fix neither, so the chance is averaged over a grid, by Bayes's theorem.

A rare small change gives a large run a high score, and is lost in the noise of a small one. So that
large runs don't set the tail for all, `rise_with_precision` measures how their scores are higher.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import special

from histagree.stats.baseline import constants
from histagree.stats.samples import Array, Mask

_SIGMA, _XI = (
    grid.ravel() for grid in np.meshgrid(1.4 ** np.arange(28), [1e-9, 0.1, 0.25, 0.5, 0.75, 1, 1.5])
)
"""The grid. Its first point is the formula."""
_PRIOR = np.exp(-2 * _XI) / _SIGMA
_PRIOR *= (1 - constants.FORMULA_PRIOR) / _PRIOR.sum()
_PRIOR[0] += constants.FORMULA_PRIOR
_RISES = np.append(0, 2.0 ** np.arange(-1, 20))
"""The grid of c times the highest precision. Its first point is no rise."""


class Tail:
    """The distribution of the scores of good runs."""

    def __init__(self, scores: Array) -> None:
        self._scores = np.sort(scores)
        runs = len(scores)
        self._above = min(runs // 2, round(3 * math.sqrt(runs)))
        self._threshold = self._scores[runs - self._above - 1]

    @cached_property
    def _log_posterior(self) -> Array:
        highest = self._scores[len(self._scores) - self._above :]
        return np.asarray(np.log(_PRIOR) + self._log_density(highest).sum(axis=0))

    @property
    def chance_of_long_tail(self) -> float:
        """That the formula is wrong, given these scores."""
        return float(1 - special.softmax(self._log_posterior)[0])

    def log_pvalue(self, scores: Array, is_member: Mask) -> Array:
        """The log of the chance that a good run scores as high, and never less than the formula's.

        A run that `is_member` gave one of the scores here, which is taken out again for it.
        """
        runs = len(self._scores) + 1 - is_member
        log_pvalue = self._log_rank(scores, is_member)
        far = scores > self._threshold * (1 + 1e-9)
        if far.any():
            log_share = np.log((self._above + 1 - is_member[far]) / runs[far])
            log_pvalue[far] = log_share + self._log_beyond(scores[far], is_member[far])
        return np.asarray(np.maximum(log_pvalue, -scores))

    def at_most_the_rank(self, scores: Array, is_member: Mask) -> Array:
        """`log_pvalue` for a formula that is cautious. A rank is a p-value, whatever that says."""
        log_pvalue = self._log_rank(scores, is_member)
        far = -scores < log_pvalue
        if far.any():
            beyond = self.log_pvalue(scores[far], is_member[far])
            log_pvalue[far] = np.minimum(log_pvalue[far], beyond)
        return log_pvalue

    def _log_rank(self, scores: Array, is_member: Mask) -> Array:
        """The log of the share of runs that score as high. Each counts itself, and any equal."""
        as_high = len(self._scores) - np.searchsorted(self._scores, scores * (1 - 1e-9), "left")
        others = np.maximum(as_high - is_member, 0)
        return np.asarray(np.log((others + 1) / (len(self._scores) + 1 - is_member)))

    def _log_beyond(self, scores: Array, is_member: Mask) -> Array:
        """The log of the chance of a higher score, among those above the threshold."""
        log_posterior = self._log_posterior - is_member[:, None] * self._log_density(scores)
        log_posterior -= np.logaddexp.reduce(log_posterior, axis=1, keepdims=True)
        log_chance = np.logaddexp.reduce(log_posterior + self._log_survival(scores), axis=1)
        # No tail goes on for ever, and a run that is grossly bad must be able to fail any verdict.
        second, worst = self._scores[-2:]
        worst = np.where(is_member & (scores * (1 + 1e-9) >= worst), second, worst)
        worst = np.maximum(worst, math.log(len(self._scores)) + 1)
        beyond = np.maximum(scores - worst, 0) / (constants.TAPER * worst)
        return np.asarray(log_chance - beyond**2)

    def _log_survival(self, scores: Array) -> Array:
        return -special.log1p(_XI * (scores[:, None] - self._threshold) / _SIGMA) / _XI  # type: ignore[no-any-return]

    def _log_density(self, scores: Array) -> Array:
        return np.asarray((1 + _XI) * self._log_survival(scores) - np.log(_SIGMA))


def rise_with_precision(scores: Array, precision: Array) -> float:
    """The likeliest c, if scores are exponential with the mean a (1 + c · precision) and a ≥ 1.

    A change of a fixed size adds to a score in proportion to the run's precision. c is 0 unless the
    runs show it beyond chance, without the highest score: that run would otherwise excuse itself.
    """
    if not precision.any():
        return 0.0
    others = np.arange(len(scores)) != np.argmax(scores)
    rises = _RISES / precision.max()
    factors = 1 + np.outer(rises, precision[others])
    means = factors * np.maximum((scores[others] / factors).mean(axis=1, keepdims=True), 1)
    deviance = 2 * (np.log(means) + scores[others] / means).sum(axis=1)
    best = np.argmin(deviance)
    return float(rises[best]) if deviance[0] - deviance[best] > constants.CHANCE**2 else 0.0


def beyond_a_gap(scores: Array, share: float) -> Mask:
    """The runs that are bad: at most a `share`, which the tail of all lower scores doesn't reach.

    Each is judged by the lower ones alone, so bad runs can't hide each other. A long tail has no
    gap, and stays.
    """
    rising = np.sort(scores)
    runs = len(scores)
    most = int(runs * share + 0.5)
    highest = np.arange(runs - most, runs)
    for first_bad in highest[rising[highest] >= constants.GAP_WIDTH * rising[highest - 1]]:
        score = rising[first_bad : first_bad + 1]
        # One far run may be chance, and hides no other. Many at once are less likely to be.
        level = math.log(min(constants.GAP_LEVEL * (runs - first_bad) ** 2, 0.2) / runs)
        if -score[0] > level:
            continue
        if Tail(rising[:first_bad]).log_pvalue(score, np.zeros(1, bool))[0] < level:
            return np.asarray(scores >= score[0])
    return np.zeros(runs, bool)
