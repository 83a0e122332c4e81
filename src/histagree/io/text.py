"""From bytes to text, for every text format: rules, cards, workspaces, matrices, YODA and JSON."""

from __future__ import annotations

import io
import os
from pathlib import Path

from histagree.errors import InputError

ENCODINGS = ["utf_8", "utf_16", "cp1252"]
"""UTF-8, with or without a byte-order mark, and what PowerShell and Windows' editors write."""


def decode(data: bytes | bytearray, label: str) -> str:
    """The text of the file that messages call `label`, with Unix line ends."""
    from charset_normalizer import from_bytes

    match = from_bytes(data, cp_isolation=ENCODINGS, threshold=1, preemptive_behaviour=False).best()
    if match is None or "\0" in str(match):
        raise InputError(f"{label} is not text. Check the path, or save the file as UTF-8.")
    return io.StringIO(str(match), newline=None).read()


def read_text(path: str | os.PathLike[str], what: str) -> str:
    """Read a local text file. `what` says in messages what is expected, such as "a datacard"."""
    label = os.fspath(path)
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            cause = "is not a file" if file.exists() else "does not exist"
            raise InputError(f"{label} {cause}. Give the path of {what}.")
        data = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{label} can't be read: {error}.") from None
    return decode(data, label)
