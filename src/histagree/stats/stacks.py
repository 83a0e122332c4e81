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
from histagree.stats.blockwise import in_blocks
from histagree.stats.least_squares import shortest_root
from histagree.stats.neighbours import (
    adjacent_max,
    adjacent_mean,
    axes_with_neighbours,
    lines_along,
    surrounding_sums,
    triples,
)
from histagree.stats.samples import Array, Geometry, Mask, Processes

ALIKE = 3
"""Convention. Processes whose weights are within this factor add up to one ordinary histogram."""
PRIOR_EVENTS = 2
"""Tuned. The events that a window's fraction counts for in the next narrower window."""
FLAT = 0.1
"""Tuned. A process may lie where the stack is thin: each bin gets this much of the mean content."""
EVIDENCE = 7
"""Tuned. The χ² at which a window's or a bin's own events overrule those around it."""
AS_GOOD_AS_EXACT = 1e-5
"""A guard. Templates in single precision miss a multiple of their process by less than this."""


def weight_classes(sumw: Array, sumw2: Array) -> list[list[int]]:
    """The processes that have like weights, lightest first. Arrays are ``(processes, bins)``.

    Their sum has more events to learn from than each has. Empty processes are in no class, and
    those that are subtracted have their own, which come last.
    """
    variance = sumw2.sum(axis=1)
    size = np.maximum(np.abs(sumw).sum(axis=1), np.sqrt(variance))  # Signed weights may cancel.
    filled = np.flatnonzero(size)
    mean_weights = variance[filled] / size[filled]
    subtracted = is_subtracted(sumw, sumw2)[filled, 0]
    ordered = sorted(zip(subtracted.tolist(), mean_weights.tolist(), filled.tolist(), strict=True))
    classes: list[list[int]] = []
    limit = False, -1.0
    for negative, weight, process in ordered:
        if (negative, weight) > limit:
            classes.append([])
            limit = negative, ALIKE * weight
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
    taken: Array | None = None
    """Nⱼ, the content that each subtracted process is expected to take. `None` if there is none."""

    def typical_weight(self) -> Array:
        """s of equation (2): the variance that comes with a unit of the stack's content."""
        return _summed(self._added(), np.abs(self.s))

    def background(self) -> Array | None:
        """b of equation (2): the variance of what is subtracted, and of what it cancels."""
        return None if self.taken is None else _summed(self.taken, self.typical_weight() - self.s)

    def events(self, content: Array) -> Array:
        """The events that each process expects, if the stack expects this content."""
        if self.taken is None:
            return self.fractions * content / self.s
        added = self._added() * (content + self.taken.sum(axis=0))
        return np.where(self.s > 0, added, self.taken) / np.abs(self.s)

    def variance_shares(self) -> Array:
        """The part of the stack's variance that each process gives."""
        variances = self.fractions * np.abs(self.s)
        return np.asarray(variances / variances.sum(axis=0))

    def dominant_weight(self) -> Array:
        """h of equation (2): the weight of the events that make up that variance."""
        return _summed(self.variance_shares(), self.s)

    def _added(self) -> Array:
        """The fractions among the processes that are not subtracted, if there are any."""
        if self.taken is None:
            return self.fractions
        adds = self.s > 0
        added = self.fractions * (adds | ~adds.any(axis=0))
        return np.asarray(added / added.sum(axis=0))


def _summed(a: Array, b: Array) -> Array:
    """The sum of products over the processes."""
    return np.asarray(np.einsum("pij,pij->ij", a, b))


def _is_clearly_negative(sumw: Array, sumw2: Array) -> Mask:
    """Whether a process's total is three standard deviations below zero. Its bins become one."""
    w, v = (array.sum(axis=-1, keepdims=True) for array in (sumw, sumw2))
    return np.asarray((w < 0) & (w * w > weights.CLEARLY_NEGATIVE * v))


def is_subtracted(sumw: Array, sumw2: Array) -> Mask:
    """Whether a process is negative throughout, or clearly so in all. Its bins become one."""
    is_negative_throughout = (sumw.max(axis=-1, keepdims=True) <= 0) & sumw.any(-1, keepdims=True)
    return np.asarray(is_negative_throughout | _is_clearly_negative(sumw, sumw2))


