"""Whether two axes have the same bins, and if they don't, what to do about it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histagree.axis import Axis
from histagree.binned import Array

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


def mismatch(a: Axis, b: Axis, names: tuple[str, str]) -> str:
    """Say how two axes differ, and how to make them agree."""
    text = f"{names[0]} has {_outline(a)}, but {names[1]} has {_outline(b)}"
    if "category" in (a.kind, b.kind):
        return f"{text}. Give both axes labels, or neither."
    if "index" in (a.kind, b.kind):
        return f"{text}. Give one number for each bin, without flow bins."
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
    return f"{axis.size} bins from {axis.edges[0]:g} to {axis.edges[-1]:g}"
