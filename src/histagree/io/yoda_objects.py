"""One object of a YODA file as a `Binned`: a histogram, profile, counter, scatter or estimate.

Its text is a `Block`: annotations, a line ``---``, and a table with a row for each bin or point.
A `Grid` gives the axes, and the bin of each row. Version 3 of the format lists the edges above
the table; in version 2, and in scatters, each row has its own. Histograms and profiles become
events and means, and all else a measurement per unit of bin width.
"""

from __future__ import annotations

import math
import re
import textwrap
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from histagree.io.unreadable import Unreadable, check_bins, damaged
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, Indices, assemble, profile, ratio
from histagree.records.diagnostic import Diagnostic
from histagree.records.measurements import TEXT_ROUNDING, measurement

ABSENT = "---"
"""It ends the annotations, and in a table it stands for an error that a bin doesn't have."""

_LIST = re.compile(r"(Edges\(A\d+\)|MaskedBins|ErrorLabels):\s*\[(.*)\]\s*(?:#.*)?")
_QUOTED = re.compile(r'\s*"((?:[^"\\]|\\.)*)"\s*(?:,|$)')

Row = tuple[int, list[str]]
"""The number of a line, and its words."""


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


class Block:
    """The text between a BEGIN at `line` and its END.

    Attributes:
        annotations: Those that fit on one line.
        rows: The lines of the table.
    """

    def __init__(self, text: str, line: int) -> None:
        self.line = line
        lines = text.split("\n")
        # An annotation of several lines may hold such a line too, but the table never does.
        ends = [i for i, content in enumerate(lines) if _without_comment(content) == ABSENT]
        if not ends:
            raise self.damaged(f"has no line {ABSENT} after its annotations")
        table_start = ends[-1] + 1
        head = textwrap.dedent("\n".join(lines[: ends[-1]]))
        pairs = (content.partition(":") for content in head.split("\n"))
        self.annotations = {key: value.strip() for key, _, value in pairs}
        self.rows: list[Row] = []
        self._lists: dict[str, tuple[int, str]] = {}
        for number, content in enumerate(lines[table_start:], line + table_start):
            match = _LIST.fullmatch(content.strip())
            words = _without_comment(content).split()
            if match:
                key, items = match.groups()
                self._lists[key] = number, items.strip()
            elif words:
                self.rows.append((number, words))

    def damaged(self, what: str) -> Unreadable:
        return damaged(f"the object at line {self.line} {what}")

    def text(self, key: str) -> str:
        """An annotation, without YAML's quotes. Its ``~`` stands for nothing."""
        value = self.annotations.get(key, "")
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            escaped = "'" if value[0] == "'" else "\\"  # YAML writes this one twice.
            return value[1:-1].replace(escaped + escaped, escaped)
        return "" if value in ("~", "|", "|-", ">", ">-") else value

    def numbers(self, key: str) -> Array:
        """A list of numbers, which is empty if it is absent."""
        line, text = self._lists.get(key, (0, ""))
        words = text.split(",") if text else []
        return _table([(line, words)], len(words)).ravel()

    def strings(self, key: str) -> list[str]:
        """A list of quoted strings, which is empty if it is absent."""
        line, text = self._lists.get(key, (0, ""))
        strings, position = [], 0
        while position < len(text):
            quoted = _QUOTED.match(text, position)
            if not quoted:
                raise damaged(f"line {line} is no list of quoted strings")
            strings.append(re.sub(r"\\(.)", r"\1", quoted[1]))
            position = quoted.end()
        return strings


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()


class Grid(NamedTuple):
    """Some axes, and for each row of a table its place along each."""

    axes: tuple[Axis, ...]
    places: tuple[Indices, ...]

    def filled(self, column: Array) -> Array:
        """One column of the table on the axes, with 0 in their gaps."""
        array = np.zeros([axis.extent for axis in self.axes])
        array[self.places] = column
        return array


