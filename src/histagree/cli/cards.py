"""Telling a datacard or a workspace among the command's arguments. This imports nothing heavy."""

from __future__ import annotations

import os
import re
from pathlib import Path

_HEAD = 1 << 22
_MODEL = re.compile(
    rb'(?:^|[\r\n])[ \t]*(?:imax|process|rate)[ \t]|"(?:modifiers|measurements|observations)"\s*:'
)


def named(argument: str) -> tuple[str, str]:
    """``NAME=card.txt`` names a card's channels, as it does for ``combineCards.py``."""
    found = re.fullmatch(r"(\w+)=(.+)", argument)
    return (found[1], found[2]) if found and not os.path.exists(argument) else ("", argument)  # noqa: PTH110


def is_model(argument: str) -> bool:
    """Whether an argument is a file that reads like a datacard or a workspace."""
    path = os.path.expanduser(named(argument)[1])  # noqa: PTH111
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113 - It never raises.
        return False
    with Path(path).open("rb") as file:
        if file.read(4) == b"root":
            return False
        file.seek(0)
        return _MODEL.search(file.read(_HEAD).replace(b"\0", b"")) is not None
