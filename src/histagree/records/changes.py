"""What became of the events of a reference, where two sides were matched by a key."""

from __future__ import annotations

from typing import NamedTuple

from histagree import pickles


@pickles.by_fields
class Changes(NamedTuple):
    """Numbers of events, for one column.

    Attributes:
        matched: Those that both sides have.
        changed: Those of them that differ in this column, or in their weight.
        lost: Those that only the reference has.
        new: Those that only the new side has.
    """

    matched: int
    changed: int
    lost: int
    new: int

    def __str__(self) -> str:
        return (
            f"Of {self.matched:,} matched events, {self.changed:,} changed; "
            f"{self.lost:,} lost, {self.new:,} new."
        )
