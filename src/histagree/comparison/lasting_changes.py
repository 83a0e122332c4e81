"""What a result says of the runs before it, if its baseline follows the recent ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from histagree.io import run_names
from histagree.records.diagnostic import Diagnostic
from histagree.stats.baseline.constants import FEWEST_RUNS, OPENING_RUNS

if TYPE_CHECKING:
    from histagree.stats.baseline.learning import Learnt


class Changes:
    """The lasting changes among some runs, and one at their end that is too young to be learnt."""

    def __init__(self, names: Sequence[str], learnt: Learnt) -> None:
        self._numbers = list(run_names.numbers(names).values())
        self._starts = [row for row, each in enumerate(learnt.of_members) if each.starts_change]
        self._after_last_good = int(learnt.good.nonzero()[0].max(initial=-1)) + 1

    def notes(self, before: int, *, is_member: bool) -> Iterator[Diagnostic]:
        """Those of a run that has so many of the runs `before` it."""
        start = max((row for row in self._starts if row < before), default=None)
        if start is not None and before - start < OPENING_RUNS:
            yield Diagnostic(
                "new-state",
                f"There is a lasting change, since run {self._numbers[start]}. "
                "The runs after it are judged by the new state.",
            )
        start = self._after_last_good
        # One run alone is no change, so the first has this note only if a second follows it.
        if start < before or (is_member and start == before < len(self._numbers) - 1):
            yield Diagnostic(
                "differs-since",
                f"Every run of the baseline has differed since run {self._numbers[start]}. Once "
                f"{FEWEST_RUNS} in a row differ alike, the change counts as lasting, and the runs "
                "after the first are judged by the new state.",
            )
