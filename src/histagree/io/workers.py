"""What a worker needs to read files as the main process does, and keeps between its tasks."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from histagree.io.files import OpenFiles
from histagree.messages import AS_FLAGS, as_flags

Kept = TypeVar("Kept")

_worker = threading.local()


class Call:
    """What all the tasks of one job share. It travels with each of them.

    Args:
        files: Those of the main process. A worker refuses one that has changed since they saw it.
    """

    def __init__(self, files: OpenFiles) -> None:
        self._token = os.urandom(16)
        self._versions = files.versions
        self._as_flags = AS_FLAGS.get()

    @contextmanager
    def on_worker(self, start: Callable[[OpenFiles], Kept]) -> Iterator[Kept]:
        """What `start` has made of this worker's own files, for the first task that it got.

        Files stay open from one task to the next, but never into another call: they may change.
        """
        if getattr(_worker, "token", None) != self._token:
            _worker.token, _worker.kept = self._token, start(OpenFiles(self._versions))
        with as_flags(self._as_flags):
            yield _worker.kept
