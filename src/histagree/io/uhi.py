"""Histograms in the two forms of UHI, the Unified Histogram Interface.

One is a dict in its schema for serialised histograms, which `uhi_files` finds in files. The other
is any object that follows its protocol for plottable histograms.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.hist import text_attribute
from histagree.io.unreadable import Unreadable, check_bins, damaged, max_bins, too_large
from histagree.records.axis import Axis
from histagree.records.binned import (
    Array,
    Binned,
    as_floats,
    assemble,
    profile,
    ratio,
    unlikely_factor,
)
from histagree.records.diagnostic import Diagnostic

ARRAYS = {
    "int": ("values",),
    "double": ("values",),
    "weighted": ("values", "variances"),
    "mean": ("values", "variances", "counts"),
    "weighted_mean": ("values", "variances", "sum_of_weights", "sum_of_weights_squared"),
}
"""What each type of storage holds."""

LOOKS_SCALED = Diagnostic(
    "looks-scaled",
    "{name} was taken as counts, but they share a factor. UHI's schema doesn't say whether a "
    "histogram was scaled. If so, its errors are too small: fill it with Weight storage.",
)

COUNTS_ASSUMED = Diagnostic(
    "counts-assumed",
    "{name} has Double storage and whole numbers, which were taken as counts. UHI's schema doesn't "
    "say whether it was filled with weights. If so, its errors are wrong: use Weight storage.",
)

MALFORMED = (ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
"""What code raises that follows the schema through a dict that doesn't."""

NO_COUNTS = Diagnostic(
    "counts-unknown",
    "{name} is a profile without counts(), so its variances() were taken for those of its means. "
    "If they are the samples', as UHI says, the errors are too large. Give them with Binned.means.",
    severity="invalid",
)


def is_histogram(obj: Any) -> bool:
    """Whether an object is meant as one, even if it lacks a part."""
    if not isinstance(obj, dict):
        return False
    return "uhi_schema" in obj or (isinstance(obj.get("axes"), list) and "storage" in obj)


def from_object(obj: Any) -> Binned | None:
    """Convert a dict in the schema, or an object that can give one."""
    serialised = obj._to_uhi_() if hasattr(obj, "_to_uhi_") else obj
    if not is_histogram(serialised):
        return None
    try:
        return to_binned(serialised)
    except Unreadable as error:
        raise InputError(f"The dict in UHI's schema {error}") from None


def metadata(holder: Mapping[str, Any], key: str) -> Any:
    """One item of a histogram's or an axis's metadata, or `None`."""
    items = holder.get("metadata")
    return items.get(key) if isinstance(items, Mapping) else None


def to_binned(histogram: Mapping[str, Any]) -> Binned:
    """Convert a dict, or raise `Unreadable`."""
    limit = max_bins()
    try:
        version = histogram.get("uhi_schema", 1)
        if version != 1:
            raise Unreadable(f"has the schema {version!r}, and only 1 is known. Upgrade histagree.")
        if not len(histogram["axes"]):
            raise Unreadable("has no axes. Keep at least one when you slice it.")
        check_bins(math.prod(max(_size(axis), 1) for axis in histogram["axes"]))
        axes = tuple(map(_axis, histogram["axes"]))
        cells = math.prod(axis.extent for axis in axes)
        if cells > 2 * limit:
            raise too_large(f"{cells:,} bins with its flow bins", limit)
        with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
            return _filled(histogram, axes)
    except KeyError as error:
        raise damaged(f"it lacks {error}") from None
    except MALFORMED as error:
        raise damaged(str(error).partition(". ")[0].rstrip(".")) from None


def _filled(histogram: Mapping[str, Any], axes: tuple[Axis, ...]) -> Binned:
    values, *others = _arrays(histogram, tuple(axis.extent for axis in axes))
    fields: dict[str, Any] = {
        "axes": axes,
        "name": _text(histogram, "name"),
        "title": _text(histogram, "label"),
    }
    if not others:
        lost = metadata(histogram, "_variance_known") is False
        whole = not lost and np.array_equal(values, np.rint(values))
        notes: tuple[Diagnostic, ...] = ()
        if whole and unlikely_factor(values) > 1:
            notes = (LOOKS_SCALED,)
        elif whole and histogram["storage"]["type"] == "double":
            notes = (COUNTS_ASSUMED,)  # boost-histogram knows, but takes that key out as it writes.
        return assemble(sumw=values, sumw2=None, variances_lost=lost, notes=notes, **fields)
    if len(others) == 1:
        return assemble(sumw=values, sumw2=others[0], **fields)
    # These variances are those of the samples, with n − 1, and are undefined for one entry.
    variance, total, *total2 = others
    entries = ratio(total**2, total2[0]) if total2 else total
    spread = np.where(entries > 1, variance * (1 - 1 / entries), 0)
    return profile(values, spread, total, *total2, **fields)


def _arrays(histogram: Mapping[str, Any], shape: tuple[int, ...]) -> list[Array]:
    """The arrays that `ARRAYS` names for the histogram's storage, with their flow bins."""
    storage = histogram["storage"]
    if storage["type"] not in ARRAYS:
        raise Unreadable(f"has the storage {storage['type']!r}. Use one of {', '.join(ARRAYS)}.")
    keys = ARRAYS[storage["type"]]
    if not storage.keys() - {"type", "writer_info"} or not math.prod(shape):
        return [np.zeros(shape) for _ in keys]  # The schema lets an empty histogram omit them.
    if "index" in storage:
        storage = _dense(histogram, keys)
    arrays = [as_floats(storage[key], key) for key in keys]
    for key, array in zip(keys, arrays, strict=True):
        if array.shape != shape:
            raise damaged(f"its {key} have the shape {array.shape}, but its axes {shape}")
    return arrays


