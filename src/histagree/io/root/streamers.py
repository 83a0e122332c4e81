"""Having uproot read an object, by the descriptions of classes that its file carries."""

from __future__ import annotations

import warnings
from typing import IO, Any

import numpy as np
import uproot

from histagree.io.root.models import failure, from_model
from histagree.io.root.stored import AnyStored
from histagree.io.root.wire import MALFORMED, Record, tagged_class

_CONTAINER_SIZE = getattr(uproot.containers, "_stl_container_size", None)


def open_stream(stream: IO[bytes]) -> Any:
    """Open a file for the descriptions of its classes."""
    try:
        return uproot.ReadOnlyFile(stream, object_cache=None, array_cache=None, use_threads=False)
    except Exception as error:
        raise failure(error) from error


def parse(file: Any, record: Record, at: int, classname: str) -> AnyStored:
    """Have uproot read the histogram at a position of a record."""
    chunk = uproot.source.chunk.Chunk.wrap(file.source, np.frombuffer(record.data, np.uint8))
    cursor = _Cursor(at, -record.origin, _References(file, record))
    try:
        with warnings.catch_warnings(action="ignore"):
            model = file.class_named(classname).read(chunk, cursor, {}, file, file.detached, None)
    except Exception as error:  # On bad bytes uproot raises nearly every kind.
        raise failure(error) from error
    return from_model(model, classname)


class _Cursor(uproot.source.cursor.Cursor):  # type: ignore[misc]
    """Checks the length of a C++ container, for which uproot makes room before it reads any."""

    def field(self, chunk: Any, format: Any, *arguments: Any, **options: Any) -> Any:
        value = super().field(chunk, format, *arguments, **options)
        if format is _CONTAINER_SIZE and value > chunk.stop:
            raise ValueError("a container is longer than its bytes")
        return value


class _References(dict[int, Any]):
    """uproot's table of the classes met so far, for when it starts amid a container."""

    def __init__(self, file: Any, record: Record) -> None:
        self._file, self._record = file, record

    def __contains__(self, tag: Any) -> bool:
        if not super().__contains__(tag):
            try:
                self[tag] = self._file.class_named(tagged_class(self._record, int(tag)))
            except MALFORMED:
                return False
        return True
