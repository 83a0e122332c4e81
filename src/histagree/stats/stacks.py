"""A stack: a histogram that is the sum of processes, whose events differ in weight.

Where a process of few, heavy events happened to draw none, the sum looks more precise than it is.
So each process is taken as a Poisson count times its own typical weight, and what it should hold
in a bin is judged from the bins around. For process j in one bin,

    w, v   its sum of weights, and of squared weights
    sⱼ     the weight of its typical event
    fⱼ     the fraction of the stack's content that it is expected to hold

`docs/methods/stacks.md` derives the method, and equations are cited by its numbers. A constant
marked "tuned" was set on simulations, and `docs/validation/stacks.md` shows what it does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats import weights
from histagree.stats.neighbours import adjacent_max, adjacent_mean, surrounding_sums, triples
from histagree.stats.samples import Array, Geometry, Mask, Processes

ALIKE = 3
"""Convention. Processes whose weights are within this factor add up to one ordinary histogram."""
PRIOR_EVENTS = 2
"""Tuned. The events that a window's fraction counts for in the next narrower window."""
FLAT = 0.5
"""Tuned. A process may lie where the stack is thin: each bin gets this much of the mean content."""
EVIDENCE = 15
"""Tuned. The χ² at which a window's or a bin's own events overrule those around it."""
EVIDENCE_OF_HEAVY = 7
"""Tuned. The same for a bin with more heavy events than expected: those were surely there."""
MUCH_SUBTRACTED = 0.5
"""Convention. With this share taken off, a stack may be a histogram less its background."""
LEAST_NET = 0.1
"""A guard. Negative processes leave at least this part of the content."""


def weight_classes(sumw: Array, sumw2: Array) -> list[list[int]]:
    """The processes that have like weights, lightest first. Arrays are ``(processes, bins)``.

    Their sum has more events to learn from than each has. Empty processes are in no class.
    """
    variance = sumw2.sum(axis=1)
    size = np.maximum(np.abs(sumw).sum(axis=1), np.sqrt(variance))  # Signed weights may cancel.
    filled = np.flatnonzero(size)
    mean_weights = variance[filled] / size[filled]
    classes: list[list[int]] = []
    limit = -1.0
    for weight, process in sorted(zip(mean_weights.tolist(), filled.tolist(), strict=True)):
        if weight > limit:
            classes.append([])
            limit = ALIKE * weight
        classes[-1].append(process)
    return classes


def by_weight(sumw: Array, sumw2: Array) -> Processes | None:
    """One row, with a process for each of the `weight_classes`. `None` if there is only one."""
    classes = weight_classes(sumw, sumw2)
    if len(classes) < 2:
        return None
    membership = np.zeros((len(classes), len(sumw)))
    for row, members in zip(membership, classes, strict=True):
        row[members] = 1
    return Processes((membership @ sumw)[:, None], (membership @ sumw2)[:, None])


class Composition(NamedTuple):
    """What a stack is expected to be made of. Arrays are shaped ``(processes, rows, bins)``."""

    s: Array
    """sⱼ. It is negative for a process that is subtracted."""
    fractions: Array
    """fⱼ. They are positive, and add up to 1."""

    def typical_weight(self) -> Array:
        """s of equation (2): the stack's variance per unit of its content."""
        return self._variance() / self._net()

    def events(self) -> Array:
        """The events of each process, per unit of the stack's content."""
        return self.fractions / np.abs(self.s) / self._net()

    def dominant_weight(self) -> Array:
        """h of equation (2): the weight of the events that make up that variance."""
        return _summed(self.fractions * np.abs(self.s), self.s) / self._variance()

    def _net(self) -> Array:
        return np.maximum(_summed(self.fractions, np.sign(self.s)), LEAST_NET)

    def _variance(self) -> Array:
        return _summed(self.fractions, np.abs(self.s))


def _summed(a: Array, b: Array) -> Array:
    """The sum of products over the processes."""
    return np.asarray(np.einsum("pij,pij->ij", a, b))


def _is_subtracted(processes: Processes) -> Mask:
    """Whether each process's total is clearly negative, shaped ``(processes, rows, 1)``."""
    w, v = (array.sum(axis=2, keepdims=True) for array in processes)
    return np.asarray(w * np.abs(w) < -weights.CLEARLY_NEGATIVE * v)


def is_largely_subtracted(processes: Processes) -> Mask:
    """The rows in which negative processes take away much of the others' total."""
    totals = processes.sumw.sum(axis=2, keepdims=True)
    taken = -np.sum(totals, axis=0, where=_is_subtracted(processes))
    return np.asarray(taken > MUCH_SUBTRACTED * (totals.sum(axis=0) + taken))[:, 0]


