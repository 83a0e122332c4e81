"""From bytes to text, for rules, cards, workspaces, matrices and YODA's files; and percentages."""

from __future__ import annotations

import os
from pathlib import Path

from histagree.errors import InputError
from histagree.io.output import note_input


def decode(data: bytes | bytearray, label: str, *, allow_zeros: bool = False) -> str:
    """The text of the file that messages call `label`, with Unix line ends.

    It is UTF-8, with or without a byte-order mark, or as Windows saves text: UTF-16 with that
    mark, or code page 1252. They are tried in this order, so valid UTF-8 is never misread, as it
    can be by a library that judges encodings by their statistics. Zero bytes are taken for a
    sign that the file is no text, unless they are allowed.
    """
    from bs4.dammit import UnicodeDammit

    if not data:  # The library would log a warning.
        return ""
    text = UnicodeDammit(bytes(data), user_encodings=["utf-8", "windows-1252"]).unicode_markup
    if text is None or ("\0" in text and not allow_zeros):
        raise InputError(f"{label} is not text. Check the path, or save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
    note_input(path, label)
    return decode(data, label)


def parse_fraction(text: str) -> float:
    """That of ``"0.025"`` or ``"2.5%"``. Any other text raises a `ValueError`."""
    number = float(text.strip().removesuffix("%"))
    return number / 100 if "%" in text else number
