"""Histograms, profiles, counters, scatters and estimates of YODA's, as `Binned`."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from histagree.adapters.measurements import TEXT_ROUNDING, measurement
from histagree.io.unreadable import Unreadable
from histagree.readers import yoda_axes
from histagree.readers.yoda_axes import Grid
from histagree.readers.yoda_text import ABSENT, Block, table
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, altered, assemble, profile, ratio
from histagree.records.diagnostic import Diagnostic

_CLASS = re.compile(
    r"COUNTER|(?P<family>HISTO|PROFILE|SCATTER|ESTIMATE)(?P<count>\d)D"
    r"|BINNED(?P<binned>HISTO|PROFILE|ESTIMATE)<(?P<types>[DIS](?:,[DIS]){0,8})>"
)
_FLOW = ("Underflow", "Overflow")

SPREAD_LOST = Diagnostic(
    "spread-lost",
    "{name} has bins whose spread is too small beside their mean for the 7 digits of a YODA "
    "file, so their errors are unknown. If the entries do vary, subtract a constant from them.",
    severity="invalid",
)


def to_binned(classname: str, version: int, block: Block) -> Binned:
    """Convert one object, or raise `Unreadable`."""
    match = _CLASS.fullmatch(classname)
    family = match and (match["family"] or match["binned"] or "COUNTER")
    if not match or (match["count"] == "0" and family != "ESTIMATE"):
        raise Unreadable(f"at line {block.line} is a {classname[:60]}, which can't be compared.")
    types = (match["types"] or "").replace(",", "") or "D" * int(match["count"] or 0)
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        if family == "COUNTER":
            sumw, sumw2, _ = table(block.rows, 3).T
            binned = _measurement(_unbinned(block, 1), sumw, np.sqrt(sumw2), np.sqrt(sumw2))
        elif family == "SCATTER":
            binned = _scatter(block, len(types))
        elif family == "ESTIMATE":
            binned = _estimate(block, types)
        else:
            read = _sums_of_version_2 if version == 2 else _sums_of_version_3
            binned = _histogram(*read(block, types, family == "PROFILE"), family == "PROFILE")
    titles = [block.text(f"{letter}Label") for letter in "XYZ"] + [""] * len(binned.axes)
    axes = tuple(replace(a, title=title) for a, title in zip(binned.axes, titles, strict=False))
    return altered(binned, axes=axes, title=block.text("Title"))


def _sums_of_version_3(block: Block, types: str, is_profile: bool) -> tuple[Grid, Array]:
    """The columns are Σw, Σw², Σwx and Σwx² for each variable, Σwxy for each two, and entries."""
    count = len(types) + is_profile
    grid = yoda_axes.listed(block, types)
    sums = table(block.rows, 3 + 2 * count + count * (count - 1) // 2)
    sums[_masked(block)] = 0
    return grid, sums


def _sums_of_version_2(block: Block, types: str, is_profile: bool) -> tuple[Grid, Array]:
    """A row begins with its bin's edges, or twice with its name. Only 1-D has flow bins."""
    if types not in ("D", "DD"):
        raise block.damaged("is of a class that version 2 doesn't have")
    edges, columns = 2 * len(types), 2 + 3 * len(types) + 2 * is_profile
    named = {words[0]: (line, words[2:]) for line, words in block.rows if words[0] in _FLOW}
    bins = [row for row in block.rows if row[1][0] not in ("Total", *_FLOW)]
    numbers = table(bins, edges + columns)
    grid = yoda_axes.of_bins(block, numbers[:, :edges])
    if types == "DD":
        return grid, numbers[:, edges:]
    if len(named) < len(_FLOW):
        raise block.damaged("lacks its Underflow or its Overflow")
    axis = replace(grid.axes[0], underflow=True, overflow=True)
    flow = table([named[name] for name in _FLOW], columns)
    places = np.append(grid.places[0] + 1, [0, axis.size + 1])
    return Grid((axis,), (places,)), np.vstack([numbers[:, edges:], flow])


