"""The sum of histograms: what one of them would hold, had it been filled with all their events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.records import measurements
from histagree.records.axis import Label
from histagree.records.binned import Array, Binned, assemble, profile, proportions, ratio, variances
from histagree.records.binning import align


def merge(parts: Sequence[Binned]) -> Binned:
    if len(parts) == 1:
        return parts[0]
    names = component_names(parts)
    if len(kinds := {part.kind for part in parts}) > 1:
        raise InputError(
            f"{' and '.join(sorted(kinds)).capitalize()} can't be summed ({', '.join(names)}). "
            "Put only histograms of one kind in a list."
        )
    axes, parts = align(parts, names)
    about: dict[str, Any] = {
        "axes": axes,
        "name": _name(parts),
        "notes": tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    }
    with np.errstate(invalid="ignore", over="ignore"):  # Contents are checked where they are used.
        if kinds == {"measurement"}:
            return measurements.summed(parts, **about)
        if kinds != {"events"}:
            return _estimates(parts, about)
        recorded = any(part.sumw2 is not None for part in parts)
        return assemble(
            sumw=sum(part.sumw for part in parts),
            sumw2=sum(map(variances, parts)) if recorded else None,
            variances_lost=any(part.variances_lost for part in parts),
            **about,
        )


def component_names(parts: Sequence[Binned]) -> list[str]:
    return [part.name or f"component {index}" for index, part in enumerate(parts)]


def _name(parts: Sequence[Binned]) -> str:
    names = [part.name.rpartition("/")[2] for part in parts]
    if not all(names):
        return ""
    return names[0] if len(set(names)) == 1 else " + ".join(names)


def _estimates(parts: Sequence[Binned], about: dict[str, Any]) -> Binned:
    entries = [part.entries for part in parts if part.entries is not None]
    if len(entries) < len(parts):
        raise InputError("Means can't be merged without their entries. Give Binned.means entries=.")
    n: Array = np.array(entries)
    w: Array = np.array([p.entries if p.weights is None else p.weights for p in parts])
    y = np.where(w != 0, [part.sumw for part in parts], 0)
    total, total2, sumwy = w.sum(axis=0), ratio(w * w, n).sum(axis=0), (w * y).sum(axis=0)
    if parts[0].kind == "efficiency":
        return proportions(sumwy, total, total2, **about)
    mean = ratio(sumwy, total)
    within = np.where(n > 1, np.array([variances(part) for part in parts]) * (n - 1), 0)
    spread = ratio((w * (within + (y - mean) ** 2)).sum(axis=0), total)
    return profile(mean, spread, total, total2, **about)


def split(histogram: Binned, dimension: int) -> dict[Label, Binned]:
    """The histogram of each label on one axis. Those of its flow bins are not among them."""
    axis = histogram.axes[dimension]
    labels = axis.labels or [int(edge) for edge in axis.edges[:-1]]
    return {
        label: pick(histogram, dimension, index + axis.underflow)
        for index, label in enumerate(labels)
        if label is not None
    }


def pick(histogram: Binned, dimension: int, index: int) -> Binned:
    """The histogram at one place along an axis, counted with its flow bins."""
    axes = histogram.axes[:dimension] + histogram.axes[dimension + 1 :]
    return histogram.rearrange(lambda array: np.asarray(array.take(index, dimension)), axes)
