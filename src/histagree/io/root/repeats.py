"""A device for speed: reading a ``TH1`` that is laid out as an earlier one was.

Most histograms of a file differ from another only in their names and numbers. If the bytes between
those are the same, so are the axes and the places of the arrays. `direct` is its plain twin.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

import numpy as np

from histagree.io.root import direct
from histagree.io.root.stored import Stored, StoredAxis
from histagree.io.root.wire import Record, skip
from histagree.io.unreadable import decode

MOST_LAYOUTS = 256
_NAME = 28  # After the headers of TH1D, TH1 and TNamed, and a TObject.
_heads = struct.Struct(">I2xIHI8xI").unpack_from  # Three lengths, TH1's version, and fBits.
_totals = struct.Struct(">4x3d").unpack_from
_TOTALS_SIZE = 68
_IS_REFERENCED, _HAS_COUNT = 1 << 4, 0x40000000
_DOUBLE = np.dtype(">f8")


class KnownLayout(NamedTuple):
    """The bytes after a title that are no numbers of the histogram's own, and what they mean."""

    heads: tuple[int, int, int]
    """TH1's version, and the bytes of the record that lie outside TH1D and outside TH1."""
    before: bytes
    """The attributes and the axes."""
    counts: bytes
    """The lengths of ``fContour`` and ``fSumw2``."""
    after: bytes
    """From the end of ``fSumw2`` to the first of the contents."""
    axes: tuple[StoredAxis, ...]
    dtype: np.dtype[Any]
    cells: int
    has_sumw2: bool


class Repeats:
    """The layouts that one file has shown, by class and by length."""

    def __init__(self) -> None:
        self._layouts: dict[tuple[str, int], KnownLayout] = {}

    def read(self, record: Record, classname: str) -> Stored:
        """Read a key's own ``TH1C`` to ``TH1D``, or raise one of `wire.MALFORMED`."""
        data = record.data
        outer, inner, version, named, bits = _heads(data)
        title = _NAME + 1 + data[_NAME]
        start, size = title + 1 + data[title], len(data)
        if bits & _IS_REFERENCED or start != named - _HAS_COUNT + 16:  # Or a name is long.
            return direct.histogram_at(record, 0, classname)
        heads = version, size - outer, size - inner
        layout = self._layouts.get((classname, size - start))
        if layout is not None:
            known, before, counts, after, axes, dtype, cells, has_sumw2 = layout
            totals = start + len(before)
            squares, contents = totals + _TOTALS_SIZE + 8, size - cells * dtype.itemsize
            if (
                heads == known
                and data.startswith(before, start)
                and data.startswith(counts, squares - 8)
                and data.startswith(after, contents - len(after))
            ):
                return Stored(
                    decode(data[title + 1 : start]),
                    axes,
                    np.frombuffer(data, dtype, cells, contents),
                    np.frombuffer(data, _DOUBLE, cells, squares) if has_sumw2 else None,
                    *_totals(data, totals),
                )
        stored = direct.histogram_at(record, 0, classname)
        self._learn(data, classname, start, heads, stored)
        return stored

    def _learn(
        self, data: bytes, classname: str, start: int, heads: tuple[int, int, int], stored: Stored
    ) -> None:
        totals, cells = skip(data, skip(data, start, 3) + 4, 3), len(stored.contents)
        squares, has_sumw2 = totals + _TOTALS_SIZE + 8, stored.sumw2 is not None
        counts = data[squares - 8 : squares]
        is_plain = counts == (cells * has_sumw2).to_bytes(8, "big") and skip(data, 0) == len(data)
        # Labels are behind pointers, whose meaning depends on the bytes around them.
        if is_plain and stored.buffer is None and not stored.axes[0].labels and cells < 10_000:
            if len(self._layouts) >= MOST_LAYOUTS:
                self._layouts.clear()
            after = data[squares + 8 * cells * has_sumw2 : len(data) - stored.contents.nbytes]
            self._layouts[classname, len(data) - start] = KnownLayout(
                heads,
                data[start:totals],
                counts,
                after,
                stored.axes,
                stored.contents.dtype,
                cells,
                has_sumw2,
            )
