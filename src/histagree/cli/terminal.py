"""Writing to a terminal, a pipe or a log."""

from __future__ import annotations

import os
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress

import click


def width() -> int:
    """Lines of prose fit a terminal, and are left whole for a pipe, where grep may read them."""
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    return min(max(shutil.get_terminal_size().columns - 1, 40), 120) if is_terminal else 10**6


def verdict_line(line: str, exit_code: int) -> str:
    """Click takes the colour out again unless it writes to a terminal."""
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
    spelled = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
    with suppress(OSError):
        show([f"histagree: {spelled}\n"], err=True)


def warn(message: str) -> None:
    complain(f"warning: {message}")
