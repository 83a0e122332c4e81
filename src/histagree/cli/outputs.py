"""The files that the command writes, and what can be known about them before the work is done."""

from __future__ import annotations

import importlib.util
import os
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from histagree.errors import InputError

NEEDS = {"html": ("jinja2",), "plot": ("matplotlib", "mplhep")}


def check(outputs: dict[str, str], inputs: Iterable[str]) -> None:
    """Refuse an output, given by its flag, that would fail or would damage something."""
    taken = {_identity(path): f"the input {path}" for path in inputs}
    for flag, text in outputs.items():
        path = Path(text)
        if not all(map(importlib.util.find_spec, NEEDS.get(flag, ()))):
            raise InputError(f"--{flag} needs the plot extra: pip install 'histagree[plot]'")
        if text == "-":
            raise InputError(f"--{flag} needs a file. Only --json writes to standard output.")
        if flag == "plot":
            _check_format(path)
        try:
            if path.is_dir() or text.endswith(("/", os.sep)):
                raise InputError(f"--{flag} {text} is a folder. Name a file in it.")
            if path.exists() and not path.is_file():
                continue  # A pipe or a device.
            if (other := taken.get(_identity(text))) or (other := _root_file(path)):
                raise InputError(f"--{flag} {text} would overwrite {other}. Name another file.")
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"--{flag} {text} is read-only. Name another file.")
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise InputError(
                f"Can't write --{flag} {text}: {error.strerror}. "
                "Name a file in a folder that exists and is writable."
            ) from error
        taken[_identity(text)] = f"the output of --{flag}"


def _identity(path: str) -> object:
    """The same for every link to a file."""
    with suppress(OSError, ValueError):
        if (status := Path(path).expanduser().stat()).st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _root_file(path: Path) -> str:
    """A flag that lacks its value takes the next argument, which may well be a ROOT file."""
    with suppress(OSError), path.open("rb") as file:
        return "a ROOT file" if file.read(5) == b"root\0" else ""
    return ""


def _check_format(path: Path) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--plot {path} has no known format. End it in .pdf, .png or .svg.")
