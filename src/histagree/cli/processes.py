"""The command's processes: its own, and the workers of ``--jobs`` and ``--scheduler``."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from histagree.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

UNUSED_PARTS = ("f2py", "testing")
"""Parts of NumPy that SciPy's import touches, and that nothing here uses."""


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


def defer_unused_parts_of_numpy() -> None:
    """Load them when they are first used, which saves a sixth of the time to start."""
    import numpy

    for part in UNUSED_PARTS:
        name = f"numpy.{part}"
        spec = None if name in sys.modules else importlib.util.find_spec(name)
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)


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
