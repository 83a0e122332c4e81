"""Figures into files, each of which is written whole or not at all."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib import rcParams
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from histagree.errors import InputError
from histagree.io.output import replacing

DPI = 150
LONGEST_NAME = 200
"""In bytes. File systems take 255."""


def write_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    # Into memory first, as matplotlib's PDF writer hides a full disk behind an error of its own.
    data = io.BytesIO()
    with replacing(path) as draft:
        figure.savefig(data, format=Path(path).suffix[1:].lower(), dpi=_dpi())
        draft.write_bytes(data.getbuffer())


def write_pdf(figures: Iterable[Figure], path: str | os.PathLike[str]) -> None:
    data = io.BytesIO()
    with replacing(path) as draft:  # Before the drawing, so that a wrong folder is told at once.
        with PdfPages(data, metadata={"Creator": "histagree", "CreationDate": None}) as pdf:
            for figure in figures:
                pdf.savefig(figure, dpi=_dpi())
        draft.write_bytes(data.getbuffer())


def write_folder(
    names: Sequence[str], figures: Iterable[Figure], folder: Path, suffix: str
) -> list[Path]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Can't make the folder {folder}: {error.strerror}.") from error
    stems = file_names(names)
    paths = [folder / f"{stems[name]}.{suffix}" for name in names]
    for figure, path in zip(figures, paths, strict=True):
        write_figure(figure, path)
    return paths


def file_names(names: Iterable[str]) -> dict[str, str]:
    """A stem for each name that any file system and LaTeX take, and no other has.

    They depend on the set of names alone, so that a note's figures stay where they are.
    """
    stems, taken = {}, set[str]()
    plain = {name: re.sub(r"[^\w+-]", "_", name) or "plot" for name in names}
    for name in sorted(plain, key=lambda name: (plain[name] != name, name)):
        stem = start = plain[name].encode()[:LONGEST_NAME].decode(errors="ignore")
        number = 1
        while stem.casefold() in taken:
            stem = f"{start}-{(number := number + 1)}"
        taken.add(stem.casefold())
        stems[name] = stem
    return stems


def _dpi() -> float:
    return DPI if rcParams["savefig.dpi"] == "figure" else float(rcParams["savefig.dpi"])
