"""The bytes of a local or remote file."""

from __future__ import annotations

import io
import os
import stat
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from histagree.errors import InputError
from histagree.io.addresses import is_url
from histagree.io.unreadable import Unreadable, damaged


class LostFileError(InputError):
    """A file stopped giving its bytes, or changed. That is no fault of the object being read."""


class Unreachable(Unreadable):
    """A server gives no answer, so no other URL on it is worth trying."""


class ByteSource:
    """Reads ranges of a file. Unlike a memory map, it keeps none of them resident."""

    def __init__(self, file: str | IO[bytes] | RangeStream) -> None:
        self.stream: Any = _open(file) if isinstance(file, str) else file
        self.size = self.stream.seek(0, os.SEEK_END)
        self.lock = threading.RLock()
        self.version: str = getattr(getattr(self.stream, "raw", None), "version", "")
        self._lost = ""

    def read(self, start: int, size: int) -> bytes:
        """Exactly `size` bytes from `start`."""
        if size < 0 or start + size > self.size:
            raise damaged("a part of it lies past the end of the file")
        if not self._lost:
            try:
                with self.lock:
                    self.stream.seek(start)
                    data: bytes = self.stream.read(size)
                if len(data) == size:
                    return data
                self._lost = "changed while it was being read. Wait until it is written."
            except OSError as error:
                self._lost = f"can't be read: {error}. Try again."
            except ValueError as error:
                raise Unreadable(f"can't be read: {error}. Open the file again.") from error
        raise Unreadable(self._lost)

    def check(self, label: str) -> None:
        """Raise `LostFileError` if any reading has failed."""
        if self._lost:
            raise LostFileError(f"{label} {self._lost}") from None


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
        self._at = offset + (0, self._at, self._size)[whence]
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
        from histagree.io.remote import open_url

        return open_url(path)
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
