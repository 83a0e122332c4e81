"""What a run is called in a sentence."""

from __future__ import annotations

import re
from collections.abc import Iterable

from histagree.io.collections import differ_only_in_numbers, natural_order

_NUMBERED_RUN = re.compile(r"(?:.*/)?(?:run[ _-]?|new\[)?(\d+)(?:\]|\.[a-z][\w.]*)?", re.IGNORECASE)
_DATE = re.compile(r"\d{4}([-_./])\d\d\1\d\d")


def numbers(names: Iterable[str]) -> dict[str, str]:
    """What follows the word "run" for each: its number, if that tells it from the others.

    That is 60 for ``runs/run60.root``, and among other names the one number in which all differ.
    A nightly build goes by its whole date.
    """
    runs = list(dict.fromkeys(names))
    matches = {run: _NUMBERED_RUN.fullmatch(run) for run in runs}
    candidates = [[match[1] if match else run for run, match in matches.items()]]
    dates = [date[0] for date in map(_DATE.search, runs) if date]
    if len(set(dates)) == len(runs):
        candidates = [dates]
    elif len(runs) > 1 and candidates[0] == runs and differ_only_in_numbers(runs):
        columns = zip(*map(natural_order, runs), strict=True)
        candidates = [list(map(str, column)) for column in columns if len(set(column)) > 1]
    if len(candidates) == 1 and len(set(candidates[0])) == len(runs):
        return dict(zip(runs, candidates[0], strict=True))
    return {run: run for run in runs}
