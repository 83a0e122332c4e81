"""What a result records of the events that its two histograms share."""

from __future__ import annotations

from typing import NamedTuple

RELATIONS = {
    "subset": "the first is a subset of the second: those that pass against those that don't",
    "superset": "the second is a subset of the first: those that pass against those that don't",
    "identical": "both hold the same events, with the same weights",
    "overlap": "allowed for by their cross term",
}
"""Each relation, in the words of a summary."""


class Sharing(NamedTuple):
    """How two histograms share events, in the bins that were tested.

    Attributes:
        relation: ``"subset"`` if the first's events are among the second's, ``"superset"`` the
            other way round, ``"identical"`` if both, and else ``"overlap"``.
        covariance: That of the two totals.
        declared: Whether it was given as ``shared="subset"``, and not read from a cross term.
    """

    relation: str
    covariance: float
    declared: bool = False
