"""What the command writes: to a terminal, a pipe or a log, and to the files that its flags name."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import click

from histagree.errors import InputError
from histagree.io.output import identities, identity, is_stream, protect
from histagree.messages import printable

NEEDS = {"html": ("jinja2",), "plot": ("matplotlib", "mplhep")}
"""The packages of the ``plot`` extra that each flag needs."""

PLOT_FLAGS = ("log", "ratio", "ratio_range", "sum_flow", "sort", "per_width", "xlabel", "ylabel")

NARROWEST, WIDEST, UNWRAPPED = 40, 120, 10**6


# The terminal


def width() -> int:
    """Lines of prose fit a terminal, and are left whole for a pipe, where grep may read them."""
    if sys.stdout is None or not sys.stdout.isatty():
        return UNWRAPPED
    return min(max(shutil.get_terminal_size().columns - 1, NARROWEST), WIDEST)


def verdict_line(line: str, exit_code: int) -> str:
    """The line with its first word coloured. Click takes that out again for a pipe or a file."""
    if os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return line
    word, colon, rest = line.partition(":")
    return click.style(word + colon, fg="red" if exit_code else "green", bold=True) + rest


def show(pieces: Iterable[str], *, err: bool = False) -> None:
    try:
        for piece in pieces:
            click.echo(piece, nl=False, err=err)
    except BrokenPipeError:
        # The reader has seen enough, which changes no verdict. Python flushes again as it exits.
        stream = sys.stderr if err else sys.stdout
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def complain(message: str) -> None:
    with suppress(OSError):
        show([f"histagree: {printable(message)}\n"], err=True)


def warn(message: str) -> None:
    complain(f"warning: {message}")


@contextmanager
def telling_warnings() -> Iterator[None]:
    """Tell each warning of a block once, in the command's own form."""
    with warnings.catch_warnings(record=True) as caught:
        yield
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        warn(message)


# Files


class Outputs(NamedTuple):
    """What the flags ask for.

    Attributes:
        files: The path of each output, by its flag.
        pipes_json: Whether the JSON goes to standard output, and so the text to standard error.
    """

    files: dict[str, str]
    pipes_json: bool


def requested(flags: Mapping[str, Any]) -> Outputs:
    files = {
        flag: os.path.expanduser(flags[flag])  # noqa: PTH111 - pathlib would drop a final slash.
        for flag in ("json", "junit", "html", "plot")
        if flags[flag] is not None
    }
    pipes_json = files.get("json") == "-"
    if pipes_json:
        del files["json"]
    return Outputs(files, pipes_json)


def plot_options(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `Comparison.plot` that the flags ask for."""
    options = {name: flags[name] for name in PLOT_FLAGS}
    options["panel"] = "ratio" if options.pop("ratio") else "auto"
    options["flow"] = "sum" if options.pop("sum_flow") else None
    return options


def check(files: Mapping[str, str], inputs: Mapping[str, str], *, single: bool = True) -> None:
    """Before any work is done, refuse an output that would fail or would damage something.

    Args:
        files: The path of each output, by its flag.
        inputs: What messages call each input, by its path.
        single: Whether there will be one plot.
    """
    taken = identities(inputs)
    for flag, path in files.items():
        if not all(map(importlib.util.find_spec, NEEDS.get(flag, ()))):
            raise InputError(f"--{flag} needs the plot extra: pip install 'histagree[plot]'")
        if path == "-":
            raise InputError(f"--{flag} needs a file. Only --json writes to standard output.")
        if flag == "plot":
            if not single and is_folder(path):
                continue
            _check_format(Path(path), single)
        try:
            _claim(path, flag, taken)
        except OSError as error:
            raise InputError(
                f"Can't write --{flag} {path}: {error.strerror}. "
                "Name a file in a folder that exists and is writable."
            ) from error


def _claim(text: str, flag: str, taken: dict[object, str]) -> None:
    """Make sure that a file can be written, and keep the later outputs off it."""
    if is_folder(text):
        raise InputError(f"--{flag} {text} is a folder. Name a file in it.")
    # A flag that lacks its value takes the next argument, which may well be a ROOT file.
    protect(text, taken, f"--{flag}")
    path = Path(text)
    if is_stream(path):
        return
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"--{flag} {text} is read-only. Name another file.")
    tempfile.TemporaryFile(dir=path.resolve().parent).close()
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
