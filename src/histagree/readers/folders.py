"""Finding the files of histograms in a folder."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from histagree.errors import InputError
from histagree.readers.files import File
from histagree.readers.formats import FORMATS


def histogram_files(folder: File) -> list[Path]:
    """Those of the first format that the folder has any of."""
    paths = list(_files_below(Path(folder.path), ()))
    for format in FORMATS:
        if found := [path for path in paths if path.name.lower().endswith(format.SUFFIXES)]:
            return found
    endings = " or ".join(suffix for format in FORMATS for suffix in format.SUFFIXES)
    raise InputError(f"The folder {folder.label} holds no file whose name ends in {endings}.")


def _files_below(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links are followed, but not back into a folder that leads to them."""
    if folder.resolve() in above:
        return
    try:
        paths = sorted(folder.iterdir(), key=_by_number)
    except OSError as error:
        raise InputError(f"Can't list the folder {folder}: {error.strerror}.") from error
    for path in paths:
        if path.is_dir():
            yield from _files_below(path, (*above, folder.resolve()))
        else:
            yield path


def _by_number(path: Path) -> list[str | int]:
    """So that run2 comes before run10."""
    return [int(one) if i % 2 else one for i, one in enumerate(re.split(r"([0-9]+)", path.name))]
