"""Diagnostics of systematics that are likely not what the user meant."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from histagree.comparison.problem import Problem
from histagree.messages import some
from histagree.records.binned import Array, ratio
from histagree.records.diagnostic import Diagnostic
from histagree.systematic import HUGE, Systematic, factors_as_fractions

PER_BIN_STATISTICS = re.compile(r"_bin_?\d+$")
"""How combine's inputs name a variation that restates one bin's variance."""
ALIKE_ERRORS = 1.2
"""Published errors, and the diagonal of their own matrix, can be 10% apart."""


def of_systematics(
    groups: Mapping[str, Sequence[Systematic]],
    moves: Mapping[str, tuple[Array, Array | None]],
    problem: Problem,
) -> Iterator[Diagnostic]:
    """`moves` has the shifts of each name, and how far its up and down are from mirror images."""
    cut, second = problem.selection.cut, problem.inputs[1]
    variance = {name: cut((move**2).sum(axis=0)) for name, (move, _) in moves.items()}
    size = np.abs(second.sumw).sum()
    huge = {
        name: reach for name, v in variance.items() if (reach := np.sqrt(v).sum()) > HUGE * size
    }
    if huge and second.histogram.kind == "events":
        text = (
            f"The whole second histogram moves by {max(huge.values()) / (size or 1):.0%} under "
            f"{some(list(huge), 5)}, so that almost anything agrees. Check that 2% is written as "
            "0.02, and that a variation of one component names it."
        )
        yield Diagnostic("huge-systematic", text, (), "warning")
    yield from factors_as_fractions(one for group in groups.values() for one in group)
    noise = _noise(problem)
    lopsided = [
        name
        for name, (_, bend) in moves.items()
        # The part that a linear shift misses is over half of it, and shows above the noise.
        if bend is not None
        and ratio(cut(bend) ** 2, noise).sum() > max(ratio(variance[name], noise).sum() / 4, 0.1)
    ]
    if lopsided:
        text = (
            f"Up and down are far from mirroring each other in {some(lopsided, 5)}. "
            "The test takes half their difference as a linear shift, which understates these."
        )
        yield Diagnostic("asymmetric-systematic", text)
    # A card without autoMCStats has exact templates, so nothing counts twice.
    if second.variances.any() and (restated := list(filter(PER_BIN_STATISTICS.search, groups))):
        text = (
            f"Variations named like {restated[0]} ({len(restated)} in all) usually restate the "
            "variances of single bins, which then count twice. Exclude '*_bin_*' to leave them out."
        )
        yield Diagnostic("double-counted", text, (), "warning")
    for name, group in groups.items():
        if group[0].kind == "covariance":
            yield from _restated_errors(name, variance[name], problem)


def _noise(problem: Problem) -> Array:
    """The statistical variance of the difference, on the scale of the second histogram."""
    first, second = problem.inputs
    if first.histogram.kind != "events":
        return second.variances
    return second.variances + np.abs(second.sumw) * second.total * first.total2 / (
        first.total**2 or 1
    )


def _restated_errors(name: str, diagonal: Array, problem: Problem) -> Iterator[Diagnostic]:
    """A measurement's covariance, given as a systematic, holds its errors a second time."""
    scale = problem.options.scale or 1
    for one, variance in zip(problem.inputs, (diagonal * scale**2, diagonal), strict=True):
        used = (one.variances > 0) | (variance > 0)
        errors = np.sqrt(ratio(variance, one.variances))[used]
        if (
            errors.size > 1
            and np.mean((errors < ALIKE_ERRORS) & (errors * ALIKE_ERRORS > 1)) >= 0.8
        ):
            text = (
                f"The diagonal of {name!r} restates the variances of {one.label}, which then count "
                "twice. Give the matrix with its values, as Binned.measurement(values, "
                "covariance=matrix), and not as a systematic."
            )
            yield Diagnostic("double-counted", text, (), "invalid")
            return
