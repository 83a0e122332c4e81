"""Whether histograms share more than they were said to. The p-value is then far too large."""

from __future__ import annotations

from histagree.stats import tails
from histagree.stats.blockwise import total
from histagree.stats.outcome import Located, located
from histagree.stats.samples import Array, Samples
from histagree.stats.shared.differences import Differences
from histagree.stats.shared.pooling import divided

CHANCE = 1e-6
"""How rarely a plain X² must be as small by chance. Thin bins make that rough."""
ENOUGH = 30
"""With fewer events that differ, a tie can give a small X²."""


def of_cross_term(differences: Differences, statistic: Array, dof: Array, events: Array) -> Located:
    """From the plain X², and the number of events that differ."""
    message = (
        "The histograms are more alike than their cross term allows, so the p-value overstates "
        "their agreement. Fill it with w₁w₂ of every event that both hold, and if a histogram was "
        "scaled, scale it by that factor too."
    )
    return _too_alike(message, statistic, dof * ~differences.single, events)


def of_subset(separated: Samples, part: int) -> Located:
    """From the events that pass and those that don't, which should be independent."""
    (w1, w2), (v1, v2) = separated.sumw, separated.sumw2
    c = divided(total(w1), total(w2))[:, None]
    variance = v1 + c * c * v2
    statistic, dof = total(divided((w1 - c * w2) ** 2, variance)), (variance > 0).sum(axis=1) - 1
    events = divided(total(separated.sumw[1 - part]) ** 2, total(separated.sumw2[1 - part]))
    message = (
        "The histograms are too alike for a subset, so the p-value overstates their agreement. "
        "If an event has another weight in each, as with a scale factor, give their cross term."
    )
    return _too_alike(message, statistic, dof * (c[:, 0] > 0), events)


def _too_alike(message: str, statistic: Array, dof: Array, events: Array) -> Located:
    small = tails.chi2_pvalue(statistic, dof) > 1 - CHANCE
    return located("too-alike", message, small & (dof >= 2) & (events >= ENOUGH), severity="note")