def composition(processes: Processes, geometry: Geometry) -> Composition:
    """Each process's weight and expected fraction in each bin, whether it has events or not."""
    shape = processes.sumw.shape
    signs = np.where(_is_subtracted(processes), -1.0, 1.0)
    w = (processes.sumw * signs).reshape(-1, shape[2])
    v = processes.sumw2.reshape(w.shape)
    s = weights.event_weights(w, v, geometry)
    # Where weights cancel, the variance still shows how many events there are.
    content = np.where(weights.signed_rows(w, v) & (v > 0), v / s, np.abs(w)).reshape(shape)
    s = s.reshape(shape)

    nearby = Composition(s, _from_neighbours(content, s, geometry))
    return Composition(s * signs, _towards_own(nearby, content))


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
        prior = PRIOR_EVENTS * s * np.exp(-np.minimum((chi2 / EVIDENCE) ** 2, 30))
        fractions = fractions * (seen + prior) / (expected + prior)
    return np.asarray(fractions / fractions.sum(axis=0))


def _towards_own(nearby: Composition, content: Array) -> Array:
    """Equation (3): a bin takes its own fractions if they show that its neighbours' don't apply."""
    whole = content.sum(axis=0)
    own = Composition(nearby.s, np.where(whole > 0, content / whole, nearby.fractions))
    own_s, nearby_s = own.typical_weight(), nearby.typical_weight()
    # The events of the dominant weight that the bin holds, or that it lacks.
    events = whole * np.where(
        own_s > nearby_s,
        own_s / own.dominant_weight() ** 2,
        nearby_s / nearby.dominant_weight() ** 2,
    )
    gap = 1 - np.minimum(own_s / nearby_s, nearby_s / own_s)
    needed = np.where(own_s > nearby_s, EVIDENCE_OF_HEAVY, EVIDENCE)
    share = 1 - 1 / (1 + (events * gap**2 / needed) ** 4)
    return np.asarray(nearby.fractions + share * (own.fractions - nearby.fractions))


def process_variances(sumw: Array, sumw2: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Each process's typical weight and variance, for one stack shaped ``(processes, bins)``.

    The variance is Σw², but where a process drew no event it is that of the events that it may
    have missed: equation (6). A process without any event, or without errors, has next to none.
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


# A stack that was summed beforehand: equation (7).

JUMP = 3.5
"""Tuned. A bin whose own v/w is this many times its neighbours' holds a far heavier event."""
SHOWS_WEIGHT = 10
"""Convention. With this many effective entries, a bin's own v/w is that of its events."""


def unmixed(w: Array, v: Array, geometry: Geometry) -> tuple[Mask, Processes] | None:
    """The rows that show a light and a heavy process, and those two. `None` if no row does.

    The sign is a bin whose own weight lies far above that of both its neighbours, or far below.
    Weights that change along the axis, smoothly or in steps, don't give that.
    """
    own, light = _own_weights(w, v)
    rows = np.fmax.reduce(own, axis=1) > JUMP * np.fmin.reduce(light, axis=1)
    if not rows.any():
        return None
    rows[rows] = ~weights.signed_rows(w[rows], v[rows])[:, 0]
    light_weight, heavy_weight = _two_weights(own[rows], light[rows], v[rows], geometry)
    is_mixed = ~np.isnan(heavy_weight[:, 0])
    rows[rows] = is_mixed
    if not rows.any():
        return None

    w, light_weight, heavy_weight = w[rows], light_weight[is_mixed], heavy_weight[is_mixed]
    v = v[rows]
    surplus = v - light_weight * w
    surplus = np.where(surplus > (heavy_weight / 2) ** 2, surplus, 0)
    heavy = np.minimum(np.maximum(surplus / heavy_weight, np.sqrt(surplus)), w)
    of_light = np.where(heavy > 0, light_weight * (w - heavy), v)
    of_heavy = np.minimum(v - of_light, heavy**2)
    return rows, Processes(np.array([w - heavy, heavy]), np.array([of_light, of_heavy]))


def has_jumps(w: Array, v: Array, geometry: Geometry) -> Mask:
    """The rows in which any bin's own weight is far above a neighbour's, as a sum's can be."""
    with np.errstate(all="ignore"):
        own, light = _own_weights(w, v)
        jumps = adjacent_max(np.where(w > 0, own, 0), geometry) > JUMP * light
    return np.asarray(jumps.any(axis=1) & ~weights.signed_rows(w, v)[:, 0])


def _own_weights(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's v/w, and the same with NaN where too few entries show it."""
    own = v / w
    return own, np.where((w * w >= SHOWS_WEIGHT * v) & (own > 0), own, np.nan)


def _two_weights(own: Array, light: Array, v: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Those of a light and of a heavy event, from the bins at the jumps. NaN if there is none."""
    own, light, v = (triples(values, geometry) for values in (own, light, v))
    own_before, own_middle, own_after = own
    light_before, light_middle, light_after = light
    spike = own_middle > JUMP * np.maximum(light_before, light_after)
    dip = np.minimum(own_before, own_after) > JUMP * light_middle
    is_heavy, is_light = np.array([dip, spike, dip]), np.array([spike, dip, spike])

    def mean(values: Array, where: Mask) -> Array:
        all_but_rows = (0, 1, 3)
        sums = np.sum(values, axis=all_but_rows, where=where)
        return np.asarray(sums / where.sum(axis=all_but_rows))[:, None]

    light_weight = mean(light, is_light)
    # Beside a bin without any, a bin mostly has just one heavy event.
    return light_weight, np.sqrt(mean(v * (1 - light_weight / own), is_heavy))
