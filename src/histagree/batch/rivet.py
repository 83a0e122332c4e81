"""Rivet's conventions: which of its objects are tests, and which go with which reference data."""

from __future__ import annotations

import copy
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache

from histagree.errors import InputError
from histagree.io.collections import Collection, Item, Untestable
from histagree.io.files import File, InFile, OpenFiles
from histagree.io.yoda import YodaFile

REFERENCE = "REF/"

RAW = Untestable("skipped", "Rivet's copy of a histogram before it was scaled.")
VARIED = Untestable("skipped", "A histogram again, with other weights.")
WORKING = Untestable("skipped", "A sum of weights that Rivet keeps for itself.")
NO_DATA = Untestable("skipped", "There are no reference data for it.")
NOT_RUN = Untestable("skipped", "Reference data that no analysis predicts.")
_LEFT_OUT = {
    RAW: "raw copies",
    VARIED: "weight variations",
    WORKING: "working counters",
    NO_DATA: "predictions without reference data",
    NOT_RUN: "reference data without predictions",
}
UNFILLED = (
    "Some reference data have no prediction. If the analysis doesn't fill those tables, "
    "as at another beam energy, exclude them."
)

_WORKING = re.compile(r"(?:^|/)(?:_(?!XSEC$)|TMP/)")
_OPTIONS_OR_REPEAT = re.compile(r"(?<=[^/]):[^/:=]*=[^/]*(?=/)|#\d+$")
_UNBINNED = ("YODA_COUNTER", "YODA_ESTIMATE0D")

Side = list[Collection]
Paths = dict[str, str]
"""YODA's path of each object that is a test, by its name in a collection."""


def paired(new: Side, reference: Side, files: OpenFiles) -> tuple[Side, Side]:
    """The two sides as they are to be paired by name. Without YODA's files, they are unchanged."""

    @cache
    def is_yoda(file: File) -> bool:
        try:
            return isinstance(files.open(file), YodaFile)
        except InputError:  # It has an entry of its own already.
            return False

    if not any(is_yoda(file) for one in new + reference for file in one.files):
        return new, reference
    sides = [[_copied(one) for one in side] for side in (new, reference)]
    parts = [[_in_yoda(one, is_yoda) for one in side] for side in sides]
    paths = [
        [_tests(one, own, files) for one, own in zip(*both, strict=True)]
        for both in zip(sides, parts, strict=True)
    ]
    measured = [_holds_data(of_side) for of_side in paths]
    if measured[0] != measured[1] and not any(one.single for one in new + reference):
        data = measured.index(True)
        run = {_analysis(part.name) for own in parts[1 - data] for part in own.values()}
        sides[data] = [_against(sides[data], paths[data], sides[1 - data], paths[1 - data], run)]
    elif not measured[0]:  # Either side's output may bring a copy of the data along.
        for one, own in zip(sides[0] + sides[1], paths[0] + paths[1], strict=True):
            one.items.update({name: NOT_RUN for name in own if own[name].startswith(REFERENCE)})
    return sides[0], sides[1]


def remarks(collections: Side) -> list[str]:
    """What `paired` left out of some collections, in a sentence."""
    items = (pair for one in collections for pair in one.items.items())
    counts = Counter(dict(pair for pair in items if isinstance(pair[1], Untestable)).values())
    told = [f"{what} ({counts[item]:,})" for item, what in _LEFT_OUT.items() if counts[item]]
    said = [f"Not compared, by Rivet's conventions: {', '.join(told)}."] if told else []
    return said + [UNFILLED for one in collections if UNFILLED in one.remarks]


def _table(path: str) -> str:
    """The table that a path predicts: ``A/d01`` for ``A:MODE=EL/d01``, or for its repeat."""
    return _OPTIONS_OR_REPEAT.sub("", path)


def _analysis(path: str) -> str:
    return _table(path.removeprefix("RAW/")).partition("/")[0]


