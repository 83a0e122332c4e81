"""The bytes of a local or remote file."""

from __future__ import annotations

import gzip
import io
import os
import stat
import threading
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from histagree.errors import InputError
from histagree.io.addresses import is_url
from histagree.io.unreadable import Unreadable, check_size, damaged

GZIP = b"\x1f\x8b"
"""How a gzipped file begins."""

_BEST_PACKING = 1032  # Of deflate, in bytes for each byte.
_MOST_UNMEASURED = 1 << 26  # The most text that is kept before its whole size is known.


class LostFileError(InputError):
    """A file stopped giving its bytes, or changed. That is no fault of the object being read."""


class ByteSource:
    """Reads ranges of a path, a URL or a stream. Unlike a memory map, it keeps none resident.

    After one reading has failed, all later ones fail at once, for the same reason.
    """

    def __init__(self, file: str | IO[bytes] | RangeStream) -> None:
        self.stream: Any = _open(file) if isinstance(file, str) else file
        self.size = self.stream.seek(0, os.SEEK_END)
        self.lock = threading.RLock()
        self.version: str = getattr(getattr(self.stream, "raw", None), "version", "")
        self._failure = ""

    def read(self, start: int, size: int) -> bytes:
        """Exactly `size` bytes from `start`."""
        if size < 0 or start + size > self.size:
            raise damaged("a part of it lies past the end of the file")
        if not self._failure:
            try:
                with self.lock:
                    self.stream.seek(start)
                    data: bytes = self.stream.read(size)
                if len(data) == size:
                    return data
                self._failure = "changed while it was being read. Wait until it is written."
            except OSError as error:
                self._failure = f"can't be read: {error}. Try again."
            except ValueError as error:
                raise Unreadable(f"can't be read: {error}. Open the file again.") from error
        raise Unreadable(self._failure)

    def check(self, label: str) -> None:
        """Raise `LostFileError` if any reading has failed."""
        if self._failure:
            raise LostFileError(f"{label} {self._failure}") from None


class RangeStream(io.RawIOBase):
    """A stream of `size` bytes, of which `fetch` gives any range. Closing it closes `owner`."""

    version = ""
    """What its server tells it from a replacement by."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes], owner: Any = None) -> None:
        self._size, self._fetch, self._owner, self._at = size, fetch, owner, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}
        self._at = origins[whence] + offset
        return self._at

    def readinto(self, buffer: Any) -> int:
        size = max(0, min(len(buffer), self._size - self._at))
        try:
            data = self._fetch(self._at, self._at + size)[:size] if size else b""
        except Exception as error:
            raise OSError(str(error) or type(error).__name__) from error
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def close(self) -> None:
        if self._owner is not None and not self.closed:
            self._owner.close()
        super().close()


def _open(path: str) -> IO[bytes]:
    if is_url(path):
        from histagree.io import remote  # It imports requests, which a local file doesn't need.

        file = remote.open_url(path)
        stream = RangeStream(file.size, file.fetch, owner=file)
        stream.version = file.version
        return io.BufferedReader(stream, remote.BLOCK)
    try:
        local = Path(path).expanduser()
        mode = local.stat().st_mode
        if stat.S_ISDIR(mode):
            raise Unreadable("is a folder. Name a ROOT file in it.")
        if not stat.S_ISREG(mode):  # Opening a pipe could wait for ever.
            raise Unreadable("is a pipe or a device. Save it as a file first.")
        return local.open("rb")
    except FileNotFoundError:
        raise Unreadable("doesn't exist. Check the path.") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Unreadable(f"can't be opened: {reason}. Check the path.") from error


def read_whole(source: ByteSource) -> bytes | bytearray:
    """All of a text file, unpacked if it is gzipped. The source is closed."""
    with source.stream:
        check_size(source.size)
        if source.read(0, min(len(GZIP), source.size)) != GZIP:
            return source.read(0, source.size)
        # gzip ends with the size of its last part, modulo 2³², or with noise if it was cut short.
        stated_size = int.from_bytes(source.read(max(source.size - 4, 0), 4), "little")
        if stated_size <= _BEST_PACKING * source.size:
            check_size(stated_size)
        text = bytearray()
        for chunk in _unpacked(source):
            if len(text) <= _MOST_UNMEASURED:
                text += chunk
        if len(text) > _MOST_UNMEASURED:  # It is now known to be within the limit.
            text.clear()
            for chunk in _unpacked(source):
                text += chunk
        return text


def _unpacked(source: ByteSource) -> Iterator[bytes]:
    source.stream.seek(0)
    size = 0
    try:
        with gzip.GzipFile(fileobj=source.stream) as unpacked:
            for chunk in iter(lambda: unpacked.read(1 << 20), b""):
                size += len(chunk)
                check_size(size)
                yield chunk
    except (OSError, EOFError, zlib.error) as error:
        raise damaged(f"it can't be unpacked after {size:,} bytes ({error})") from error
