"""A stack: a histogram that is the sum of processes, whose events differ in weight.

Where a process of few, heavy events happened to draw none, the sum looks more precise than it is.
So each process is taken as a Poisson count times its own typical weight, and what it should hold
in a bin is judged from the bins around. For process j in one bin,

    w, v   its sum of weights, and of squared weights
    sⱼ     the weight of its typical event
    fⱼ     the fraction of the stack's content that it is expected to hold

`docs/methods/stacks.md` derives the method, and equations are cited by its numbers. A constant
marked "tuned" was set on simulations, and ``python -m benchmarks.stacks`` shows what it does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats import weights
from histagree.stats.neighbours import adjacent_mean, surrounding_sums
from histagree.stats.samples import Array, Geometry, Mask, Processes

ALIKE = 3
"""Convention. Processes whose weights are within this factor add up to one ordinary histogram."""
PRIOR_EVENTS = 2
"""Tuned. The events that a window's fraction counts for in the next narrower window."""
FLAT = 0.3
"""Tuned. A process may lie where the stack is thin: each bin gets this much of the mean content."""
LEAST_NET = 0.1
"""A guard. Negative processes leave at least this part of the content."""


def weight_classes(sumw: Array, sumw2: Array) -> list[list[int]]:
    """The processes that have like weights, lightest first. Arrays are ``(processes, bins)``.

    Their sum has more events to learn from than each has. Empty processes are in no class.
    """
    size = np.maximum(np.abs(sumw), np.sqrt(sumw2)).sum(axis=1)
    filled = np.flatnonzero(size)
    mean_weights = sumw2.sum(axis=1)[filled] / size[filled]
    classes: list[list[int]] = []
    limit = -1.0
    for weight, process in sorted(zip(mean_weights.tolist(), filled.tolist(), strict=True)):
        if weight > limit:
            classes.append([])
            limit = ALIKE * weight
        classes[-1].append(process)
    return classes


class Composition(NamedTuple):
    """What a stack is expected to be made of. Arrays are shaped ``(processes, rows, bins)``."""

    s: Array
    """sⱼ. It is negative for a process that is subtracted."""
    fractions: Array
    """fⱼ. They are positive, and add up to 1."""

    def typical_weight(self) -> Array:
        """s of equation (2): the stack's variance per unit of its content."""
        net = _summed(self.fractions, np.sign(self.s))
        return self._variance() / np.maximum(net, LEAST_NET)

    def dominant_weight(self) -> Array:
        """h of equation (2): the weight of the events that make up that variance."""
        return _summed(self.fractions * np.abs(self.s), self.s) / self._variance()

    def _variance(self) -> Array:
        return _summed(self.fractions, np.abs(self.s))


def _summed(a: Array, b: Array) -> Array:
    """The sum of products over the processes."""
    return np.asarray(np.einsum("pij,pij->ij", a, b))


def is_subtracted(processes: Processes) -> Mask:
    """Whether each process's total is clearly negative, shaped ``(processes, rows, 1)``."""
    w, v = (array.sum(axis=2, keepdims=True) for array in processes)
    return np.asarray(w * np.abs(w) < -weights.CLEARLY_NEGATIVE * v)


def composition(processes: Processes, geometry: Geometry) -> Composition:
    """Each process's weight and expected fraction in each bin, whether it has events or not."""
    shape = processes.sumw.shape
    signs = np.where(is_subtracted(processes), -1.0, 1.0)
    w = (processes.sumw * signs).reshape(-1, shape[2])
    v = processes.sumw2.reshape(w.shape)
    s = weights.event_weights(w, v, geometry)
    # Where weights cancel, the variance still shows how many events there are.
    content = np.where(weights.signed_rows(w, v) & (v > 0), v / s, np.abs(w)).reshape(shape)
    s = s.reshape(shape)

    nearby = Composition(s, _from_neighbours(content, s, geometry))
    return Composition(s * signs, _towards_own(nearby, content, geometry))


def _from_neighbours(content: Array, s: Array, geometry: Geometry) -> Array:
    """Equation (1): the fractions in ever narrower windows, which leave out the bin itself.

    A window that should hold many events of a process decides its fraction. One that should hold
    few keeps that of the wider window, unless it clearly contradicts that, as beyond a cut.
    """
    whole = content.sum(axis=0)
    exposure = whole + FLAT * whole.mean(axis=1, keepdims=True)
    fractions = content.sum(axis=2, keepdims=True) / exposure.sum(axis=1, keepdims=True)
    together = np.concatenate([content, exposure[None]])
    for window in reversed(surrounding_sums(together.reshape(-1, whole.shape[1]), geometry)):
        seen, available = np.split(window.reshape(together.shape), [len(content)])
        expected = fractions * available
        chi2 = (seen - expected) ** 2 / (s * (seen + expected + s))
        prior = PRIOR_EVENTS * s / (1 + (chi2 / weights.EVIDENCE) ** 2)
        fractions = fractions * (seen + prior) / (expected + prior)
    return np.asarray(fractions / fractions.sum(axis=0))


def _towards_own(nearby: Composition, content: Array, geometry: Geometry) -> Array:
    """A bin takes its own fractions if enough events show that its neighbours' don't apply."""
    whole = content.sum(axis=0)
    own = Composition(nearby.s, np.where(whole > 0, content / whole, nearby.fractions))
    own_s, nearby_s = own.typical_weight(), nearby.typical_weight()
    # The events of the dominant weight that the bin holds, or that it lacks.
    events = whole * np.where(
        own_s > nearby_s,
        own_s / own.dominant_weight() ** 2,
        nearby_s / nearby.dominant_weight() ** 2,
    )
    share = weights.own_share(own_s / nearby_s, events, weights.needed_evidence(geometry))
    return nearby.fractions + share * (own.fractions - nearby.fractions)


def process_variances(sumw: Array, sumw2: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Each process's typical weight and variance, for one stack shaped ``(processes, bins)``.

    The variance is Σw², but where a process drew no event it is that of the events that it may
    have missed: equation (5). A process without any event, or without errors, has next to none.
    """
    with np.errstate(all="ignore"):
        s, fractions = composition(Processes(sumw[:, None], sumw2[:, None]), geometry)
        s, fractions = np.abs(s[:, 0]), fractions[:, 0]
        is_empty = (sumw == 0) & (sumw2 == 0)
        # The processes that have events in a bin say how much the stack should hold there.
        seen = np.abs(sumw).sum(axis=0)
        whole = seen / np.sum(fractions, axis=0, where=~is_empty)
        whole = np.where(seen > 0, whole, adjacent_mean(seen[None], geometry)[0])
        expected = fractions * whole / s
        missed = np.nan_to_num(PRIOR_EVENTS / (1 + PRIOR_EVENTS / expected))
    return s, np.where(is_empty, missed * s * s, sumw2)
