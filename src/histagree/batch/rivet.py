"""Rivet's conventions: which of its objects are tests, and which go with which reference data.

Rivet writes the prediction for a published table as ``/ANALYSIS/d01-x01-y01``, and keeps the
measurement as ``/REF/ANALYSIS/d01-x01-y01`` and a published calculation under ``/THY/``. Beside a
prediction it writes what is no test: a copy before scaling under ``/RAW/``, a copy for each event
weight as ``...[name]``, and temporary objects, named ``_...`` or under ``TMP/``. An analysis that
ran with options is called ``ANALYSIS:MODE=EL``.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from histagree.batch.rules import Rules
from histagree.errors import InputError
from histagree.io.collections import Collection, Item, Untestable
from histagree.io.files import File, InFile, OpenFiles
from histagree.io.yoda import YodaFile

REFERENCE, THEORY = "REF/", "THY/"
PUBLISHED = REFERENCE, THEORY

RAW = Untestable("skipped", "Rivet's copy of a histogram before it was scaled.")
VARIED = Untestable("skipped", "A histogram again, with other weights.")
WORKING = Untestable("skipped", "A temporary object that Rivet or an analysis keeps for itself.")
BESIDE_DATA = Untestable("skipped", "A published calculation of a table that has data too.")
NO_DATA = Untestable("skipped", "There are no reference data for it.")
NOT_RUN = Untestable("skipped", "Reference data that no analysis predicts.")
_LEFT_OUT = {
    RAW: "raw copies",
    VARIED: "weight variations",
    WORKING: "temporary objects",
    BESIDE_DATA: "calculations beside reference data",
    NO_DATA: "predictions without reference data",
    NOT_RUN: "reference data without predictions",
}
UNFILLED = (
    "Some reference data have no prediction. If the analysis doesn't fill those tables, "
    "as at another beam energy, exclude them."
)

_WORKING = re.compile(r"(?:^|/)(?P<word>_(?!XSEC$)[^/]?|TMP(?=/))")
_OPTIONS_WEIGHT_OR_REPEAT = re.compile(r"(?<=[^/]):[^/:=]*=[^/]*(?=/)|\[[^/]*\]$|#\d+$")


class _Sorted(NamedTuple):
    """A collection whose objects have been sorted into tests and the rest.

    Attributes:
        collection: A copy, in which the rest are `Untestable`.
        paths: YODA's path of each test, by its name in the collection.
        analyses: Those that left any object, if only a raw copy.
    """

    collection: Collection
    paths: dict[str, str]
    analyses: set[str]


def paired(
    new: list[Collection], reference: list[Collection], files: OpenFiles, rules: Rules
) -> tuple[list[Collection], list[Collection], list[str]]:
    """The two sides as they are to be paired by name, and notes on what that leaves out.

    Without YODA's files, the sides are unchanged.
    """

    def is_yoda(file: File) -> bool:
        try:
            return files.reader_class(file) is YodaFile
        except InputError:  # It has an entry of its own already.
            return False

    both = new + reference
    if not any(is_yoda(file) for collection in both for file in collection.files):
        return new, reference, []
    first = [_sorted(collection, is_yoda, files, rules) for collection in new]
    second = [_sorted(collection, is_yoda, files, rules) for collection in reference]
    new = [summand.collection for summand in first]
    reference = [summand.collection for summand in second]

    first_is_data, second_is_data = _is_data(first), _is_data(second)
    if first_is_data and second_is_data:  # Beside measurements, a calculation is the prediction.
        first_is_data = _has_measurements(first) or not _has_measurements(second)
        second_is_data = _has_measurements(second) or not _has_measurements(first)
    lacks_predictions = False
    if first_is_data != second_is_data and not any(collection.single for collection in both):
        if first_is_data:
            data, reference, lacks_predictions = _named_as_predictions(first, predictions=second)
            new = [data]
        else:
            data, new, lacks_predictions = _named_as_predictions(second, predictions=first)
            reference = [data]
    elif not first_is_data:  # Either side's output may bring a copy of the data along.
        new = list(map(_without_reference_data, first))
        reference = list(map(_without_reference_data, second))

    notes = _left_out(new + reference)
    if lacks_predictions:
        notes.append(UNFILLED)
    return new, reference, notes


def _left_out(collections: list[Collection]) -> list[str]:
    """A note that counts the names which are not compared, if there are any."""
    untestable = {
        name: item
        for collection in collections
        for name, item in collection.items.items()
        if isinstance(item, Untestable)
    }
    counts = Counter(untestable.values())
    kinds = [f"{what} ({counts[item]:,})" for item, what in _LEFT_OUT.items() if counts[item]]
    return [f"Not compared, by Rivet's conventions: {', '.join(kinds)}."] if kinds else []


def _table(path: str) -> str:
    """The table that a path predicts: ``A/d01`` for ``A:MODE=EL/d01[MUR2]``, or its repeat."""
    return _OPTIONS_WEIGHT_OR_REPEAT.sub("", path)


def is_published(path: str) -> bool:
    """Whether a histogram is one of Rivet's reference data or calculations."""
    return path.startswith(PUBLISHED)


def _unpublished(path: str) -> str:
    return path.removeprefix(REFERENCE).removeprefix(THEORY)


def _analysis(path: str) -> str:
    return _table(_unpublished(path.removeprefix("RAW/"))).partition("/")[0]


