"""A matrix, however it is given: as an array, a file, an object of ROOT's or an address."""

from __future__ import annotations

import csv
import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.addresses import is_url, split_address
from histagree.io.files import File, OpenFiles, locate
from histagree.io.inputs import convert, is_histogram
from histagree.io.output import note_input
from histagree.io.root.objects import matrix_from_object
from histagree.io.text import decode
from histagree.records.binned import Array, Binned, as_floats

MOST_BYTES = 1 << 28
"""Of a file: a matrix of 3,000 rows with all their digits."""

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?", re.ASCII)
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[ ,;]*', re.IGNORECASE)  # Excel's first line.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|#+(?:[;,\t]|$))")
"""A ``#`` begins a comment, unless it begins one of a spreadsheet's errors."""


def matrix_of(given: Any, folder: Path | None = None, files: list[str] | None = None) -> Array:
    """The numbers of a matrix. A path is relative to `folder`, and joins `files`."""
    if isinstance(given, str | os.PathLike):
        return _stored(os.fspath(given), folder or Path(), [] if files is None else files)
    matrix = matrix_from_object(given)
    if matrix is not None:
        return matrix
    if not isinstance(given, list | tuple | np.ndarray) and is_histogram(given):
        return _of_histogram(convert(given))
    return as_floats(given, "The matrix")


def _stored(address: str, folder: Path, inputs: list[str]) -> Array:
    with OpenFiles() as files:
        if is_url(address):
            place, name = locate(address, files)
        else:
            path, name = split_address(address)
            place = File.at(os.fspath(folder / Path(path).expanduser()))
        inputs.append(place.label)
        if not name and is_url(address):
            raise InputError(
                f"{place.label} names no matrix in a file. Add :name, or if the file is text "
                "or .npy, download it."
            )
        if not name:
            return read_matrix(Path(place.label))
        file = files.open(place)
        matrix = file.read_matrix(name)
        return _of_histogram(file.read(name)) if matrix is None else matrix


def _of_histogram(histogram: Binned) -> Array:
    if len(histogram.axes) != 2:
        raise InputError(
            f"{histogram.name or 'The histogram'} is no matrix, as it doesn't have two axes. "
            "Give a TH2, a TMatrixD or an array."
        )
    return histogram.sumw[tuple(axis.inner for axis in histogram.axes)]


def read_matrix(path: Path) -> Array:
    """Read a ``.npy`` file, or text with a row on each line."""
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read {path}: {error.strerror}. Check the path.") from error
    note_input(path, os.fspath(path))
    if len(data) > MOST_BYTES:
        raise InputError(f"{path} is past the limit of {MOST_BYTES >> 20} MB for a matrix.")
    if data.startswith(b"root"):
        raise InputError(f"{path} is a ROOT file. Name the matrix in it, as {path}:name.")
    try:
        if data.startswith(b"\x93NUMPY"):
            return as_floats(np.load(io.BytesIO(data), allow_pickle=False), "It")
        return _table(decode(data, "it"))
    except (ValueError, EOFError, MemoryError, csv.Error) as error:
        raise InputError(
            f"{path} is no matrix of numbers ({str(error).rstrip('.')}). "
            "Give a .npy file, or text with one row of numbers on each line."
        ) from error


def _table(text: str) -> Array:
    """The numbers of a text, as people type it or a spreadsheet saves it."""
    lines: dict[int, str] = {}
    separator = None
    for number, line in enumerate(text.splitlines(), 1):
        declared = None if lines else _DECLARED_SEPARATOR.fullmatch(line)
        row = _COMMENT.split(line, maxsplit=1)[0]
        if declared:
            separator = declared[1]
        elif row.strip(' \t,;"'):
            lines[number] = row.strip().rstrip(",;" + (separator or ""))
    if not lines:
        raise ValueError("it is empty")
    separator = separator or _separator(list(lines.values()))
    has_points = any("." in line for line in lines.values())
    rows = [_row(line, number, separator, has_points) for number, line in lines.items()]
    for number, row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(f"line {number} has {len(row)} numbers, and the first {len(rows[0])}")
    return np.array(rows)


def _separator(lines: list[str]) -> str:
    """What lies between the numbers. Any other comma is a decimal one."""
    if any(";" in line for line in lines):
        return ";"
    spaced = any(re.search(r"[^,\s]\s+[^,\s]", line) for line in lines)
    return "," if not spaced and any("," in line for line in lines) else " "


def _row(line: str, number: int, separator: str, has_points: bool) -> list[float]:
    """Where a file has decimal points, a comma in a number might group thousands: it's refused."""
    if separator.isspace():
        cells = line.replace('"', "").split()
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    row = []
    for column, cell in enumerate(cells, 1):
        text = cell.strip().replace(",", "," if has_points else ".").replace("\N{MINUS SIGN}", "-")
        if not _NUMBER.fullmatch(text):
            held = f"holds {cell.strip()[:40]!r}" if text else "is empty"
            raise ValueError(f"line {number}, column {column} {held}")
        row.append(float(text.lower().replace("d", "e")))  # Fortran writes 1.0D+00.
    return row
