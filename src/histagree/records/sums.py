"""Adding histograms up, and taking one apart along a category axis."""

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
    """The sum of histograms: what one of them would hold, had it been filled with all their events.

    Events add their Σw and Σw². Means and efficiencies are pooled by the weight behind each, and
    measurements add as independent values.
    """
    if len(parts) == 1:
        return parts[0]
    names = component_names(parts)
    kinds = {part.kind for part in parts}
    if len(kinds) > 1:
        raise InputError(
            f"{' and '.join(sorted(kinds)).capitalize()} can't be summed ({', '.join(names)}). "
            "Put only histograms of one kind in a list."
        )
    axes, parts = align(parts, names)
    fields: dict[str, Any] = {
        "axes": axes,
        "name": _name(parts),
        "notes": tuple(dict.fromkeys(note for part in parts for note in part.notes)),
    }
    with np.errstate(invalid="ignore", over="ignore"):  # Contents are checked where they are used.
        if kinds == {"measurement"}:
            return measurements.summed(parts, **fields)
        if kinds != {"events"}:
            return _pooled_estimates(parts, fields)
        if any(part.event_sums is not None for part in parts):
            by_events = [part.event_sums or (part.sumw, variances(part)) for part in parts]
            fields["event_sums"] = tuple(np.sum(by_events, axis=0))
            fields["covariance"] = sum(map(measurements.full_covariance, parts))
        recorded = any(part.sumw2 is not None for part in parts)
        return assemble(
            sumw=sum(part.sumw for part in parts),
            sumw2=sum(map(variances, parts)) if recorded else None,
            variances_lost=any(part.variances_lost for part in parts),
            **fields,
        )


def component_names(parts: Sequence[Binned]) -> list[str]:
    """What messages call the parts of a sum."""
    return [part.name or f"component {index}" for index, part in enumerate(parts)]


def _name(parts: Sequence[Binned]) -> str:
    """The name of a sum, if all its parts have one."""
    names = [part.name.rpartition("/")[2] for part in parts]
    if not all(names):
        return ""
    return names[0] if len(set(names)) == 1 else " + ".join(names)


def _pooled_estimates(parts: Sequence[Binned], fields: dict[str, Any]) -> Binned:
    """Pool means or efficiencies. In each bin, a part has n entries, Σw = w and the value y.

    The pooled spread is the weighted mean of each part's own spread and its (y − mean)².
    """
    entries = [part.entries for part in parts if part.entries is not None]
    if len(entries) < len(parts):
        raise InputError("Means can't be merged without their entries. Give Binned.means entries=.")
    n: Array = np.array(entries)
    w: Array = np.array([part.entries if part.weights is None else part.weights for part in parts])
    y = np.where(w != 0, [part.sumw for part in parts], 0)
    total, total2, sumwy = w.sum(axis=0), ratio(w * w, n).sum(axis=0), (w * y).sum(axis=0)
    if parts[0].kind == "efficiency":
        return proportions(sumwy, total, total2, **fields)
    mean = ratio(sumwy, total)
    within = np.where(n > 1, np.array([variances(part) for part in parts]) * (n - 1), 0)
    spread = ratio((w * (within + (y - mean) ** 2)).sum(axis=0), total)
    return profile(mean, spread, total, total2, **fields)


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
