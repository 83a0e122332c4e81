"""Devices for speed: making and copying the frozen records that a batch has one of for each name.

A frozen dataclass sets its fields one by one through ``object.__setattr__``. For a pair of small
histograms that took a tenth of the time. These two functions give the same records in one step.
They serve dataclasses without slots or ``__post_init__``. A field with a factory must be given.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

Fields = ParamSpec("Fields")
Record = TypeVar("Record")


def constructor(cls: Callable[Fields, Record]) -> Callable[Fields, Record]:
    """A function that makes the record from keywords, as calling its class does."""
    kind = cast("type[Record]", cls)

    def make(**fields: Any) -> Record:
        record: Record = object.__new__(kind)
        object.__setattr__(record, "__dict__", fields)
        return record

    return cast("Callable[Fields, Record]", make)


def changed(record: Record, **fields: Any) -> Record:
    """Like `dataclasses.replace`, for a record that has not cached anything yet."""
    copy = object.__new__(type(record))
    object.__setattr__(copy, "__dict__", record.__dict__ | fields)
    return copy