def to_binned(classname: str, version: int, block: Block) -> Binned:
    """Convert one object, or raise `Unreadable`."""
    match = _CLASS.fullmatch(classname)
    family = match and (match["family"] or match["binned"] or "COUNTER")
    if not match or (match["count"] == "0" and family != "ESTIMATE"):
        raise Unreadable(f"at line {block.line} is a {classname[:60]}, which can't be compared.")
    # A letter for each axis, as `_listed_grid` takes them.
    types = (match["types"] or "").replace(",", "") or "D" * int(match["count"] or 0)
    with np.errstate(all="ignore"):  # What isn't finite is refused when it is compared.
        if family == "COUNTER":
            sumw, sumw2, _ = _table(block.rows, 3).T
            binned = _measurement(_unbinned(block, 1), sumw, np.sqrt(sumw2), np.sqrt(sumw2))
        elif family == "SCATTER":
            binned = _scatter(block, len(types))
        elif family == "ESTIMATE":
            binned = _estimate(block, types)
        else:
            read = _sums_of_version_2 if version == 2 else _sums_of_version_3
            is_profile = family == "PROFILE"
            grid, sums = read(block, types, is_profile)
            binned = _profile(grid, sums) if is_profile else _histogram(grid, sums)
    titles = [block.text(f"{letter}Label") for letter in "XYZ"] + [""] * len(binned.axes)
    axes = tuple(
        replace(axis, title=title) for axis, title in zip(binned.axes, titles, strict=False)
    )
    return binned.replace(axes=axes, title=block.text("Title"))


