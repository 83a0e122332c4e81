"""The files that the command writes, and what can be known about them before the work is done."""

from __future__ import annotations

import importlib.util
import os
import tempfile
from pathlib import Path
from typing import Any

from histagree.errors import InputError
from histagree.io.output import identities, identity, is_stream, protect

NEEDS = {"html": ("jinja2",), "plot": ("matplotlib", "mplhep")}


def given(flags: dict[str, Any]) -> tuple[dict[str, str], bool]:
    """The path of each output by its flag, and whether the JSON goes to standard output."""
    files = {
        flag: os.path.expanduser(flags[flag])  # noqa: PTH111 - pathlib would drop a final slash.
        for flag in ("json", "junit", "html", "plot")
        if flags[flag] is not None
    }
    return files, files.get("json") == "-" and bool(files.pop("json"))


def check(outputs: dict[str, str], inputs: dict[str, str], *, single: bool = True) -> None:
    """Refuse an output, given by its flag, that would fail or would damage something."""
    taken = identities(inputs)
    for flag, text in outputs.items():
        path = Path(text)
        if not all(map(importlib.util.find_spec, NEEDS.get(flag, ()))):
            raise InputError(f"--{flag} needs the plot extra: pip install 'histagree[plot]'")
        if text == "-":
            raise InputError(f"--{flag} needs a file. Only --json writes to standard output.")
        if flag == "plot" and not single and is_folder(text):
            continue
        if flag == "plot":
            _check_format(path, single)
        try:
            if is_folder(text):
                raise InputError(f"--{flag} {text} is a folder. Name a file in it.")
            # A flag that lacks its value takes the next argument, which may well be a ROOT file.
            protect(text, taken, f"--{flag}")
            if is_stream(path):
                continue
            if path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"--{flag} {text} is read-only. Name another file.")
            tempfile.TemporaryFile(dir=path.resolve().parent).close()
        except OSError as error:
            raise InputError(
                f"Can't write --{flag} {text}: {error.strerror}. "
                "Name a file in a folder that exists and is writable."
            ) from error
        taken[identity(text)] = f"the output of --{flag}"


def is_folder(text: str) -> bool:
    return text.endswith(("/", os.sep)) or Path(text).is_dir()


def _check_format(path: Path, single: bool) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    if not single and path.suffix.lower() != ".pdf":
        raise InputError(
            f"--plot {path} can hold one plot, but there are many. Name a .pdf for a page each, a "
            "folder such as plots/ for a file each, or single histograms as file.root:name."
        )
    if path.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(f"--plot {path} has no known format. End it in .pdf, .png or .svg.")
