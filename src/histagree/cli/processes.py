"""The command's processes: its own, and the workers of ``--jobs`` and ``--scheduler``."""

from __future__ import annotations

import atexit
import gc
import importlib
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from types import ModuleType
from typing import TYPE_CHECKING, Any

from histagree.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

UNUSED_PARTS = ("char", "ctypeslib", "f2py", "ma", "polynomial", "random", "testing")
"""Parts of NumPy that SciPy's import touches, and that most comparisons don't use."""


def tune_own_process() -> None:
    """Settings for a process that runs nothing but the command. A library must not make them."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Our matrices are too small for threads, which are slow to start and would compete with -j.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and results make many objects and hardly any garbage.
    gc.set_threshold(200_000, 50)
    atexit.register(gc.freeze)


def leave_to_the_system(*results: object) -> None:
    """Keep Python from freeing large results object by object, just before the process ends."""
    circle = list(results)
    circle.append(circle)  # Only the collector frees a circle, and it is frozen at the exit.


def defer_unused_parts_of_numpy() -> None:
    """Load them when they are first used, which saves a fifth of the time to start."""
    import numpy

    for part in UNUSED_PARTS:
        name = f"numpy.{part}"
        if part not in vars(numpy):  # NumPy 1 has loaded most of them already.
            stand_in = ModuleType(name)  # Importing the part puts the real one in its place.
            stand_in.__dict__["__getattr__"] = partial(_attribute_of, name)
            setattr(numpy, part, stand_in)


def _attribute_of(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def executor(
    jobs: int | None, scheduler: str | None, tell: Callable[[str], object]
) -> AbstractContextManager[Executor | None]:
    """The workers that the flags ask for, if any. `tell` hears of it if they must be waited for."""
    if scheduler is not None:
        return _cluster(scheduler, tell)
    return nullcontext() if jobs is None or jobs == 1 else _local_pool(jobs)


@contextmanager
def _local_pool(jobs: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    class Pool(ProcessPoolExecutor):
        def submit(self, *task: Any, **keywords: Any) -> Future[Any]:
            with _signals_held():  # Submitting starts workers, which inherit this.
                return super().submit(*task, **keywords)

    others = set(multiprocessing.active_children())
    # Forking a process that has threads can hang.
    with Pool(jobs, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


@contextmanager
def _signals_held() -> Iterator[None]:
    """Ctrl-C reaches every worker, but is ours to tell of. It waits until the block has ended."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker() -> None:
    """A worker ignores Ctrl-C, and ends when the command does, even if that is killed."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})

    def end_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=end_with, args=[multiprocessing.parent_process()], daemon=True).start()


@contextmanager
def _cluster(address: str, tell: Callable[[str], object]) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs the dask extra: pip install 'histagree[dask]'"
        ) from None
    try:
        if not address.strip():
            raise ValueError("it is empty")
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't reach a Dask scheduler at {address!r} ({error}). "
            "Give the address that it printed as it started, such as tcp://host:8786."
        ) from error
    with client:
        if not client.nthreads():
            tell(f"waiting for workers to join {address}")
        yield client.get_executor(pure=False)
