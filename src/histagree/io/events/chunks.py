"""Reading one chunk of events: a column at a time, with the cut and the weights applied."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.io.events.dataset import Column, Dataset, Span
from histagree.io.events.options import PerEvent
from histagree.io.files import InFile, OpenFiles
from histagree.io.protocol import Reader
from histagree.io.source import LostFileError
from histagree.io.tables.table import Entries, Table, entries_of, lengths_of
from histagree.messages import option
from histagree.records.binned import Array


class Stream(NamedTuple):
    """What fills one histogram: a column, of the events that pass a cut, with their weights."""

    column: Column
    weight: PerEvent | None
    cut: PerEvent | None


class Chunk:
    """It keeps its cuts and weights, which many columns share, and no column."""

    def __init__(self, dataset: Dataset, span: Span, files: OpenFiles) -> None:
        source = span.source
        self._dataset, self._span, self._files = dataset, span, files
        self._opened: tuple[Reader, Table] | None = None
        self._label = source.file.label if isinstance(source, InFile) else dataset.label
        self._kept: dict[Any, NDArray[np.bool_]] = {}
        self._weights: dict[Any, Array] = {}

    def _table(self) -> Table:
        """It is opened again only if its file had to make room for others."""
        source = self._span.source
        if not isinstance(source, InFile):
            return source
        reader = self._files.open(source.file)
        if self._opened is None or self._opened[0] is not reader:
            self._opened = reader, self._files.table(source)
        _, table = self._opened
        if table.edges[-1] != self._span.events_in_table:
            raise LostFileError(f"{self._label} has changed since it was opened. Try again.")
        return table

    def entries(self, stream: Stream) -> Entries:
        return self._read(stream.column).of(self._passing(stream.cut))

    def weights(self, stream: Stream) -> Array | None:
        """One for each event that passes the cut."""
        if stream.weight is None:
            return None
        key = stream.weight, stream.cut
        if key not in self._weights:
            weights, kept = self._per_event("weight", stream.weight), self._passing(stream.cut)
            weights = (weights if kept is None else weights[kept]).astype(np.float64)
            if not np.isfinite(weights).all():
                raise InputError(
                    f"Some weights of {self._label} are NaN, infinite or missing. "
                    f"Repair them, or leave those events out with {option('cut')}."
                )
            self._weights[key] = weights
        return self._weights[key]

    def _passing(self, cut: PerEvent | None) -> NDArray[np.bool_] | None:
        if cut is None:
            return None
        if cut not in self._kept:
            flags = self._per_event("cut", cut)
            if flags.dtype.kind == "f":
                flags = np.nan_to_num(flags, nan=0, posinf=np.inf)  # A missing flag doesn't pass.
            if ((flags != 0) & (flags != 1)).any():
                raise InputError(
                    f"{option('cut')} must be true or false, or 1 or 0, for each event of "
                    f"{self._label}, but it is {flags[(flags != 0) & (flags != 1)][0]} for one."
                )
            self._kept[cut] = flags != 0
        return self._kept[cut]

    def _per_event(self, argument: str, given: PerEvent) -> NDArray[Any]:
        if isinstance(given, str):
            return self._read(self._dataset.column(given)).values
        return self._called(argument, given)

    def _called(self, argument: str, function: Callable[[Any], Any]) -> NDArray[Any]:
        _, start, stop, _ = self._span
        table = self._table()
        try:
            result = function(table.chunk(start, stop))
            if not hasattr(result, "layout"):
                result = np.asanyarray(result)
                result = np.broadcast_to(result, stop - start) if result.ndim == 0 else result
            values, counts = entries_of(result)
        except Exception as error:
            raise InputError(
                f"The function of {argument} failed on {self._label} with "
                f"{type(error).__name__}: {error}"
            ) from error
        if counts is not None or len(values) != stop - start or values.dtype.kind not in "biuf":
            gave = "a list for each" if counts is not None else f"{len(values):,} of {values.dtype}"
            raise InputError(
                f"The function of {argument} must give one number for each event. "
                f"For {stop - start:,} events of {self._label}, it gave {gave}."
            )
        return values

    def _read(self, column: Column) -> Entries:
        _, start, stop, _ = self._span
        table = self._table()
        try:
            array = table.array(table.leaves[column.leaf.name], start, stop)
            if len(array) != stop - start:
                raise ValueError(f"it has {len(array):,} of {stop - start:,} events")
            if column.lengths and not column.innermost:
                return Entries(lengths_of(array))
            entries = entries_of(array)
        except Exception as error:  # On bad bytes uproot and pyarrow raise nearly every kind.
            cause = " ".join(str(error).split())[:200].rstrip(".")
            raise InputError(
                f"The column {column.leaf.name} of {self._label} can't be read from event "
                f"{start:,} on ({type(error).__name__}: {cause}). If the file is damaged, copy "
                "or write it again."
            ) from error
        return Entries(entries.counts) if column.lengths and entries.counts is not None else entries