def _dense(histogram: Mapping[str, Any], keys: tuple[str, ...]) -> Mapping[str, Any]:
    """A sparse storage, which has an index of its filled bins, with all its bins."""
    from uhi.io import from_sparse

    storage = histogram["storage"]
    given = np.asarray(storage["index"])
    index = given.astype(np.intp)
    if index.ndim != 2 or (index < 0).any() or (index != given).any():
        raise damaged("its index is no list of bin numbers for each axis")
    if np.unique(index, axis=1).shape != index.shape:
        raise damaged("its index names a bin twice")
    arrays = {key: np.asarray(storage[key], np.float64) for key in keys}
    if any(array.shape != index.shape[1:] for array in arrays.values()):
        raise damaged("its index and its values differ in length")
    sparse = {**histogram, "storage": {"type": storage["type"], "index": index, **arrays}}
    dense: Mapping[str, Any] = from_sparse(sparse)["storage"]
    return dense


def _size(axis: Mapping[str, Any]) -> int:
    match axis["type"]:
        case "regular":
            return operator.index(axis["bins"])
        case "variable":
            return len(axis["edges"]) - 1
        case "category_str" | "category_int":
            return len(axis["categories"])
        case "boolean":
            return 2
    raise damaged(f"it has an axis of the unknown type {axis['type']!r}")


def _axis(axis: Mapping[str, Any]) -> Axis:
    size = _size(axis)
    fields: dict[str, Any] = {"name": _text(axis, "name"), "title": _text(axis, "label")}
    if axis["type"] == "boolean":
        return Axis(np.arange(3.0), "integer", **fields)
    if axis["type"].startswith("category"):
        labels = tuple(
            label if isinstance(label, str) else operator.index(label)
            for label in axis["categories"]
        )
        edges = np.arange(size + 1.0)
        return Axis(edges, "category", labels, overflow=bool(axis["flow"]), **fields)
    if axis["type"] == "regular":
        with np.errstate(all="ignore"):
            edges = np.linspace(float(axis["lower"]), float(axis["upper"]), size + 1)
    else:
        edges = as_floats(axis["edges"], "edges")
    rising, falling = edges[1:] > edges[:-1], edges[1:] < edges[:-1]
    if size < 1 or edges.ndim != 1 or not (rising.all() or falling.all()):
        raise damaged("the edges of an axis neither rise nor fall")
    original_type = axis.get("writer_info", {}).get("boost-histogram", {}).get("orig_type")
    kind: Any = "integer" if original_type == "Integer" else "continuous"
    underflow, overflow = bool(axis["underflow"]), bool(axis["overflow"])
    return Axis(edges, kind, underflow=underflow, overflow=overflow, **fields)


def _text(holder: Mapping[str, Any], key: str) -> str:
    value = metadata(holder, key)
    return value if isinstance(value, str) else ""


def from_plottable(obj: Any) -> Binned | None:
    """Convert an object that follows the plottable protocol, which knows no flow bins."""
    if not all(hasattr(obj, name) for name in ("axes", "kind", "values", "variances")):
        return None
    if obj.kind not in ("COUNT", "MEAN"):
        raise InputError(f"A histogram of kind {obj.kind!r} can't be tested. Pass it as a Binned.")
    axes = tuple(map(_plottable_axis, obj.axes))
    shape = tuple(axis.size for axis in axes)
    values = as_floats(obj.values(), "values()", shape)
    recorded = obj.variances()
    variances = None if recorded is None else as_floats(recorded, "variances()", shape)
    fields: dict[str, Any] = {
        "axes": axes,
        "name": text_attribute(obj, "name"),
        "title": text_attribute(obj, "label"),
    }
    if obj.kind == "COUNT":
        # Variances that merely repeat the contents were assumed, not recorded.
        assumed = variances is not None and np.array_equal(values, variances)
        sumw2 = None if assumed else variances
        return assemble(sumw=values, sumw2=sumw2, variances_lost=recorded is None, **fields)
    if variances is None:
        raise InputError("The profile has no variances. Give its errors with Binned.means.")
    counts = obj.counts()
    if counts is None:
        return assemble(sumw=values, sumw2=variances, kind="means", notes=(NO_COUNTS,), **fields)
    # In the protocol, variances() is that of the samples, and is undefined for one entry.
    entries = as_floats(counts, "counts()", shape)
    return profile(values, np.where(entries > 1, variances, 0), entries, **fields)


def _plottable_axis(axis: Any) -> Axis:
    bins = [axis[index] for index in range(len(axis))]
    name, title = text_attribute(axis, "name"), text_attribute(axis, "label")
    if not axis.traits.discrete:
        edges = as_floats([*(low for low, _ in bins), bins[-1][1]], "The axis")
        return Axis(edges, name=name, title=title)
    labels = tuple(label if isinstance(label, str) else int(label) for label in bins)
    return Axis(np.arange(len(bins) + 1.0), "category", labels, name=name, title=title)