def _sorted(
    collection: Collection, is_yoda: Callable[[File], bool], files: OpenFiles, rules: Rules
) -> _Sorted:
    """Tell a collection's tests from the rest.

    Copies without their originals are tests, and so is all whose mark ``only`` spells out.
    """
    addressed = set(_addressed_alone(collection))
    parts = {name: item[0] for name, item in collection.items.items() if name not in addressed}
    in_yoda = {
        name: part
        for name, part in parts.items()
        if isinstance(part, InFile) and is_yoda(part.file)
    }
    present = set(in_yoda.values())
    is_finalised = any(not part.name.startswith("RAW/") for part in present)
    items, paths = dict(collection.items), {}
    for name, part in in_yoda.items():
        reader, path = files.open(part.file), part.name
        nominal, bracket, weight = path.partition("[")
        is_varied = path.endswith("]") and InFile(part.file, nominal) in present
        # The names within a directory that the user chose, such as A/TMP, don't have its mark.
        working = _WORKING.search(name if path.endswith(name) else path)
        if reader.kind(path) != "histogram":
            try:
                reader.read(path)
            except InputError as error:
                items[name] = Untestable("error", str(error))
        elif is_finalised and path.startswith("RAW/") and not rules.asks_for(name, "RAW"):
            items[name] = RAW
        elif is_varied and not rules.asks_for(name, bracket + weight):
            items[name] = VARIED
        elif working and not rules.asks_for(name, working["word"]):
            items[name] = WORKING
        else:
            paths[name] = path
    analyses = {_analysis(part.name) for part in present}
    return _Sorted(replace(collection, items=items), paths, analyses)


def _addressed_alone(collection: Collection) -> Iterator[str]:
    """The names that the user picked with an address of their own, and so pairs by hand."""
    if collection.single:
        yield ""
    for key, member in collection.members.items():
        for name in _addressed_alone(member):
            yield key + collection.separator + name if name else key


def _with_changes(collection: Collection, changes: dict[str, Item]) -> Collection:
    return replace(collection, items={**collection.items, **changes})


def _without_reference_data(summand: _Sorted) -> Collection:
    copies = [name for name, path in summand.paths.items() if path.startswith(PUBLISHED)]
    return _with_changes(summand.collection, dict.fromkeys(copies, NOT_RUN))


def _is_data(side: list[_Sorted]) -> bool:
    """Whether a side has reference data, and no predictions of its own for them."""
    paths = {path for summand in side for path in summand.paths.values()}
    tables = {_unpublished(path) for path in paths if path.startswith(PUBLISHED)}
    return bool(tables) and tables.isdisjoint(map(_table, paths))


def _has_measurements(side: list[_Sorted]) -> bool:
    return any(path.startswith(REFERENCE) for summand in side for path in summand.paths.values())


def _named_as_predictions(
    data: list[_Sorted], predictions: list[_Sorted]
) -> tuple[Collection, list[Collection], bool]:
    """The reference data as one collection, the predictions, and whether tables went unfilled."""
    items = {
        name: item
        for summand in data
        for name, item in summand.collection.items.items()
        if name not in summand.paths
    }
    tables = _tables(data, THEORY) | _tables(data, REFERENCE)
    chosen = {table.name for table in tables.values()}
    items |= {name: BESIDE_DATA for summand in data for name in summand.paths if name not in chosen}
    table_of, matched = _match_predictions(predictions, tables)
    items |= {name: tables[path].item for name, path in table_of.items()}

    # A table that an analysis left out is missing. A folder may hold those of other analyses.
    predicted = set(table_of.values())
    analyses = set(map(_analysis, predicted)).union(*(summand.analyses for summand in predictions))
    lacks_predictions = False
    for path, (name, item) in tables.items():
        if path not in predicted:
            is_expected = not predicted or _analysis(path) in analyses
            lacks_predictions |= is_expected
            items[path if _unpublished(name) == path else name] = item if is_expected else NOT_RUN

    label = " + ".join(summand.collection.label for summand in data)
    joined = replace(data[0].collection, label=label, items=items)
    return joined, matched, lacks_predictions and bool(predicted)


class _Table(NamedTuple):
    """One measurement, and its name in its collection."""

    name: str
    item: Item


def _tables(data: list[_Sorted], prefix: str) -> dict[str, _Table]:
    """The calculations, or else all other reference data, by the paths of their predictions."""
    tables: dict[str, _Table] = {}
    for summand in data:
        for name, path in summand.paths.items():
            if path.startswith(THEORY) != (prefix == THEORY):
                continue
            table = _Table(name, summand.collection.items[name])
            if tables.setdefault(path.removeprefix(prefix), table).item != table.item:
                raise InputError(f"The reference data have /{path} twice. Keep one of its files.")
    return tables


def _match_predictions(
    predictions: list[_Sorted], tables: dict[str, _Table]
) -> tuple[dict[str, str], list[Collection]]:
    """The path of each prediction's table by its name, and the predictions' collections.

    In those, a prediction without a table is `Untestable`.
    """
    by_name = {table.name: path for path, table in tables.items()}
    own_prefix = THEORY if _is_data(predictions) else ""
    table_of, matched = {}, []
    for collection, paths, _ in predictions:
        unmatched: dict[str, Item] = {}
        for name, item in collection.items.items():
            if item is VARIED:
                continue
            # What is in no YODA file, or lies in another directory, has only its name to go by.
            path = paths.get(name, name).removeprefix(own_prefix)
            spellings = path, _table(path), by_name.get(name), by_name.get(_table(name))
            table = next((spelling for spelling in spellings if spelling in tables), None)
            if table:
                table_of[name] = table
            elif name in paths:
                unmatched[name] = NOT_RUN if path.startswith(PUBLISHED) else NO_DATA
        matched.append(_with_changes(collection, unmatched))
    return table_of, matched
