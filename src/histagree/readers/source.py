"""The bytes of a local or remote file."""

from __future__ import annotations

import os
import stat
import threading
from pathlib import Path
from typing import IO

from histagree.adapters.root.stored import Unreadable, damaged
from histagree.readers.address import is_url


class ByteSource:
    """Reads ranges of a file. Unlike a memory map, it keeps none of them resident."""

    def __init__(self, path: str) -> None:
        self.stream = _open(path)
        self.size = self.stream.seek(0, os.SEEK_END)
        self.lock = threading.RLock()

    def read(self, start: int, size: int) -> bytes:
        """Exactly `size` bytes from `start`."""
        if size < 0 or start + size > self.size:
            raise damaged("a part of it lies past the end of the file")
        try:
            with self.lock:
                self.stream.seek(start)
                data = self.stream.read(size)
        except (OSError, ValueError) as error:
            raise Unreadable(f"can't be read: {error}. Open the file again.") from error
        if len(data) != size:
            raise Unreadable("changed while it was being read. Wait until it is written.")
        return data


def _open(path: str) -> IO[bytes]:
    if is_url(path):
        from histagree.readers.remote import open_url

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