def _sums_of_version_3(block: Block, types: str, is_profile: bool) -> tuple[Grid, Array]:
    """The columns are Σw, Σw², Σwx and Σwx² for each variable, Σwxy for each two, and entries."""
    count = len(types) + is_profile
    grid = _listed_grid(block, types)
    sums = _table(block.rows, 3 + 2 * count + count * (count - 1) // 2)
    sums[_masked(block)] = 0
    return grid, sums


def _sums_of_version_2(block: Block, types: str, is_profile: bool) -> tuple[Grid, Array]:
    """A row begins with its bin's edges, or twice with its name. Only 1-D has flow bins."""
    if types not in ("D", "DD"):
        raise block.damaged("is of a class that version 2 doesn't have")
    edges, columns = 2 * len(types), 2 + 3 * len(types) + 2 * is_profile
    named = {words[0]: (line, words[2:]) for line, words in block.rows if words[0] in _FLOW}
    bins = [(line, words) for line, words in block.rows if words[0] not in ("Total", *_FLOW)]
    numbers = _table(bins, edges + columns)
    grid = _grid_of_bins(block, numbers[:, :edges])
    if types == "DD":
        return grid, numbers[:, edges:]
    if len(named) < len(_FLOW):
        raise block.damaged("lacks its Underflow or its Overflow")
    axis = replace(grid.axes[0], underflow=True, overflow=True)
    flow = _table([named[name] for name in _FLOW], columns)
    places = np.append(grid.places[0] + 1, [0, axis.size + 1])
    return Grid((axis,), (places,)), np.vstack([numbers[:, edges:], flow])


def _histogram(grid: Grid, sums: Array) -> Binned:
    sumw, sumw2, *_ = sums.T
    return assemble(sumw=grid.filled(sumw), sumw2=grid.filled(sumw2), axes=grid.axes)


def _profile(grid: Grid, sums: Array) -> Binned:
    """Means from the columns Σw, Σw², Σwx and Σwx² for each axis, and then Σwy and Σwy².

    The spread is the difference of two numbers with 7 digits each, and may be lost in them.
    """
    y_column = 2 + 2 * len(grid.axes)
    sumw, sumw2, sumwy, sumwy2 = (grid.filled(sums[:, i]) for i in (0, 1, y_column, y_column + 1))
    mean, square = ratio(sumwy, sumw), ratio(sumwy2, sumw)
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
    numbers = _table(block.rows, 3 * dimensions)
    if not len(numbers):
        grid = Grid((Axis(np.arange(2.0), "index"),), (np.zeros(0, np.intp),))
    elif dimensions == 1:
        grid = _unbinned(block, len(numbers))
    else:
        grid = _grid_of_points(block, numbers[:, :-3])
    values, below, above = numbers.T[-3:]
    return _measurement(grid, values, np.abs(below), np.abs(above))


def _estimate(block: Block, types: str) -> Binned:
    """The columns are the value, and how each source of error shifts it down and up.

    A source without a name is the total. Where there is none, the others add in quadrature.
    """
    grid = _listed_grid(block, types) if types else _unbinned(block, 1)
    sources = block.strings("ErrorLabels")
    rows = [
        (line, [value, *("0" if error == ABSENT else error for error in errors)])
        for line, (value, *errors) in block.rows
    ]
    numbers = _table(rows, 1 + 2 * len(sources))
    shifts = numbers[:, 1:].reshape(len(rows), len(sources), 2)
    if "" in sources:
        total = sources.index("")
        has_total = [words[1 + 2 * total] != ABSENT for _, words in block.rows]
        shifts[np.outer(has_total, np.arange(len(sources)) != total)] = 0
    below = np.linalg.norm((-shifts).max(axis=2, initial=0), axis=1)
    above = np.linalg.norm(shifts.max(axis=2, initial=0), axis=1)
    numbers[_masked(block)] = np.nan
    return _measurement(grid, numbers[:, 0], below, above)


def _measurement(grid: Grid, values: Array, below: Array, above: Array) -> Binned:
    """YODA writes NaN for a bin without a value. Flow bins are kept only if one has a value."""
    known = ~np.isnan(values + below + above)
    arrays = [grid.filled(np.where(known, column, 0)) for column in (values, below, above, known)]
    axes, inner = grid.axes, tuple(axis.inner for axis in grid.axes)
    if arrays[-1][inner].sum() == known.sum():
        axes = tuple(replace(axis, underflow=False, overflow=False) for axis in axes)
        arrays = [array[inner].copy() for array in arrays]
    values, below, above, measured = arrays
    gaps = None if measured.all() else measured
    return measurement(values, (below, above), axes=axes, measured=gaps, density=True)


def _masked(block: Block) -> list[int]:
    rows = block.numbers("MaskedBins")
    if not np.isin(rows, np.arange(len(block.rows))).all():
        raise block.damaged("masks a bin that it doesn't have")
    return [int(row) for row in rows]


def _table(rows: list[Row], columns: int) -> Array:
    """Rows of so many numbers each."""
    numbers = []
    for line, words in rows:
        if len(words) != columns:
            raise damaged(f"line {line} has {len(words)} columns, where {columns} belong")
        try:
            numbers.append(list(map(float, words)))
        except ValueError as error:
            raise damaged(f"in line {line}, {str(error)[:90]}") from None
    return np.array(numbers).reshape(len(rows), columns)


def _unbinned(block: Block, count: int) -> Grid:
    if len(block.rows) != count:
        raise block.damaged(f"has {len(block.rows)} rows, where {count} belongs")
    return Grid((Axis(np.arange(count + 1.0), "index"),), (np.arange(count),))


def _listed_grid(block: Block, types: str) -> Grid:
    """Axes of version 3, each of the type D for edges, I for integers or S for strings.

    The first axis runs fastest through the rows. Where there are labels, the first bin takes all
    that has none of them: for us, that is the overflow.
    """
    axes = tuple(
        _listed_axis(block, f"Edges(A{i})", axis_type) for i, axis_type in enumerate(types, 1)
    )
    shape = [axis.extent for axis in axes]
    if math.prod(shape) != len(block.rows):
        raise block.damaged(f"has {len(block.rows)} rows, but {math.prod(shape)} bins with flow")
    check_bins(len(block.rows))
    places = np.unravel_index(np.arange(len(block.rows)), shape, order="F")
    return Grid(
        axes, tuple(place - (not axis.underflow) for place, axis in zip(places, axes, strict=True))
    )


def _listed_axis(block: Block, key: str, axis_type: str) -> Axis:
    if axis_type == "D":
        edges = block.numbers(key)
        if len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
            raise block.damaged(f"has no rising {key}")
        return Axis(edges, underflow=True, overflow=True)
    if axis_type == "S":
        names = tuple(block.strings(key))
        return Axis(np.arange(len(names) + 1.0), "category", names, overflow=True)
    values = block.numbers(key)
    if not (np.isfinite(values) & (values == np.rint(values))).all():
        raise block.damaged(f"has fractions in {key}")
    if len(values) and (np.diff(values) == 1).all():
        return Axis(np.append(values, values[-1] + 1), "integer", overflow=True)
    return Axis(np.arange(len(values) + 1.0), "category", tuple(map(int, values)), overflow=True)


def _grid_of_bins(block: Block, limits: Array) -> Grid:
    """Axes from the columns low, high, low, high, ... of a histogram of version 2."""
    tilings = [_tiled(low, high) for low, high in zip(limits.T[::2], limits.T[1::2], strict=True)]
    if not len(limits) or None in tilings:
        raise block.damaged("has no bins, or bins that overlap or form no grid")
    return _grid(block, [tiling for tiling in tilings if tiling])


def _grid_of_points(block: Block, coordinates: Array) -> Grid:
    """Axes from the columns x, below, above, y, ... of a scatter: bins, or else bare points."""
    if not np.isfinite(coordinates).all():
        raise block.damaged("has a point at no finite place")
    placings = []
    for x, below, above in coordinates.T.reshape(-1, 3, len(coordinates)):
        tiled = _tiled(x - np.abs(below), x + np.abs(above))
        if coordinates.shape[1] > 3:
            values, places = np.unique(x, return_inverse=True)
            placings.append(tiled or (Axis.at_points(values), places))
        elif tiled and len(np.unique(tiled[1])) == len(x):
            placings.append(tiled)
        else:
            order = np.argsort(x, kind="stable")
            placings.append((Axis.at_points(x[order]), np.argsort(order)))
    return _grid(block, placings)


def _tiled(low: Array, high: Array) -> tuple[Axis, Indices] | None:
    """An axis with each interval as a bin, and one for each gap. `None` if any overlap."""
    if not len(low) or not (high > low).all():
        return None
    intervals, which = np.unique(np.column_stack([low, high]), axis=0, return_inverse=True)
    low, high = intervals.T
    size, width = np.abs(np.nan_to_num(intervals, posinf=0, neginf=0)).max(axis=1), high - low
    rounding = TEXT_ROUNDING * np.maximum(size[1:], size[:-1])
    slack = np.minimum(rounding, 0.1 * np.minimum(width[1:], width[:-1]))
    gap = low[1:] - high[:-1]
    if not (gap >= -slack).all():
        return None
    ends = np.append(gap > slack, True)
    edges = intervals[np.column_stack([np.ones(len(low), bool), ends])]
    return Axis(edges), np.searchsorted(edges, low)[which.ravel()]


def _grid(block: Block, placings: list[tuple[Axis, Indices]]) -> Grid:
    """A grid from each axis with the rows' places along it."""
    axes, places = zip(*placings, strict=True)
    rows, bins = len(places[0]), math.prod(axis.size for axis in axes)
    check_bins(bins)
    if bins > max(100 * rows, 10_000):
        raise Unreadable(f"at line {block.line} has points that lie on no grid. Put them in bins.")
    if len(np.unique(np.ravel_multi_index(places, [axis.size for axis in axes]))) < rows:
        raise block.damaged("has two rows for one bin")
    return Grid(axes, places)
