"""Choosing each histogram's letter from its contents, or checking the one that was given."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from histagree.comparison.contents import as_counts, take_counts
from histagree.comparison.problem import Input, Problem
from histagree.comparison.selection import Mask
from histagree.errors import EmptyError, InputError
from histagree.messages import option
from histagree.stats.checks import one_letter_each
from histagree.stats.samples import filled


def choose(problem: Problem) -> None:
    """Give each input its letter, and the problem its weighting."""
    inputs, weighting = problem.inputs, problem.options.weighting
    auto = weighting == "auto"
    if not auto:
        one_letter_each(weighting, len(inputs))
    for index, one in enumerate(inputs):
        if not one.total and not problem.is_filled(index):
            if index or problem.options.scale is None or not problem.options.may_observe_nothing:
                raise EmptyError(_empty_message(one, problem))
            one.sumw2, one.is_counts = None, True
    if reason := _why_estimates(problem):
        for one in inputs:
            one.letter, one.holds = "E", reason
    else:
        for index, one in enumerate(inputs):
            one.letter, one.holds = _as_events(one, None if auto else weighting[index], problem)
    problem.weighting = "".join([one.letter for one in inputs])


def _empty_message(one: Input, problem: Problem) -> str:
    cure = "Check that it was filled."
    if one.histogram.sumw.any() or problem.blinded is not None:
        cure = f"Widen range, blind less, or take in the flow bins with {option('flow', True)}."
    return f"{one.label[0].upper()}{one.label[1:]} is empty in the bins to be tested. {cure}"


def _why_estimates(problem: Problem) -> str | None:
    """Why the histograms are compared as estimates, or `None` if they hold events."""
    inputs, weighting = problem.inputs, problem.options.weighting
    kinds = {one.histogram.kind for one in inputs}
    if kinds == {"events"}:
        if weighting != "auto":
            return "estimates, as asked" if "E" in weighting else None
        if problem.options.shared is None and _lack_shapes(inputs) and not _needs_no_shape(problem):
            return "estimates, as a total is not clearly positive and no shape can be formed"
        return None
    if "measurement" in kinds and (weighting == "auto" or "E" in weighting):
        return "values with errors, not normalised"
    held = " and ".join(f"{one.label} holds {one.histogram.kind}" for one in inputs)
    if (
        len(kinds) > 1
        and "measurement" not in kinds
        and ("efficiency" in kinds or "E" not in weighting)
    ):
        cure = "Compare each with its own kind."
        if "efficiency" not in kinds:
            cure += (
                f" If all hold values with errors, give {option('weighting', 'E' * len(inputs))}."
            )
        raise InputError(f"The kinds differ: {held}. {cure}")
    if weighting != "auto" and "E" not in weighting:
        raise InputError(
            f"{option('weighting', weighting)} is for events, but {held}. Leave it out."
        )
    return "efficiencies" if "efficiency" in kinds else "means with errors"


def _needs_no_shape(problem: Problem) -> bool:
    """Under a given scale, a weak signal less its background is still a histogram of events."""
    if problem.options.scale is None:
        return False
    needs_events = problem.options.test in ("lr", "ks", "ad")
    return needs_events or not all(_has_no_shape(one, 3) for one in problem.inputs)


def _lack_shapes(inputs: Sequence[Input]) -> bool:
    doubtful = [one for one in inputs if _has_no_shape(one, 3)]
    if len(doubtful) in (0, len(inputs)):
        return bool(doubtful)
    # Beside a clear total, one that is lost in its error may be a few events with signed weights.
    # It is taken so if it is marginal, or if the errors are too unlike for two sets of estimates.
    variances = [one.total2 for one in inputs]
    unlike = max(variances) > 4 * min(variances)
    return any(
        _has_no_shape(one, 1) and not (unlike and abs(one.total) < 3 * math.sqrt(one.total2))
        for one in doubtful
    )


def _has_no_shape(one: Input, sigmas: float) -> bool:
    """Whether a total is lost in its error or in cancellations, as positive events' never is."""
    clear = one.total > sigmas * math.sqrt(abs(one.total2))
    if one.is_counts or (clear and one.lowest >= 0):
        return False
    if one.lowest < 0:
        return not clear or one.total < np.abs(one.sumw).sum() / 4
    if np.allclose(one.variances, one.sumw, 1e-5, 0):
        return False  # The errors of counts, though set on contents that were normalised.
    # Positive weights give a filled bin at least one effective entry.
    return bool(((one.sumw > 0) & (one.sumw**2 < 0.999 * one.variances)).any())


def _as_events(one: Input, letter: str | None, problem: Problem) -> tuple[str, str]:
    """The letter of a histogram of events, and what it holds. Scaled counts become counts."""
    if one.total <= 0 and problem.options.scale is None:
        raise InputError(
            f"The total of {one.label} is {one.total:g}, so it has no shape. If it holds values "
            f"with errors, give {option('weighting', 'E' * len(problem.inputs))}; if events, it "
            "needs more of them, or a scale."
        )
    if letter != "W" and (counts := as_counts(one, _stray_errors(one, letter, problem.inputs))):
        take_counts(one, *counts)
        one.sumw2 = one.sumw
        return "U", "counts" if one.unit == 1 else f"counts scaled by {one.unit:.4g}"
    sumw, sumw2 = one.sumw, one.variances
    if letter == "U":
        if one.sumw2 is None and one.lowest >= 0:
            return "U", "counts, as asked"
        odd = (sumw != sumw2) | (sumw != np.rint(sumw))
        cure = "Give it the letter W, or leave weighting out."
        problem.refuse(one, "weights, not counts,", odd, cure)
    if one.lowest < 0 and (exact := (sumw < 0) & (sumw2 == 0)).any():
        cure = "An exact expectation can't be negative: give that bin an error, or blind it."
        problem.refuse(one, "a negative content without a variance", exact, cure)
    if not one.total2:
        return "W", "an exact prediction"
    return "W", "weighted events, as asked" if letter else "weighted events"


def _stray_errors(one: Input, letter: str | None, inputs: Sequence[Input]) -> Mask | None:
    """Empty bins whose errors don't speak against counts, as ROOT may set one on a zero."""
    if one.sumw2 is None or one.lowest > 0:
        return None
    return one.sumw == 0 if letter == "U" else ~filled(*(other.sumw for other in inputs))
