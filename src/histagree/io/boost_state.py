"""A short cut to small boost histograms with axes that were seen before.

Their views and axes cost as much as the whole test, while the state that they pickle costs next
to nothing. It ends with a copy of the contents, and all before that describes the axes and the
storage. This format is the library's own, so a layout is only used once it has given the same
contents as the public interface.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned

MOST_BINS, MOST_LAYOUTS = 10_000, 64

_PLAIN = {int, float}
_layouts: dict[Hashable, tuple[Axis, ...]] = {}


def read(histogram: Any) -> tuple[tuple[Axis, ...], Array, Array | None] | None:
    """The axes, `sumw` and `sumw2`, if the layout has been learnt."""
    key, cells = _state(histogram)
    axes = _layouts.get(key)
    return None if axes is None else (axes, *_split(cells, axes[0].extent))


def learn(histogram: Any, binned: Binned) -> None:
    """Remember the layout of a histogram that was read in the usual way."""
    key, cells = _state(histogram)
    if key is None or binned.kind != "events" or not isinstance(cells, np.ndarray):
        return
    given = [array for array in (binned.sumw, binned.sumw2) if array is not None]
    if cells.dtype == np.float64 and np.array_equal(cells, np.ravel(given, "F")) and cells.any():
        if len(_layouts) >= MOST_LAYOUTS:
            _layouts.clear()
        _layouts[key] = binned.axes


def _state(histogram: Any) -> tuple[Any, Any]:
    try:
        core = histogram._hist
        if len(histogram.axes) != 1 or core.size() > MOST_BINS:
            return None, None
        *layout, cells = core.__getstate__()
        key = type(histogram), type(core), *[i if type(i) in _PLAIN else _frozen(i) for i in layout]
        hash(key)
    except (AttributeError, TypeError, ValueError):
        return None, None
    return key, cells


def _frozen(item: Any) -> Any:
    if isinstance(item, dict):
        return tuple(item.items())
    return item.tobytes() if isinstance(item, np.ndarray) else item


def _split(cells: Array, bins: int) -> tuple[Array, Array | None]:
    return (cells, None) if len(cells) == bins else (cells[::2].copy(), cells[1::2].copy())
