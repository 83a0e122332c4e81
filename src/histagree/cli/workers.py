"""The executors behind ``--jobs`` and ``--scheduler``."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING

from histagree.cli.terminal import complain
from histagree.errors import InputError

if TYPE_CHECKING:
    from concurrent.futures import Executor


def executor(jobs: int | None, scheduler: str | None) -> AbstractContextManager[Executor | None]:
    if scheduler is not None:
        return _cluster(scheduler)
    return nullcontext() if jobs is None or jobs == 1 else _processes(jobs)


@contextmanager
def _processes(jobs: int) -> Iterator[Executor]:
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    # Forking a process that has threads can hang. Ctrl-C reaches every worker, but is ours to tell.
    context, ignore = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(jobs, context, signal.signal, ignore) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


@contextmanager
def _cluster(address: str) -> Iterator[Executor]:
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
            complain(f"waiting for workers to join {address}")
        yield client.get_executor(pure=False)
