"""A progress bar for long runs."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

DELAY = 1.0
"""Seconds before a bar appears, so that short runs show none."""


@contextmanager
def progress_bar(
    total: int, unit: str, *, wanted: bool = True
) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances the bar. It shows in terminals and notebooks, not in logs."""
    if not (wanted and ("ipykernel" in sys.modules or (sys.stderr and sys.stderr.isatty()))):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total, unit=f" {unit}", unit_scale=total >= 1000, delay=DELAY, leave=False
    ) as bar:
        yield bar.update
