"""Whether two axes have the same bins, and if they don't, what to do about it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histagree.records.axis import Axis
from histagree.records.binned import Array

FLOAT32 = 2.5e-7
"""Two roundings to single precision."""


def tolerance(edges: Array) -> Array:
    """How far each edge may be off: by rounding to float32, but by no real part of a bin."""
    size = np.where(np.isfinite(edges), np.abs(edges), 0)
    widths = np.abs(np.diff(edges))
    width = np.minimum(np.append(widths, np.inf), np.insert(widths, 0, np.inf))
    # An edge near zero inherits the rounding of the ends that it was computed from.
    inherited = np.minimum(FLOAT32 * size.max(), 1e-4 * width)
    margin: Array = np.maximum(np.minimum(FLOAT32 * size, 0.1 * width), inherited)
    return margin


def same_edges(a: Array, b: Array) -> bool:
    if len(a) != len(b):
        return False
    return not np.count_nonzero(a != b) or bool(_near(a, b, tolerance(a)).all())


def same_places(a: Axis, b: Axis) -> bool:
    """Whether a graph's points are another's, or stand for the bins of a histogram."""
    if a.size != b.size or not (a.ordered and b.ordered):
        return False
    if not a.size or (a.kind != b.kind and same_edges(a.edges, b.edges)):
        return True
    return any(same_edges(ours, theirs) for ours in _places(a) for theirs in _places(b))


def _places(axis: Axis) -> list[Array]:
    """Where the values of an axis stand. A whole number is the lower edge of its bin."""
    if axis.points is not None:
        return [axis.points]
    centres = (axis.edges[1:] + axis.edges[:-1]) / 2
    return [centres, axis.edges[:-1]] if axis.kind == "integer" else [centres]


def mismatch(a: Axis, b: Axis, names: tuple[str, str]) -> str:
    """Say how two axes differ, and how to make them agree."""
    text = f"{names[0]} has {_outline(a)}, but {names[1]} has {_outline(b)}"
    if "category" in (a.kind, b.kind):
        return f"{text}. Give both axes labels, or neither."
    if "index" in (a.kind, b.kind):
        return f"{text}. Give one number for each bin, without flow bins."
    if "points" in (a.kind, b.kind):
        if a.size == b.size:
            x, y = _places(a)[0], _places(b)[0]
            at = int(np.argmin(_near(x, y, tolerance(x))))
            text += f"; point {at} is at {x[at]:.10g} in one and {y[at]:.10g} in the other"
        return f"{text}. Give both the same x."
    if a.size == b.size:
        at = int(np.argmin(_near(a.edges, b.edges, tolerance(a.edges))))
        text += f"; edge {at} is {a.edges[at]:.10g} in one and {b.edges[at]:.10g} in the other"
    fine, coarse, name = (a, b, names[0]) if a.size > b.size else (b, a, names[1])
    return f"{text}. {_cure(fine, coarse, name)}"


def _cure(fine: Axis, coarse: Axis, name: str) -> str:
    edges, wanted = np.sort(fine.edges), np.sort(coarse.edges)
    margin = tolerance(edges)
    places = np.searchsorted(edges + margin, wanted).clip(max=fine.size)
    if not _near(edges[places], wanted, margin[places]).all():
        return "Fill both with the same edges."
    groups = np.diff(places)
    steps = []
    if groups.sum() < fine.size:
        steps.append(f"slice it to h[{places[0]}:{places[-1]}]")
    if (groups != groups[0]).any():
        sizes = groups.tolist() if len(groups) <= 30 else "..."
        steps.append(f"rebin it to the other's edges, with h[hist.rebin(groups={sizes})]")
    elif (n := groups[0]) > 1:
        steps.append(f"rebin it by {n}, with h[::hist.rebin({n})] or ROOT's Rebin({n})")
    return f"The edges of {name} include the other's: {', then '.join(steps)}."


def _near(a: Array, b: Array, margin: Array) -> NDArray[np.bool_]:
    with np.errstate(invalid="ignore"):
        near: NDArray[np.bool_] = (a == b) | (np.abs(a - b) <= margin)
    return near


def _outline(axis: Axis) -> str:
    if axis.kind == "category":
        return f"{axis.size} labelled bins"
    if axis.kind == "index":
        return f"{axis.size} bins"
    if axis.points is not None:
        span = f" from {axis.points[0]:g} to {axis.points[-1]:g}" if axis.size else ""
        return f"{axis.size} points{span}"
    return f"{axis.size} bins from {axis.edges[0]:g} to {axis.edges[-1]:g}"
