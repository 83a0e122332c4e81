"""From what a scan found in one row, to the `Window`s and `Trend`s of a result."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from histagree.comparison.selection import Selection
from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.window import OVERALL, Trend, Window
from histagree.stats.outcome import Outcome, Region
from histagree.stats.scan.locating import with_changes

Holds = Literal["counts", "weights", "estimates"]
SHORT = 20
"""The longest title that can stand for an axis in a sentence."""


def windows_of(outcome: Outcome, row: int, selection: Selection, unit: float) -> tuple[Window, ...]:
    """The windows that stand out. The kernel got the first histogram divided by `unit`."""
    regions = outcome.windows(row)
    if not regions:
        return ()
    regions = with_changes(regions, outcome.samples, row, scale=outcome.scale.item(row))
    letter = outcome.samples.weighting[0]
    holds: Holds = (
        "estimates" if letter == "E" else "counts" if (letter, unit) == ("U", 1) else "weights"
    )
    return tuple(_window(region, selection, unit, holds) for region in regions)


def trends_of(outcome: Outcome, row: int, selection: Selection) -> tuple[Trend, ...]:
    """The slow trends that stand out."""
    axes = selection.axes
    drifts = outcome.trends(row, lambda axis: _centres(axes[axis])[selection.box[axis]])
    if not drifts:  # As in nearly all rows.
        return ()
    return tuple(
        Trend(**drift._asdict(), along=_name(axes, drift.axis) if len(axes) > 1 else "")
        for drift in drifts
    )


def _window(region: Region, selection: Selection, unit: float, holds: Holds) -> Window:
    axes, spans, box = selection.axes, [], []
    for axis, part, (low, high) in zip(axes, selection.box, region.box, strict=True):
        first = part.start - axis.underflow  # The underflow is bin −1.
        spans.append((first + low, first + high))
        first += axis.underflow and selection.flow
        box.append((first + low, first + high))
    pairs = tuple(map(_range, axes, spans))
    partial = [pair != (0, bins) for pair, bins in zip(region.box, selection.shape, strict=True)]
    return Window(
        range=pairs if len(axes) > 1 else pairs[0],
        observed=region.observed * unit,
        expected=region.expected * unit,
        local_pvalue=float(np.exp(region.log_local_pvalue)),
        pvalue=float(np.exp(region.log_pvalue)),
        box=tuple(box),
        place=_place(axes, spans, partial),
        holds=holds,
        change=region.change,
        dead=region.dead,
    )


def _range(axis: Axis, span: tuple[int, int]) -> tuple[float, float] | None:
    if not axis.ordered:
        return None
    beyond = math.copysign(math.inf, axis.edges[-1] - axis.edges[0])
    ends = [-beyond if i < 0 else beyond if i > axis.size else float(axis.edges[i]) for i in span]
    return min(ends), max(ends)


def _place(axes: tuple[Axis, ...], spans: list[tuple[int, int]], partial: list[bool]) -> str:
    """Axes that the window spans whole are not mentioned."""
    if not any(partial):
        return OVERALL
    if len(axes) == 1:
        return _along(axes[0], *spans[0])
    named = (
        f"{_name(axes, i)} {_along(axes[i], *spans[i])}" for i in np.flatnonzero(partial).tolist()
    )
    return "with " + " and ".join(named)


def _along(axis: Axis, low: int, high: int) -> str:
    """Name the bins from `low` up to `high` of one axis."""
    if not 0 <= low < axis.size:
        return "in the underflow" if low < 0 else "in the overflow"
    if axis.kind == "sparse":
        return f"in {axis.describe(low)}"
    labels = (None, None) if axis.labels is None else (axis.labels[low], axis.labels[high - 1])
    if None not in labels:
        first, last = (f"'{label}'" for label in labels)
        return f"in {first}" if high - low == 1 else f"from {first} to {last}"
    if axis.kind == "index":
        return f"in bin {low}" if high - low == 1 else f"in bins {low} to {high - 1}"
    if axis.kind in ("integer", "points"):
        first, last = _numbers(*_centres(axis)[[low + axis.underflow, high - 1 + axis.underflow]])
        return f"at {first}" if high - low == 1 else f"from {first} to {last}"
    return "from {} to {}".format(*_numbers(*sorted(axis.edges[[low, high]])))


def _numbers(low: float, high: float) -> tuple[str, str]:
    """With the digits that tell them apart well, and without the rounding error of a zero."""
    size, gap = max(abs(low), abs(high)), abs(high - low)
    digits = min(max(4, math.ceil(math.log10(size / gap)) + 2), 17) if gap else 9

    def written(x: float) -> str:
        whole = len(f"{abs(x):.0f}") if abs(x) < 1e7 else 0
        return f"{0 if abs(x) < 1e-9 * gap else x:.{max(digits, whole)}g}"

    return written(low), written(high)


def _name(axes: tuple[Axis, ...], number: int) -> str:
    """ROOT's axes have no names, so a short title serves, if no other axis has it too."""
    axis, titles = axes[number], [other.title for other in axes]
    telling = titles.count(axis.title) == 1 and axis.title != f"Axis {number}"  # hist's default
    title = axis.title if telling and len(axis.title) <= SHORT else ""
    return axis.name or title or ("xyz"[number] if len(axes) <= 3 else f"axis {number}")


def _centres(axis: Axis) -> Array:
    """The coordinate of each bin, and NaN for the flow bins."""
    if axis.points is not None:
        centres = axis.points
    elif axis.kind in ("integer", "index"):
        centres = axis.edges[:-1]
    else:
        centres = (axis.edges[:-1] + axis.edges[1:]) / 2
    return np.pad(centres, (int(axis.underflow), int(axis.overflow)), constant_values=np.nan)
