"""The text of a card or a workspace, however it was saved."""

from __future__ import annotations

import codecs
import os
from pathlib import Path

from histagree.errors import InputError


def read_text(path: str | os.PathLike[str], what: str) -> str:
    """Read UTF-8, or what Windows writes: UTF-16 or its own code page."""
    try:
        file = Path(path).expanduser()
        if not file.is_file():
            cause = "is not a file" if file.exists() else "does not exist"
            raise InputError(f"{os.fspath(path)} {cause}. Give the path of {what}.")
        data = file.read_bytes()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{os.fspath(path)} can't be read: {error}.") from None
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    if "\0" in text:
        raise InputError(f"{os.fspath(path)} is not text. Give the path of {what}.")
    return text.replace("\r\n", "\n").replace("\r", "\n")
