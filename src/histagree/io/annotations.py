"""Keeping a stored result with its histogram: in an attribute, or beside it in a ROOT file."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io import uhi
from histagree.io.files import OpenFiles, locate
from histagree.io.hist import is_hist
from histagree.io.inputs import adapt
from histagree.io.output import is_others_input
from histagree.io.root import writing
from histagree.io.root.classes import DIMENSIONS
from histagree.io.root.file import RootFile
from histagree.io.root.memory import address_of
from histagree.io.uhi_files import UhiFile
from histagree.records.binned import Binned, variances

SCHEMA = 1
ATTRIBUTE = "histagree"
SUFFIX = "__histagree"
"""In a ROOT file, the annotation of ``name`` is the string ``name__histagree``."""


class Stale(Exception):
    """The histogram changed after it was annotated."""


def attach(histogram: Any, comparison: dict[str, Any]) -> None:
    """Put a result on a histogram of `hist` or `boost-histogram`."""
    contents = fingerprint(adapt(histogram))
    record = {"schema": SCHEMA, "fingerprint": contents, "comparison": comparison}
    setattr(histogram, ATTRIBUTE, json.dumps(record, allow_nan=False, separators=(",", ":")))


def stored(histogram: Any) -> dict[str, Any] | None:
    """The result that a histogram carries, if any. Raises `Stale` if it no longer applies."""
    binned = adapt(histogram)
    text = _annotation_text(histogram)
    return None if text is None else _parsed(text, binned)


def write(path: str | os.PathLike[str], histograms: Mapping[str, Any]) -> list[str]:
    """Write histograms with their annotations, and list those whose annotation was stale."""
    objects: dict[str, Binned | str] = {}
    stale = []
    for name, histogram in _flatten(histograms):
        if name in objects:
            raise InputError(f"Two objects would be written as {name!r}. Rename one.")
        objects[name] = binned = adapt(histogram)
        text = _annotation_text(histogram)
        if text is not None:
            try:
                _parsed(text, binned)
            except Stale:
                stale.append(name)
            else:
                objects[name + SUFFIX] = text
    _protect_other_objects(Path(path), objects)
    writing.write(os.fspath(path), objects)
    return stale


def _protect_other_objects(path: Path, objects: Mapping[str, Binned | str]) -> None:
    """Running a script again may replace its own output, but nothing else."""
    path = path.expanduser()
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        with RootFile(path) as file:
            foreign = [f"the {what} {name}" for name, what in _foreign(file, objects)]
            if not foreign and is_others_input(path):
                foreign = [f"the input {name}" for name in _changed(file, objects)]
    except InputError:
        foreign = ["something other than histograms"]
    if foreign:
        raise InputError(
            f"{path} exists and holds {foreign[0]}, which would be lost. "
            "Write to another path, or delete that file first."
        )


def _foreign(file: RootFile, objects: Container[str]) -> Iterator[tuple[str, str]]:
    """The name and class of each key that is no plain histogram of these names, or its note."""
    for name, classname in file.saved():
        own = ("TObjString",) if name.endswith(SUFFIX) else (*DIMENSIONS, "TEfficiency")
        if name.removesuffix(SUFFIX) not in objects or classname not in own:
            yield name, classname


def _changed(file: RootFile, objects: Mapping[str, Binned | str]) -> Iterator[str]:
    """The histograms that would get other contents. Those with an annotation are our own output."""
    for name in file.objects:
        new = objects.get(name)
        is_unannotated = isinstance(new, Binned) and name + SUFFIX not in file.objects
        if is_unannotated and fingerprint(file.read(name)) != fingerprint(adapt(new)):
            yield name


def fingerprint(binned: Binned) -> str:
    """A hash of the contents that a trip through a ROOT file keeps."""
    if binned.entries is None:
        arrays: list[Any] = [binned.sumw.astype("<f8"), variances(binned).astype("<f8")]
    else:  # A profile is stored as other sums, which changes its last digits.
        arrays = [binned.sumw.astype("<f4"), binned.entries.astype("<f4")]
    flow = [(int(not axis.underflow), int(not axis.overflow)) for axis in binned.axes]
    digest = hashlib.sha256(str([axis.size for axis in binned.axes]).encode())
    for array in arrays:
        array[array == 0] = 0  # -0 has other bytes.
        digest.update(np.pad(array, flow).tobytes())
    return digest.hexdigest()[:32]


def _annotation_text(histogram: Any) -> Any:
    """The JSON that is stored with a histogram, or `None`."""
    if is_hist(histogram):
        return getattr(histogram, ATTRIBUTE, None)
    if uhi.is_histogram(histogram):
        return uhi.metadata(histogram, ATTRIBUTE)
    is_address = isinstance(histogram, str | os.PathLike)
    address = os.fspath(histogram) if is_address else address_of(histogram)
    if address is None:
        return None
    with OpenFiles() as files:
        where, name = locate(address, files)
        file = files.open(where)
        if not isinstance(file, RootFile):
            return file.metadata(name, ATTRIBUTE) if isinstance(file, UhiFile) else None
        bare = name if name in file.objects else name.rsplit(";", 1)[0]
        return file.read_text(bare + SUFFIX)


def _parsed(text: Any, binned: Binned) -> dict[str, Any]:
    """The result in an annotation, if that is of these contents."""
    try:
        record = json.loads(text)
        if record["schema"] > SCHEMA:
            raise InputError(
                f"The annotation has schema {record['schema']}, from a later histagree. Upgrade."
            )
        if record["fingerprint"] != fingerprint(binned):
            raise Stale
        return dict(record["comparison"])
    except InputError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"The annotation is damaged ({error!r}). Annotate again.") from error


def _flatten(histograms: Mapping[str, Any], folder: str = "") -> list[tuple[str, Any]]:
    """The histograms of nested dicts, each with its path."""
    if not isinstance(histograms, Mapping) or not all(isinstance(key, str) for key in histograms):
        raise InputError("write takes a dict from names to histograms, such as {'mass': h}.")
    flat = []
    for name, item in histograms.items():
        nested = isinstance(item, dict) and not uhi.is_histogram(item)
        flat += _flatten(item, f"{folder}{name}/") if nested else [(folder + name, item)]
    return flat