def _histogram(grid: Grid, sums: Array, is_profile: bool) -> Binned:
    sumw, sumw2 = map(grid.filled, sums.T[:2])
    if not is_profile:
        return assemble(sumw=sumw, sumw2=sumw2, axes=grid.axes)
    at = 2 + 2 * len(grid.axes)
    mean, square = (ratio(grid.filled(column), sumw) for column in sums.T[at : at + 2])
    spread = square - mean**2
    # A bin of one small whole number, as in a profile of 0 and 1, has no spread to lose.
    noise = np.abs(spread) < TEXT_ROUNDING * square
    whole = np.rint(mean)
    constant = noise & (np.abs(mean) < 100) & (np.abs(mean - whole) <= TEXT_ROUNDING * np.abs(mean))
    several = sumw**2 > 1.5 * sumw2
    inner = tuple(axis.inner for axis in grid.axes)
    notes = (SPREAD_LOST,) if (noise & several & ~constant)[inner].any() else ()
    mean, spread = np.where(constant, whole, mean), np.where(constant, 0, spread)
    # Seven digits can leave one entry looking like a little more.
    sumw2 = np.where(np.abs(sumw**2 - sumw2) < TEXT_ROUNDING * sumw2, sumw**2, sumw2)
    weighted = None if np.array_equal(sumw, sumw2) else sumw2
    return profile(mean, spread, sumw, weighted, axes=grid.axes, notes=notes)


def _scatter(block: Block, dimensions: int) -> Binned:
    """The columns are a value, its error below and its error above, for each dimension."""
    numbers = table(block.rows, 3 * dimensions)
    if not len(numbers):
        grid = Grid((Axis(np.arange(2.0), "index"),), (np.zeros(0, np.intp),))
    elif dimensions == 1:
        grid = _unbinned(block, len(numbers))
    else:
        grid = yoda_axes.of_points(block, numbers[:, :-3])
    values, below, above = numbers.T[-3:]
    return _measurement(grid, values, np.abs(below), np.abs(above))


def _estimate(block: Block, types: str) -> Binned:
    """The columns are the value, and how each source of error shifts it down and up.

    A source without a name is the total. Where there is none, the others add in quadrature.
    """
    grid = yoda_axes.listed(block, types) if types else _unbinned(block, 1)
    sources = block.strings("ErrorLabels")
    rows = [
        (n, words[:1] + ["0" if w == ABSENT else w for w in words[1:]]) for n, words in block.rows
    ]
    numbers = table(rows, 1 + 2 * len(sources))
    shifts = numbers[:, 1:].reshape(len(rows), len(sources), 2)
    if "" in sources:
        total = sources.index("")
        has_total = [words[1 + 2 * total] != ABSENT for _, words in block.rows]
        shifts[np.outer(has_total, np.arange(len(sources)) != total)] = 0
    below, above = (np.linalg.norm((s * shifts).max(axis=2, initial=0), axis=1) for s in (-1, 1))
    numbers[_masked(block)] = np.nan
    return _measurement(grid, numbers[:, 0], below, above)


def _unbinned(block: Block, count: int) -> Grid:
    if len(block.rows) != count:
        raise block.damaged(f"has {len(block.rows)} rows, where {count} belongs")
    return Grid((Axis(np.arange(count + 1.0), "index"),), (np.arange(count),))


def _masked(block: Block) -> list[int]:
    rows = block.numbers("MaskedBins")
    if not np.isin(rows, np.arange(len(block.rows))).all():
        raise block.damaged("masks a bin that it doesn't have")
    return [int(row) for row in rows]


def _measurement(grid: Grid, values: Array, below: Array, above: Array) -> Binned:
    """YODA writes NaN for a bin without a value. Flow bins are kept only if one has a value."""
    known = ~np.isnan(values + below + above)
    arrays = [grid.filled(np.where(known, one, 0)) for one in (values, below, above, known)]
    axes, inner = grid.axes, tuple(axis.inner for axis in grid.axes)
    if arrays[-1][inner].sum() == known.sum():
        axes = tuple(replace(axis, underflow=False, overflow=False) for axis in axes)
        arrays = [array[inner].copy() for array in arrays]
    values, below, above, measured = arrays
    gaps = None if measured.all() else measured
    return measurement(values, (below, above), axes=axes, measured=gaps, density=True)
