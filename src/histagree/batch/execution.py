"""Working through the pairs in chunks, here or on an executor."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from histagree.batch.judging import judge
from histagree.batch.pair import Pair
from histagree.batch.report import Entry
from histagree.io.files import File, InFile, OpenFiles
from histagree.io.source import LostFileError
from histagree.messages import AS_FLAGS, as_flags
from histagree.progress import progress_bar
from histagree.stats.toys import Progress, Toys

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

_worker = threading.local()


class Task:
    """A chunk for a worker. Dask would search a plain list of pairs for futures, and slowly."""

    def __init__(self, pairs: Sequence[Pair], run: str, versions: dict[File, str]) -> None:
        self.pairs, self.run, self.as_flags = pairs, run, AS_FLAGS.get()
        self.versions = versions

    def judge(self) -> list[Entry]:
        # Files stay open from one chunk to the next, but never into another run: they may change.
        if getattr(_worker, "run", None) != self.run:
            _worker.run, _worker.files = self.run, OpenFiles(self.versions)
        parts = (part for pair in self.pairs for side in pair.sides for part in side)
        for file in {part.file for part in parts if isinstance(part, InFile)}:
            _worker.files.open(file)  # If this worker can't, that is no fault of the histograms.
        with as_flags(self.as_flags):
            return judge(self.pairs, _worker.files)


def execute(
    pairs: Sequence[Pair], files: OpenFiles, executor: Executor | None
) -> tuple[list[Entry], list[str]]:
    """An entry for each pair, in their order, and a complaint if workers failed."""
    if len(pairs) == 1 and isinstance(toys := pairs[0].options.method, Toys) and executor is None:
        with progress_bar(toys.n, "toys") as advance:
            return judge(pairs, files, advance), []
    chunks = list(_chunks(pairs))
    done: dict[int, list[Entry]] = {}
    complaints = []
    with progress_bar(len(pairs), "histograms") as advance:
        if executor is not None and (failure := _delegate(chunks, files, executor, done, advance)):
            lost = len(pairs) - sum(map(len, done.values()))
            complaints.append(
                f"The workers failed on {lost:,} of {len(pairs):,} pairs ({failure}). "
                "Those were compared in the main process instead."
            )
        for index, chunk in enumerate(chunks):
            if index not in done:
                done[index] = judge(chunk, files)
                advance(len(chunk))
    return [entry for index in sorted(done) for entry in done[index]], complaints


def _chunks(pairs: Sequence[Pair]) -> Iterator[Sequence[Pair]]:
    """The same chunks whoever works on them, so that not even the rounding depends on that."""
    size = min(max(len(pairs) // 16, 32), 500)
    start, load = 0, 0.0
    for stop, pair in enumerate(pairs, 1):
        load += size / 2 if isinstance(pair.options.method, Toys) else 1
        if load >= size or stop == len(pairs):
            yield pairs[start:stop]
            start, load = stop, 0


def _delegate(
    chunks: list[Sequence[Pair]],
    files: OpenFiles,
    executor: Executor,
    done: dict[int, list[Entry]],
    advance: Progress,
) -> str:
    """Put what the workers finish into `done`, and say what went wrong with the rest."""
    from concurrent.futures import BrokenExecutor, as_completed

    run, failure = os.urandom(16).hex(), ""
    futures: dict[Future[list[Entry]], int] = {}
    try:
        try:
            for index, chunk in enumerate(chunks):
                futures[executor.submit(Task(chunk, run, files.versions).judge)] = index
        except BrokenExecutor as error:
            failure = _describe(error)
        for future in as_completed(futures):
            try:
                done[futures[future]] = entries = future.result()
                advance(len(entries))
            except LostFileError:
                raise
            except Exception as error:  # noqa: BLE001
                failure = failure or _describe(error)
    finally:
        for future in futures:
            future.cancel()
    return failure


def _describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".rstrip(". :")
