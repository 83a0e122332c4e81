"""Settings of a process that runs nothing but the command. A library must not make them."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import io
import os
import sys

UNUSED_PARTS = ("f2py", "testing")
"""Parts of NumPy that SciPy's import touches, and that nothing here uses."""


def tune_process() -> None:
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
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
