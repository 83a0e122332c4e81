"""Which windows of one comparison stand out, worst first and without overlaps."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from histagree.stats.outcome import Box
from histagree.stats.samples import Array, Geometry, Mask
from histagree.stats.scan.boxes import Indices, inner
from histagree.stats.scan.local import Sums, log_pvalue

LEVEL = 0.05
"""A window or a trend stands out if its p-value, allowing for all that was looked at, is below."""
MOST = 12
"""The most windows that are listed."""
CLEAR = 1.4
"""With this much more ln S, a window is clear enough that its exact edges are worth finding."""
MIRROR = 0.8, 0.3
"""In choosing, what the evidence of a window counts for if it has half of the events, and all."""
SIMPLER = 9.0
"""All bins together are the simpler account, so a window must have this much more G than they."""
TIE = 1e-6
"""Within this part of the best, the narrower window is taken. An exact bin outweighs all others."""
PASSES = 5
"""How often each edge may move, by up to the width of its window."""


class Found(NamedTuple):
    box: Box
    log_local_pvalue: float
    log_mean: float
    """ln S of the windows that it stands for."""


class Candidates(NamedTuple):
    """Windows of one row. Their number is the last axis of each array."""

    corners: Indices
    """As `Family.corners`."""
    log_weight: Array
    log_pvalue: Array
    sums: Array

    def where(self, kept: Mask | Indices) -> Candidates:
        return Candidates(*(field[..., kept] for field in self))  # type: ignore[arg-type]

    def box(self, which: int) -> Box:
        return tuple(map(tuple, self.corners[:, :, which].T.tolist()))

    def overlapping(self, box: Box) -> Mask:
        low, high = np.transpose(box)[:, :, None]
        found: Mask = ((self.corners[0] < high) & (self.corners[1] > low)).all(axis=0)
        return found


class Search:
    """The search in one row, whose `Excess.stacked` is shaped ``(quantities, bins)``.

    With a fitted scale or systematics, an excess in one place makes a deficit everywhere else. So
    each window that is found is freed from the fit, and the next must stand out without it too.
    """

    def __init__(self, stack: Array, geometry: Geometry, overlaps: int) -> None:
        self.geometry, self.overlaps = geometry, overlaps
        self.stack, self.whole = stack.reshape(-1, *geometry.shape), stack[3:7].sum(axis=1)
        self.taken = np.zeros(geometry.shape, bool)

    def run(self, left: Candidates, least: float) -> Iterator[Found]:
        """The windows whose ln S, with that of the windows that overlap them, reaches `least`."""
        original, whole, alone = self.stack, self.whole, left.log_pvalue
        for _ in range(MOST):
            terms = left.log_weight - left.log_pvalue
            best = _first_best(left.log_weight - left.log_pvalue * self._worth(left.sums))
            box, local = left.box(best), float(alone[best])
            near = left.overlapping(box)
            evidence = float(np.logaddexp.reduce(terms[near]))
            if evidence < least:
                return
            if evidence > least + CLEAR and self._is_coarse(box):
                box = self._or_all(self._polished(box))
                local = float(log_pvalue(Sums(_sum(original, box), self.overlaps).deviance(whole)))
                near |= left.overlapping(box)
            # A better window that overlaps it must not make this one seem to need no allowance.
            own = float(np.logaddexp.reduce(left.log_weight[near])) - local
            yield Found(box, local, max(least, min(evidence, own)))
            if not np.logaddexp.reduce(terms[~near], initial=-np.inf) > least:
                return
            left, alone = self._freed(box, left.where(~near)), alone[~near]

    def _is_coarse(self, box: Box) -> bool:
        """Whether windows like it were tried only in steps. With three axes, all are."""
        return self.geometry.ordered_axes > 2 or any(high - low > 2 for low, high in box)

    def _or_all(self, box: Box) -> Box:
        """A wrong yield is no window that ends where the last bins happen to be low."""
        every = tuple((0, bins) for bins in self.geometry.shape)
        part, whole = self._deviance(np.stack([_sum(self.stack, one) for one in (box, every)], 1))
        simpler = whole > max(part - SIMPLER, part * MIRROR[0]) and not self.taken.any()
        return every if simpler else box

    def _worth(self, sums: Array) -> Array:
        """A window with most of the events mirrors the rest, whose relative change is larger."""
        found = Sums(sums, self.overlaps)
        outside = found.variance / found.unfitted
        return np.where(outside < 0.5, np.maximum(2 * outside * MIRROR[0], MIRROR[1]), 1)

    def _deviance(self, sums: Array) -> Array:
        return Sums(sums, self.overlaps).deviance(self.whole[:, None])

    def _freed(self, box: Box, left: Candidates) -> Candidates:
        self.taken[_slices(box)] = True
        if not len(Sums(left.sums).modes):
            return left
        window = _sum(self.stack, box)
        self.stack, self.whole = Sums(self.stack).freed(window), self.whole - window[3:7]
        sums = Sums(left.sums).freed(window)
        # The variances were those of a fit that the window had drawn away.
        stale = max(1.0, self.whole[2:].sum() / self.whole[:2].sum())
        after = log_pvalue(self._deviance(sums) * (sums[0] * left.sums[0] > 0) / stale)
        return left._replace(log_pvalue=np.maximum(left.log_pvalue, after), sums=sums)

    def _polished(self, box: Box) -> Box:
        """Move each edge to the best bin."""
        edges = [list(pair) for pair in box]
        for _ in range(PASSES):
            before = box
            for axis, ordered in enumerate(self.geometry.ordered):
                start, stop = inner(self.geometry, axis)
                if ordered and start <= edges[axis][0] and edges[axis][1] <= stop:
                    self._move_edges(edges, axis, start, stop)
            box = tuple((low, high) for low, high in edges)
            if box == before:
                break
        return box

    def _move_edges(self, edges: list[list[int]], axis: int, start: int, stop: int) -> None:
        low, high = edges[axis]
        start, stop = max(start, 2 * low - high), min(stop, 2 * high - low)
        index = tuple(slice(start, stop) if i == axis else slice(*e) for i, e in enumerate(edges))
        others = tuple(i for i in range(len(edges)) if i != axis)
        line = self.stack[(slice(None), *index)].sum(axis=tuple(i + 1 for i in others))
        blocked = np.asarray(self.taken[index].any(axis=others))
        high = low + self._best_length(line[:, low - start :], blocked[low - start :])
        back = slice(high - start - 1, None, -1)
        edges[axis] = [high - self._best_length(line[:, back], blocked[back]), high]

    def _best_length(self, line: Array, blocked: Mask) -> int:
        sums = np.cumsum(line, axis=1)
        worth = self._deviance(sums) * self._worth(sums)
        return 1 + _first_best(np.where(np.logical_or.accumulate(blocked), -1, worth))


def _first_best(values: Array) -> int:
    best = values.max()
    return int(np.argmax(values >= best - TIE * abs(best)))


def _slices(box: Box) -> tuple[slice, ...]:
    return tuple(slice(low, high) for low, high in box)


def _sum(stack: Array, box: Box) -> Array:
    found: Array = stack[(slice(None), *_slices(box))].reshape(len(stack), -1).sum(axis=1)
    return found
