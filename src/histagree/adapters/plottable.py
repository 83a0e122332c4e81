"""Any other histogram that follows UHI's plottable protocol, which knows no flow bins."""

from __future__ import annotations

from typing import Any

import numpy as np

from histagree.adapters.boost import text
from histagree.errors import InputError
from histagree.records.axis import Axis
from histagree.records.binned import Binned, as_floats, assemble, profile
from histagree.records.diagnostic import Diagnostic

NO_COUNTS = Diagnostic(
    "counts-unknown",
    "{name} is a profile without counts(), so its variances() were taken for those of its means. "
    "If they are the samples', as UHI says, the errors are too large. Give them with Binned.means.",
    severity="invalid",
)


def from_object(obj: Any) -> Binned | None:
    if not all(hasattr(obj, name) for name in ("axes", "kind", "values", "variances")):
        return None
    if obj.kind not in ("COUNT", "MEAN"):
        raise InputError(f"A histogram of kind {obj.kind!r} can't be tested. Pass it as a Binned.")
    axes = tuple(map(_axis, obj.axes))
    shape = tuple(axis.size for axis in axes)
    values = as_floats(obj.values(), "values()", shape)
    recorded = obj.variances()
    variances = None if recorded is None else as_floats(recorded, "variances()", shape)
    about: dict[str, Any] = {"axes": axes, "name": text(obj, "name"), "title": text(obj, "label")}
    if obj.kind == "COUNT":
        # Variances that merely repeat the contents were assumed, not recorded.
        assumed = variances is not None and np.array_equal(values, variances)
        sumw2 = None if assumed else variances
        return assemble(sumw=values, sumw2=sumw2, variances_lost=recorded is None, **about)
    if variances is None:
        raise InputError("The profile has no variances. Give its errors with Binned.means.")
    counts = obj.counts()
    if counts is None:
        return assemble(sumw=values, sumw2=variances, kind="means", notes=(NO_COUNTS,), **about)
    # In the protocol, variances() is that of the samples, and is undefined for one entry.
    entries = as_floats(counts, "counts()", shape)
    return profile(values, np.where(entries > 1, variances, 0), entries, **about)


def _axis(axis: Any) -> Axis:
    bins = [axis[index] for index in range(len(axis))]
    name, title = text(axis, "name"), text(axis, "label")
    if not axis.traits.discrete:
        edges = as_floats([*(low for low, _ in bins), bins[-1][1]], "The axis")
        return Axis(edges, name=name, title=title)
    labels = tuple(label if isinstance(label, str) else int(label) for label in bins)
    return Axis(np.arange(len(bins) + 1.0), "category", labels, name=name, title=title)
