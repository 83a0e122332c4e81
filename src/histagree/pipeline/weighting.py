"""Choosing each histogram's letter from its contents, or checking the one that was given."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from histagree.binned import Array
from histagree.errors import EmptyError, InputError
from histagree.pipeline.contents import Contents
from histagree.pipeline.selection import Mask
from histagree.stats.checks import one_letter_each
from histagree.stats.samples import filled


class Reading(NamedTuple):
    """How the kernel is to take one histogram."""

    letter: str
    reason: str
    """What it holds, in a few words."""
    sumw: Array
    sumw2: Array
    unit: float = 1.0
    """What `sumw` was divided by, to turn scaled counts back into counts."""


def choose(contents: Sequence[Contents], weighting: str) -> list[Reading]:
    if weighting != "auto":
        one_letter_each(weighting, len(contents))
    for one in contents:
        if not one.total and _is_empty(one, weighting):
            raise EmptyError(_empty_message(one))
    if reason := _why_estimates(contents, weighting):
        return [Reading("E", reason, one.sumw, _variances(one)) for one in contents]
    auto = weighting == "auto"
    return [
        _events(one, None if auto else weighting[i], contents) for i, one in enumerate(contents)
    ]


def _is_empty(one: Contents, weighting: str) -> bool:
    if one.entries is not None:
        return not one.entries.any()
    is_estimate = one.binned.kind != "events" or "E" in weighting
    return not one.sumw.any() and not (is_estimate and one.total2)


def _empty_message(one: Contents) -> str:
    cure = "Check that it was filled."
    if one.binned.sumw.any() or one.selection.blinded is not None:
        cure = "Widen range, blind less, or take in the flow bins with flow=True."
    return f"{one.label[0].upper()}{one.label[1:]} is empty in the bins to be tested. {cure}"


def _variances(one: Contents) -> Array:
    return np.abs(one.sumw) if one.sumw2 is None else one.sumw2


def _why_estimates(contents: Sequence[Contents], weighting: str) -> str | None:
    """Why the histograms are compared as estimates, or `None` if they hold events."""
    kinds = {one.binned.kind for one in contents}
    if kinds == {"events"}:
        if weighting != "auto":
            return "estimates, as asked" if "E" in weighting else None
        if _lack_shapes(contents):
            return "estimates, as a total is not clearly positive and no shape can be formed"
        return None
    held = " and ".join(f"{one.label} holds {one.binned.kind}" for one in contents)
    if len(kinds) > 1 and ("efficiency" in kinds or "E" not in weighting):
        cure = "Compare each with its own kind."
        if "efficiency" not in kinds:
            cure += f" If all hold values with errors, give weighting={'E' * len(contents)!r}."
        raise InputError(f"The kinds differ: {held}. {cure}")
    if weighting != "auto" and "E" not in weighting:
        raise InputError(f"weighting={weighting!r} is for events, but {held}. Leave it out.")
    return "efficiencies" if "efficiency" in kinds else "means with errors"


def _lack_shapes(contents: Sequence[Contents]) -> bool:
    doubtful = [one for one in contents if _has_no_shape(one, 3)]
    if len(doubtful) in (0, len(contents)):
        return bool(doubtful)
    # Beside a clear total, one that is lost in its error may be a few events with signed weights.
    # It is taken so if it is marginal, or if the errors are too unlike for two sets of estimates.
    variances = [one.total2 for one in contents]
    unlike = max(variances) > 4 * min(variances)
    return any(
        _has_no_shape(one, 1) and not (unlike and abs(one.total) < 3 * math.sqrt(one.total2))
        for one in doubtful
    )


def _has_no_shape(one: Contents, sigmas: float) -> bool:
    """Whether a total is lost in its error or in cancellations, as positive events' never is."""
    clear = one.total > sigmas * math.sqrt(abs(one.total2))
    if clear and one.lowest >= 0:
        return False
    if one.lowest < 0:
        return not clear or one.total < np.abs(one.sumw).sum() / 4
    # Positive weights give a filled bin at least one effective entry.
    return bool(((one.sumw > 0) & (one.sumw**2 < 0.999 * _variances(one))).any())


def _events(one: Contents, letter: str | None, contents: Sequence[Contents]) -> Reading:
    if one.total <= 0:
        raise InputError(
            f"The total of {one.label} is {one.total:g}, so it has no shape. "
            f"If it holds values with errors, give weighting={'E' * len(contents)!r}; "
            "if events, it needs more of them."
        )
    if letter != "W" and (counts := one.as_counts(_stray_errors(one, letter, contents))):
        values, unit = counts
        reason = "counts" if unit == 1 else f"counts scaled by {unit:.4g}"
        return Reading("U", reason, values, values, unit)
    sumw, sumw2 = one.sumw, _variances(one)
    if letter == "U":
        if one.sumw2 is None and one.lowest >= 0:
            return Reading("U", "counts, as asked", sumw, sumw)
        odd = (sumw != sumw2) | (sumw != np.rint(sumw))
        one.refuse("weights, not counts,", odd, "Give it the letter W, or leave weighting out.")
    if one.lowest < 0 and (exact := (sumw < 0) & (sumw2 == 0)).any():
        cure = "An exact expectation can't be negative: give that bin an error, or blind it."
        one.refuse("a negative content without a variance", exact, cure)
    if not one.total2:
        return Reading("W", "an exact prediction", sumw, sumw2)
    return Reading("W", "weighted events, as asked" if letter else "weighted events", sumw, sumw2)


def _stray_errors(one: Contents, letter: str | None, contents: Sequence[Contents]) -> Mask | None:
    """Empty bins whose errors don't speak against counts, as ROOT may set one on a zero."""
    if one.sumw2 is None or one.lowest > 0:
        return None
    return one.sumw == 0 if letter == "U" else ~filled(*(other.sumw for other in contents))