def _copied(collection: Collection) -> Collection:
    copied = copy.copy(collection)
    copied.items = dict(collection.items)
    return copied


def _in_yoda(collection: Collection, is_yoda: Callable[[File], bool]) -> dict[str, InFile]:
    named = set(_named_alone(collection))
    parts = {name: item[0] for name, item in collection.items.items() if name not in named}
    return {name: p for name, p in parts.items() if isinstance(p, InFile) and is_yoda(p.file)}


def _named_alone(collection: Collection) -> Iterator[str]:
    """What the user picked with an address of its own is paired as the user says."""
    if collection.single:
        yield ""
    for key, member in collection.members.items():
        yield from (key + (name and collection.separator + name) for name in _named_alone(member))


def _tests(collection: Collection, parts: dict[str, InFile], files: OpenFiles) -> Paths:
    """Settle the objects that are no tests. Copies without their originals are tests."""
    present = set(parts.values())
    finished = any(not part.name.startswith("RAW/") for part in present)
    paths = {}
    for name, part in parts.items():
        reader, path = files.open(part.file), part.name
        if reader.kind(path) != "histogram":
            try:
                reader.read(path)
            except InputError as error:
                collection.items[name] = Untestable("error", str(error))
        elif finished and path.startswith("RAW/"):
            collection.items[name] = RAW
        elif path.endswith("]") and InFile(part.file, path.partition("[")[0]) in present:
            collection.items[name] = VARIED
        elif reader.objects[path].startswith(_UNBINNED) and _WORKING.search(path):
            collection.items[name] = WORKING
        else:
            paths[name] = path
    return paths


def _holds_data(side: list[Paths]) -> bool:
    """Whether a side has reference data, and no predictions of its own for them."""
    paths = {path for one in side for path in one.values()}
    tables = {path.removeprefix(REFERENCE) for path in paths if path.startswith(REFERENCE)}
    return bool(tables) and tables.isdisjoint(map(_table, paths))


def _against(
    data: Side, tables: list[Paths], predictions: Side, paths: list[Paths], run: set[str]
) -> Collection:
    """All the reference data as one collection, under the names of their predictions.

    `run` has the analyses that left any object, if only a raw copy.
    """
    joined = _copied(data[0])
    joined.items, joined.label = {}, " + ".join(one.label for one in data)
    for one, own in zip(data, tables, strict=True):
        joined.items.update({name: item for name, item in one.items.items() if name not in own})
    by_path = _by_path(data, tables)
    by_name = {name: path for path, (name, _) in by_path.items()}
    used = set()
    for one, own in zip(predictions, paths, strict=True):
        for name in one.items:
            # What is in no YODA file, or lies in another directory, has only its name to go by.
            path = own.get(name, name)
            spellings = path, _table(path), by_name.get(name), by_name.get(_table(name))
            if table := next((spelt for spelt in spellings if spelt in by_path), None):
                joined.items[name] = by_path[table][1]
                used.add(table)
            elif name in own:
                one.items[name] = NOT_RUN if path.startswith(REFERENCE) else NO_DATA
    # A table that an analysis left out is missing. A folder may hold those of other analyses.
    analyses, lacks = run | set(map(_analysis, used)), False
    for path, (name, item) in by_path.items():
        if path not in used:
            is_expected = not used or _analysis(path) in analyses
            lacks |= is_expected
            joined.items[path if name == REFERENCE + path else name] = (
                item if is_expected else NOT_RUN
            )
    joined.remarks = [UNFILLED] if lacks and used else []
    return joined


def _by_path(data: Side, tables: list[Paths]) -> dict[str, tuple[str, Item]]:
    """The name and the item of each table, by the path of its prediction."""
    found: dict[str, tuple[str, Item]] = {}
    for one, own in zip(data, tables, strict=True):
        for name, path in own.items():
            item = one.items[name]
            if found.setdefault(path.removeprefix(REFERENCE), (name, item))[1] != item:
                raise InputError(f"The reference data have /{path} twice. Keep one of its files.")
    return found