def composition(processes: Processes, geometry: Geometry) -> Composition:
    """Each process's weight and expected fraction in each bin, whether it has events or not."""
    shape = processes.sumw.shape
    signs = np.where(is_subtracted(*processes), -1.0, 1.0)
    w = (processes.sumw * signs).reshape(-1, shape[2])
    v = processes.sumw2.reshape(w.shape)
    s = weights.event_weights(w, v, geometry)
    # Where weights cancel, the variance still shows how many events there are.
    content = np.where(weights.signed_rows(w, v) & (v > 0), v / s, np.abs(w)).reshape(shape)
    s = s.reshape(shape)

    nearby = Composition(s, _from_neighbours(content, s, geometry))
    fractions, taken = _towards_own(nearby, content), None
    if (signs < 0).any():
        # The events of all processes show how much there is before anything is taken.
        gross = _summed(np.abs(processes.sumw), 1 / s) / _summed(fractions, 1 / s)
        taken = gross * fractions * (signs < 0)
    return Composition(s * signs, fractions, taken)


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
    share = 1 - 1 / (1 + (events * gap**2 / EVIDENCE) ** 4)
    return np.asarray(nearby.fractions + share * (own.fractions - nearby.fractions))


def process_variances(sumw: Array, sumw2: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Each process's typical weight and variance, for one stack shaped ``(processes, bins)``.

    The variance is Σw², but where a process drew no event it is that of the events that it may
    have missed: equation (7). A process without any event, or without errors, has next to none.
    """
    with np.errstate(all="ignore"):
        s, fractions, _ = composition(Processes(sumw[:, None], sumw2[:, None]), geometry)
        s, fractions = np.abs(s[:, 0]), fractions[:, 0]
        is_empty = (sumw == 0) & (sumw2 == 0)
        # The processes that have events in a bin say how much the stack should hold there.
        seen = np.abs(sumw).sum(axis=0)
        whole = seen / np.sum(fractions, axis=0, where=~is_empty)
        whole = np.where(seen > 0, whole, adjacent_mean(seen[None], geometry)[0])
        expected = fractions * whole / s
        missed = np.nan_to_num(PRIOR_EVENTS / (1 + PRIOR_EVENTS / expected))
    return s, np.where(is_empty, missed * s * s, sumw2)


def noise_followed(shifts: Array, processes: Processes, geometry: Geometry) -> tuple[Mask, Array]:
    """Equation (6): the shifts that belong to some processes, and how much noise they follow.

    Shifts are shaped ``(rows, shifts, bins)``. Those belong that are sums of multiples of the
    processes, or that vanish wherever one process drew no event and the others did.
    """
    contents = processes.sumw.swapaxes(0, 1)
    shares = composition(processes, geometry).variance_shares().swapaxes(0, 1)
    sizes = np.abs(shifts)
    negligible = AS_GOOD_AS_EXACT * sizes.sum(axis=2, keepdims=True)
    belongs, followed = np.zeros(negligible.shape, bool), np.zeros(shifts.shape)
    for w, share in zip(processes.sumw, shares.swapaxes(0, 1), strict=True):
        is_empty, size = ((w == 0) & contents.any(axis=1))[:, :, None], np.abs(w)[:, None]
        is_own = is_empty.any(axis=1, keepdims=True) & (sizes @ is_empty < negligible)
        overall = (shifts @ np.sign(w)[:, :, None]) / size.sum(axis=2, keepdims=True)
        fractions = np.where(size > 0, shifts / w[:, None], overall)
        belongs, followed = belongs | is_own, np.where(is_own, fractions * share[:, None], followed)

    root = shortest_root(contents @ contents.swapaxes(1, 2))
    multiples = shifts @ contents.swapaxes(1, 2) @ root @ root.swapaxes(1, 2)
    is_multiple = np.abs(shifts - multiples @ contents).sum(axis=2, keepdims=True) < negligible
    return belongs | is_multiple, np.where(is_multiple, multiples @ shares, followed)


# A stack that was summed beforehand: equation (8).

JUMP = 3.5
"""Tuned. A bin whose own v/w is this many times its neighbours' holds a far heavier event."""
STEP = 7
"""Tuned. The same beside just one light neighbour, which a long tail of weights often gives."""
SHOWS_WEIGHT = 10
"""Convention. With this many effective entries, a bin's own v/w is that of its events."""
TOWERING = 30
"""Convention. Heavy events lower a bin's effective entries. With this many times its neighbours',
its weight has another cause."""
STEADY = 1.2
"""Tuned. Adjacent bins whose own weights are within this factor hold the same kind of events."""
ABOVE_LEVELS = 2
"""Tuned. A step's own weight must be this many times every steady one, or it may be a slice's."""


def unmixed(w: Array, v: Array, geometry: Geometry) -> tuple[Mask, Processes] | None:
    """The rows that show a light and a heavy process, and those two. `None` if no row does.

    The sign is a bin whose own weight lies far above that of both its neighbours, or far below,
    or an erratic weight far above a steady one. Weights that change along the axis, smoothly or
    from one steady level to another, don't give that. A slice whose bins have too few entries to
    be steady does, and is taken for a heavy process.
    """
    own, light = _own_weights(w, v)
    rows = np.fmax.reduce(own, axis=1) > JUMP * np.fmin.reduce(light, axis=1)
    if not rows.any():
        return None
    rows[rows] = ~weights.signed_rows(w[rows], v[rows])[:, 0]
    entries = np.nan_to_num(w[rows] / own[rows])
    own = np.where(entries > TOWERING * adjacent_mean(entries, geometry), np.nan, own[rows])
    light_weight, heavy_weight = _two_weights(own, light[rows], v[rows], geometry)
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


@in_blocks
def _own_weights(w: Array, v: Array) -> tuple[Array, Array]:
    """Each bin's v/w, and the same with NaN where too few entries show it."""
    own = v / w
    return own, np.where((w * w >= SHOWS_WEIGHT * v) & (own > 0), own, np.nan)


def _is_steady(light: Array, geometry: Geometry) -> Mask:
    """Whether a bin next to each bin shows the same weight as it does."""
    steady = np.zeros(light.shape)
    for axis in axes_with_neighbours(geometry):
        change = np.diff(np.log(lines_along(light, geometry, axis)), axis=2)
        alike, lines = np.abs(change) < np.log(STEADY), lines_along(steady, geometry, axis)
        lines[:, :, 1:] += alike
        lines[:, :, :-1] += alike
    return steady > 0


def _two_weights(own: Array, light: Array, v: Array, geometry: Geometry) -> tuple[Array, Array]:
    """Those of a light and of a heavy event, from the bins at the jumps. NaN if there is none."""
    is_steady = _is_steady(light, geometry)
    levels = np.where(is_steady, light, np.nan)
    lowest, highest = (pick.reduce(levels, axis=1)[:, None] for pick in (np.fmin, np.fmax))
    steady = triples(is_steady.astype(float), geometry) > 0
    own, light, v = (triples(values, geometry) for values in (own, light, v))
    own_before, own_middle, own_after = own
    light_before, light_middle, light_after = light
    spike = own_middle > JUMP * np.maximum(light_before, light_after)
    dip = np.minimum(own_before, own_after) > JUMP * light_middle
    # A run of bins with a few heavy events each ends in neither, but their weights are erratic.
    step = (own > STEP * light_middle) & ~steady & steady[1]
    # A sample made in slices has steps too. But it has a steady level of weight that is far below
    # the step's light side, or near its heavy side, and a sum of two processes has neither.
    step &= (light_middle < JUMP * lowest) & (own > ABOVE_LEVELS * highest)
    fall, _, rise = dip | step
    is_heavy, is_light = np.array([fall, spike, rise]), np.array([spike, fall | rise, spike])

    def mean(values: Array, where: Mask) -> Array:
        all_but_rows = (0, 1, 3)
        sums = np.sum(values, axis=all_but_rows, where=where)
        return np.asarray(sums / where.sum(axis=all_but_rows))[:, None]

    light_weight = mean(light, is_light)
    # Beside a bin without any, a bin mostly has just one heavy event.
    return light_weight, np.sqrt(mean(v * (1 - light_weight / own), is_heavy))
