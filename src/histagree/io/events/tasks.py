"""Running the tasks that read events, here or on an executor, with their results in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from histagree.io.events.chunks import Chunk
from histagree.io.events.dataset import Dataset
from histagree.io.events.matching import Matching
from histagree.io.files import OpenFiles
from histagree.io.workers import Call
from histagree.messages import described

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

MOST_PENDING = 128
"""Tasks that are with the workers at a time, so that their results don't pile up."""


@dataclass(frozen=True)
class Workspace:
    """What one process keeps from one task to the next."""

    files: OpenFiles
    chunks: dict[tuple[bytes, int], Chunk] = field(default_factory=dict)
    matchings: dict[Any, Matching] = field(default_factory=dict)

    def chunk(self, dataset: Dataset, place: int) -> Chunk:
        """One that all requests will read, and so is kept."""
        if (dataset.token, place) not in self.chunks:
            self.chunks[dataset.token, place] = Chunk(dataset, dataset.spans[place], self.files)
        return self.chunks[dataset.token, place]


class Task(NamedTuple):
    """Some work.

    Attributes:
        values: Its events times its columns, for the progress bar.
        is_in_files: Whether a worker can read those. Arrays in memory would be slower to send.
    """

    work: Callable[[Workspace], Any]
    values: int
    is_in_files: bool


class _Sent:
    """A task for a worker, which keeps its workspace for the tasks of the same `call`."""

    def __init__(self, task: Task, call: Call) -> None:
        self.work, self.call = task.work, call

    def run(self) -> Any:
        with self.call.on_worker(Workspace) as workspace:
            return self.work(workspace)


class Runner:
    """What the workers fail to do is done here instead.

    Attributes:
        failure: What went wrong with them, if anything did.
    """

    def __init__(
        self, files: OpenFiles, executor: Executor | None, advance: Callable[[int], object]
    ) -> None:
        self._workspace, self._executor, self._advance = Workspace(files), executor, advance
        self._call = Call(files)
        self.failure = ""

    def results(self, tasks: Sequence[Task]) -> Iterator[Any]:
        pending: deque[Future[Any] | None] = deque()
        try:
            for place, task in enumerate(tasks):
                pending.extend(
                    map(self._submit, tasks[place + len(pending) : place + MOST_PENDING])
                )
                result = self._result(task, pending.popleft())
                self._advance(task.values)
                yield result
        finally:
            for future in filter(None, pending):
                future.cancel()

    def _submit(self, task: Task) -> Future[Any] | None:
        if self._executor is None or self.failure or not task.is_in_files:
            return None
        try:
            return self._executor.submit(_Sent(task, self._call).run)
        except Exception as error:  # noqa: BLE001 - As if the task had failed.
            self.failure = described(error)
            return None

    def _result(self, task: Task, future: Future[Any] | None) -> Any:
        if future is None:
            return task.work(self._workspace)
        try:
            return future.result()
        except Exception as error:  # noqa: BLE001 - If the input is at fault, it fails here too.
            result = task.work(self._workspace)
            self.failure = self.failure or described(error)
            return result
