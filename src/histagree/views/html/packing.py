"""The details of many entries, packed small so that a page unpacks only what is opened.

A chunk is base64 of a zlib stream. That holds JSON, a zero byte, and all the chunk's float64
numbers: first every lowest byte, last every highest, which compresses far better. In the JSON, an
array stands as ``{"slice": [start, stop]}``.
"""

from __future__ import annotations

import base64
import json
import zlib
from typing import Any

import numpy as np

from histagree.records.binned import Array

ENTRIES = 100
NUMBERS = 200_000
"""A chunk is closed when it has that many entries, or this many numbers."""


class Packer:
    def __init__(self) -> None:
        self._chunks: list[str] = []
        self._open()

    def add(self, details: dict[str, Any]) -> tuple[int, int]:
        """Pack plain data with arrays in it. Return its chunk, and its place there."""
        if len(self._texts) >= ENTRIES or self._count >= NUMBERS:
            self._close()
        self._texts.append(json.dumps(details, default=self._refer, allow_nan=False))
        return len(self._chunks), len(self._texts) - 1

    def finish(self) -> list[str]:
        self._close()
        return self._chunks

    def _refer(self, array: Array) -> dict[str, tuple[int, int]]:
        """Equal arrays, as edges often are, are stored once."""
        raw = array.astype("<f8").tobytes()
        if raw not in self._arrays:
            self._arrays[raw] = self._count, self._count + array.size
            self._count += array.size
        return {"slice": self._arrays[raw]}

    def _open(self) -> None:
        self._texts: list[str] = []
        self._arrays: dict[bytes, tuple[int, int]] = {}
        self._count = 0

    def _close(self) -> None:
        planes = np.frombuffer(b"".join(self._arrays), np.uint8).reshape(-1, 8).T
        whole = f"[{','.join(self._texts)}]\0".encode("ascii") + planes.tobytes()
        self._chunks.append(base64.b64encode(zlib.compress(whole)).decode("ascii"))
        self._open()


def rounded(values: Array, bits: int) -> Array:
    """Keep some significant bits. The zeros in place of the others take no room."""
    fraction, exponent = np.frexp(values)
    kept: Array = np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)
    return kept
