"""One argument of `compare_all`: a file, a directory in one, a pattern, a folder or a dict.

Each becomes a `Collection`, a flat mapping from names to items. An item is the parts of a sum,
which are histograms or their places in files, or else the reason why it can't be tested. Nothing
is left out, and nothing in a file is read yet. `summands` and `list_runs` are the ways in.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any, Literal, NamedTuple

from histagree.errors import InputError
from histagree.io import functions
from histagree.io.addresses import ENDING, masked
from histagree.io.events import dataset
from histagree.io.events.dataset import Column, Dataset, Events
from histagree.io.files import FORMATS, File, InFile, OpenFiles, Part, locate
from histagree.io.hist import is_hist
from histagree.io.inputs import class_of, is_histogram, is_named_sum, parts_of
from histagree.io.protocol import TABLES, Kind, Reader
from histagree.io.root import memory
from histagree.messages import nearest, option, some, suggestion
from histagree.records.binned import Binned
from histagree.records.sums import merge, split

FILE = "file"
"""The class of a file that can't be opened, whose objects are unknown."""
COLUMN = "column"
"""That of a column of events that can't be binned."""
UHI_ENDINGS = (".json", ".json.gz", ".zip", ".h5", ".hdf5")
"""Files with these may hold histograms, or anything else."""
_AXIS_OF_RUNS = re.compile(r"runs?([ _-]?(number|no\.?|id))?", re.IGNORECASE)


class Untestable(NamedTuple):
    """An object that won't be tested: a histogram that can't be, or something else."""

    status: Literal["error", "skipped"]
    reason: str
    classname: str = ""
    prediction: tuple[Part, ...] = ()
    """If it is a function, what it stands for beside a histogram."""
    table: InFile | None = None
    """If it is a tree, its place. `with_trees` puts its columns in its stead."""


Item = tuple[Part, ...] | Untestable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Collection(Reader):
    """A part of a file, a folder or a dict. It also says where each histogram is, for workers.

    Attributes:
        label: What messages call it.
        open_files: What its histograms are read through.
        items: What it holds, by name. A single histogram has the empty name.
        single: Whether it is one histogram.
        nicknames: Short names for it in a sum, best first.
        remarks: Sentences about its files, for a report.
        files: Those that it reads.
        members: Of a folder, each file; of a dict, each value.
        separator: What stands between a member's name and a name within it.
        is_table: Whether it is the columns of one table of events.
    """

    label: str
    open_files: OpenFiles
    items: Mapping[str, Item]
    single: bool = False
    nicknames: tuple[str, str] = ("", "")
    remarks: tuple[str, ...] = ()
    files: tuple[File, ...] = ()
    members: Mapping[str, Collection] = field(default_factory=dict)
    separator: str = "/"
    is_table: bool = False

    @classmethod
    def of_one(cls, label: str, open_files: OpenFiles, item: Item) -> Collection:
        """A single histogram, or the reason why there is none."""
        return cls(label=label, open_files=open_files, items={"": item}, single=True)

    @property
    def objects(self) -> dict[str, str]:  # type: ignore[override]
        return {name: getattr(item, "classname", "histogram") for name, item in self.items.items()}

    def kind(self, name: str) -> Kind:
        item = self.items[name]
        if not isinstance(item, Untestable):
            return "histogram"
        return "unsupported" if item.status == "error" else "other"

    def read(self, name: str) -> Binned:
        return merge(self.read_parts(name))

    def read_parts(self, name: str) -> list[Binned]:
        item = self.get(name)
        if item is None:
            raise InputError(f"{self.label} has no {name!r}.{suggestion(name, self.items)}")
        if isinstance(item, Untestable):
            raise InputError(item.reason)
        return self.open_files.read(item)

    def get(self, name: str) -> Item | None:
        """What it holds by a name. All that is sought in a broken file is broken."""
        item = self.items.get(name)
        if item is not None:
            return item
        file = self.items.get(name.partition(":")[0])
        return file if isinstance(file, Untestable) and file.status == "error" else None


def _of_members(
    label: str, files: OpenFiles, members: Sequence[tuple[str, Collection]], separator: str
) -> Collection:
    """Several collections as one. The name of each member begins those of its items."""
    named_items = (
        (name if member.single else f"{name}{separator}{inner}", item)
        for name, member in members
        for inner, item in member.items.items()
    )
    return Collection(
        label=label,
        open_files=files,
        items=_without_repeats(named_items, label),
        remarks=tuple(remark for _, member in members for remark in member.remarks),
        files=tuple(file for _, member in members for file in member.files),
        members=dict(members),
        separator=separator,
    )


def _without_repeats(named_items: Iterable[tuple[str, Item]], label: str) -> dict[str, Item]:
    items: dict[str, Item] = {}
    for name, item in named_items:
        if name in items:
            raise InputError(f"Two objects of {label} would be called {name!r}. Rename one.")
        items[name] = item
    return items


def summands(given: Any, role: str, files: OpenFiles) -> list[Collection]:
    """The collections whose sum one argument of `compare_all` stands for."""
    if isinstance(given, list | tuple) and any(map(_may_be_collection, given)):
        roles = [f"{role}[{i}]" for i in range(len(given))] if len(given) > 1 else [role]
        collections = []
        for member, member_role in zip(given, roles, strict=True):
            collections += summands(member, member_role, files)
        return collections
    if isinstance(given, Events):
        return [_of_events(given.dataset, "", role, files)]
    address = _address(given)
    if address is not None:
        return [at_address(address, files)]
    inside = _contents(given)
    if inside is not None:
        return [_mapping(inside, role, files, ())]
    return [Collection.of_one(role, files, tuple(parts_of(given, files)))]


def list_runs(given: Any, files: OpenFiles, role: str = "new") -> Collection:
    """A collection whose members are runs.

    They are a folder's files, a list's items, a dict's values, or the slices of a histogram along
    its axis of runs.
    """
    if isinstance(given, list | tuple):
        given = _named_runs(given, role)
    if is_named_sum(given):
        members = [
            (key_name(key), _run(value, files, above=(id(given),))) for key, value in given.items()
        ]
        runs = _of_members(role, files, members, "/")
    elif isinstance(given, str | os.PathLike) and _is_folder(File.at(os.fspath(given))):
        runs = _folder(File.at(os.fspath(given)), files, of_runs=True)
    else:
        (runs,) = summands(given, role, files)
    if runs.single:
        runs = _along_axis_of_runs(runs)
    if not runs.members and role != "new":
        raise InputError(
            "A baseline needs a folder, a list or a dict of runs, or a histogram with an axis "
            f"called 'run'. But {'this' if runs.label == role else runs.label} has no runs."
        )
    if not runs.members:
        raise InputError(
            f"{option('runs', True)} needs a folder, a list of files or a dict of runs, but "
            f"{runs.label} has no runs. Leave it out to compare one run."
        )
    return runs


def _along_axis_of_runs(single: Collection) -> Collection:
    """One histogram as its slices, if it has an axis of runs and another."""
    histogram = single.read("")
    axes = histogram.axes
    called_so = [
        place
        for place, axis in enumerate(axes)
        if any(_AXIS_OF_RUNS.fullmatch(word) for word in (axis.name, axis.title))
    ]
    labelled = [place for place, axis in enumerate(axes) if axis.labels is not None]
    is_array = all(axis.kind == "index" for axis in axes)
    places = called_so or labelled or ([0] if is_array else [])
    if len(axes) < 2 or len(places) != 1:
        return single
    slices = split(histogram, places[0])
    if len(slices) < axes[places[0]].size and axes[places[0]].labels is None:
        raise InputError("The axis of runs has bins narrower than 1. Give each run number its own.")
    members = [
        (str(label), Collection.of_one(single.label, single.open_files, (part,)))
        for label, part in slices.items()
    ]
    return replace(_of_members(single.label, single.open_files, members, "/"), files=single.files)


def _named_runs(runs: Sequence[Any], role: str) -> dict[str, Any]:
    """Each run of a list by its address, or else by its place."""
    unnamed = "new[{}]" if role == "new" else "run {}"
    names = [masked(_address(run) or unnamed.format(i)) for i, run in enumerate(runs)]
    if len(set(names)) < len(names):
        repeated = max(names, key=names.count)
        raise InputError(f"The run {repeated} is in the list twice. Give it once.")
    return dict(zip(names, runs, strict=True))


def _run(value: Any, files: OpenFiles, above: tuple[int, ...]) -> Collection:
    try:
        if isinstance(value, str):
            return at_address(value, files)
        return _value(value, "new", files, above)
    except InputError as error:
        return Collection.of_one("new", files, Untestable("error", str(error)))


def at_address(address: str, files: OpenFiles) -> Collection:
    """What an address leads to: a folder, a file, or a directory, pattern or name in a file."""
    file, inner = locate(address, files)
    if not inner and _is_folder(file):
        return _folder(file, files)
    label = f"{file.label}:{inner}" if inner else file.label
    if dataset.leads_to_events(file, inner, files):
        return _of_events(*dataset.at_address(file, inner, files), label, files, label)
    return _in_file(file, inner, label, files)


def _is_folder(file: File) -> bool:
    return os.path.isdir(file.path)  # noqa: PTH112 - Unlike pathlib's, it never raises.


def _address(obj: Any) -> str | None:
    if isinstance(obj, str | os.PathLike):
        return os.fsdecode(obj)
    return memory.directory_address(obj)


def _contents(obj: Any) -> Mapping[Any, Any] | None:
    """What a dict or an object of ROOT's holds, or `None` if it is no collection."""
    if memory.is_root_object(obj):
        return memory.contents(obj)
    return obj if isinstance(obj, Mapping) and not is_histogram(obj) else None


def _may_be_collection(obj: Any) -> bool:
    if isinstance(obj, list | tuple):
        return any(map(_may_be_collection, obj))
    return isinstance(obj, str | os.PathLike | Mapping | Events) or hasattr(obj, "GetListOfKeys")


def _in_file(file: File, inner: str, label: str, files: OpenFiles) -> Collection:
    """What `inner` names in a file: a stack, a directory, a pattern or one histogram."""
    reader = files.open(file)
    inner = inner if inner in reader.objects else inner.strip("/")
    items: dict[str, Item]
    single = False
    if inner in reader.stacks:
        single, items = True, {"": _stack(reader, file, inner)}
    elif not inner or inner in reader.directories:
        prefix = f"{inner}/" if inner else ""
        items = {
            name.removeprefix(prefix): _item(reader, file, name)
            for name in reader.objects
            if name.startswith(prefix)
        }
    elif "*" in inner and inner not in reader.objects:
        items = _without_repeats(_matches(reader, file, inner), label)
        if not items:
            raise InputError(f"{label} matches nothing.{_nearest_pattern(inner, reader)}")
    else:
        _check_name(reader, inner)
        single, items = True, {"": (InFile(file, inner),)}
    fixed = [part for part in inner.split("/") if "*" not in part]
    return Collection(
        label=label,
        open_files=files,
        items=items,
        single=single,
        nicknames=(fixed[-1] if fixed else "", Path(file.label).stem),
        remarks=tuple(reader.remarks),
        files=(file,),
    )


def _of_events(
    events: Dataset, inner: str, role: str, files: OpenFiles, address: str = ""
) -> Collection:
    """All columns of some events, those that a pattern matches, or one."""
    label = address or (events.label if events.files else role)
    columns = events.columns()
    single = bool(inner) and (inner in columns or "*" not in inner)
    if single:
        columns = {"": events.column(inner)}
        if columns[""].fault:
            raise InputError(f"{label}: {columns[''].fault}")
    elif inner:
        matches = ((re.fullmatch(_stars(inner), name), column) for name, column in columns.items())
        columns = {"/".join(match.groups()) or "*": column for match, column in matches if match}
    if not columns:
        raise InputError(f"{label} has no columns.{suggestion(inner, events.columns(), 0.3)}")
    return Collection(
        label=label,
        open_files=files,
        items={name: _column_item(column) for name, column in columns.items()},
        single=single,
        nicknames=(Path(events.files[0].label).stem if events.files else "", role),
        files=events.files,
        is_table=True,
    )


def _column_item(column: Column) -> Item:
    if not column.fault:
        return (column,)
    if column.leaf.is_numeric:
        return Untestable("error", column.fault)
    return Untestable("skipped", column.fault, COLUMN)


def with_trees(collection: Collection, *, unnamed: bool = False) -> Collection:
    """A collection with the columns of each tree in place of that tree.

    With `unnamed`, a lone tree's name is left out of theirs, so that they pair with a table's.
    """
    files, items = collection.open_files, []
    places = {name: getattr(item, "table", None) for name, item in collection.items.items()}
    unnamed = unnamed and sum(place is not None for place in places.values()) == 1
    for name, item in collection.items.items():
        place = places[name]
        if place is None:
            items.append((name, item))
            continue
        label = f"{place.file.label}:{place.name}".rstrip(":")
        try:
            columns = dataset.dataset_of([place], label, files).columns()
        except InputError as error:
            items.append((name, Untestable("error", str(error), FILE)))
            continue
        prefix = "" if unnamed else f"{name}/" if place.name else name
        items += [(prefix + own, _column_item(column)) for own, column in columns.items()]
    members = {name: with_trees(member) for name, member in collection.members.items()}
    return replace(collection, items=_without_repeats(items, collection.label), members=members)


def _stars(pattern: str) -> str:
    """A regular expression with a group for each star."""
    return "(.*)".join(map(re.escape, pattern.split("*")))


def _check_name(reader: Reader, name: str) -> None:
    """Reading says what is wrong with a name, but it suggests histograms and no directories."""
    try:
        reader.read(name)
    except InputError:
        near = nearest(name, [*reader.directories, *reader.objects])
        if near and near[0] in reader.directories:
            raise InputError(
                f"{reader.label}:{name} doesn't exist. Did you mean the directory {near[0]!r}?"
            ) from None
        raise


def _item(reader: Reader, file: File, name: str) -> Item:
    if reader.kind(name) == "other":
        classname = reader.objects[name]
        table = InFile(file, name) if classname in TABLES else None
        return Untestable("skipped", f"A {classname} is not a histogram.", classname, table=table)
    return (InFile(file, name),)  # If it is of a kind that can't be tested, reading says so.


def _stack(reader: Reader, file: File, name: str) -> Item:
    return tuple(InFile(file, part) for part in reader.stacks[name])


def _matches(reader: Reader, file: File, pattern: str) -> Iterator[tuple[str, Item]]:
    """Each object by what the stars matched, and then by its name within a matched directory."""
    stars = _stars(pattern)
    whole, within = re.compile(stars, re.DOTALL), re.compile(f"{stars}/(.+)", re.DOTALL)
    summed: set[str] = set()
    for name, parts in reader.stacks.items():
        match = whole.fullmatch(name)
        if match and not pattern.endswith("*"):
            summed.update(parts)
            yield "/".join(match.groups()), _stack(reader, file, name)
    for name in reader.objects:
        match = whole.fullmatch(name) or within.fullmatch(name)
        if match and name not in summed:
            yield "/".join(match.groups()) or "*", _item(reader, file, name)


def _nearest_pattern(pattern: str, reader: Reader) -> str:
    """Suggest a name, with the pattern's stars where it has whole directories for them."""
    parts = pattern.split("/")
    candidates = set()
    for name in reader.objects:
        own = name.split("/")
        if len(own) == len(parts):
            own = ["*" if part == "*" else mine for part, mine in zip(parts, own, strict=True)]
        candidates.add("/".join(own))
    return suggestion(pattern, candidates, 0.3)


def _folder(folder: File, files: OpenFiles, *, of_runs: bool = False) -> Collection:
    """The files of the first format that a folder has any of. A remark names those of the others.

    These may be copies, or no histograms at all. But among runs, any that has histograms is a run.
    """
    paths = list(_files_below(Path(folder.path), ()))
    usual = tuple(suffix for file_format in FORMATS for suffix in file_format.SUFFIXES)
    paths = [path for path in paths if path.name.lower().endswith(usual + UHI_ENDINGS)]
    present = [
        file_format.SUFFIXES
        for file_format in FORMATS
        if any(path.name.lower().endswith(file_format.SUFFIXES) for path in paths)
    ]
    chosen = present[0] if present else ()
    members, left_out = [], []
    for path in paths:
        relative = path.relative_to(folder.path)
        file = File(os.fspath(path), os.fspath(Path(folder.label, relative)))
        if path.name.lower().endswith(chosen) or (of_runs and _holds_histograms(file, files)):
            members.append((relative.as_posix(), _whole_file(file, files)))
        else:
            left_out.append(file.label)
    if not members:
        raise InputError(
            f"The folder {folder.label} holds no file whose name ends in {' or '.join(usual)}."
        )
    collection = _of_members(folder.label, files, members, ":")
    remarks = collection.remarks
    if left_out:
        why = "no histogram can be read in them" if of_runs else f"they don't end in {chosen[0]}"
        remarks += (f"These files were left out, as {why}: {some(left_out, 10)}.",)
    return replace(collection, nicknames=("", Path(folder.path).name), remarks=remarks)


def _whole_file(file: File, files: OpenFiles) -> Collection:
    try:
        return _in_file(file, "", file.label, files)
    except InputError as error:
        broken = Collection.of_one(file.label, files, Untestable("error", str(error), FILE))
        return replace(broken, files=(file,))


def _holds_histograms(file: File, files: OpenFiles) -> bool:
    try:
        return files.open(file).holds_histograms()
    except InputError:
        return False


def _files_below(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links are followed, but not back into a folder that leads to them."""
    if folder.resolve() in above:
        return
    try:
        paths = sorted(folder.iterdir(), key=lambda path: natural_order(path.name))
    except OSError as error:
        raise InputError(f"Can't list the folder {folder}: {error.strerror}.") from error
    for path in paths:
        if path.is_dir():
            yield from _files_below(path, (*above, folder.resolve()))
        else:
            yield path


def natural_order(name: str) -> list[str | int]:
    """So that run2 comes before run10."""
    pieces = re.split(r"([0-9]+)", name)  # Every second one is a number.
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)]


def differ_only_in_numbers(names: Iterable[str]) -> bool:
    """Whether `natural_order` is the order of their numbers."""
    return len({re.sub(r"[0-9]+", "0", name) for name in names}) == 1


def _mapping(
    given: Mapping[Any, Any], label: str, files: OpenFiles, above: tuple[int, ...]
) -> Collection:
    """A dict's values by their keys. `above` has the ids of the dicts that it lies in."""
    members = []
    for name, value in memory.expanded((key_name(key), member) for key, member in given.items()):
        try:
            inner = _value(value, label, files, (*above, id(given)))
        except InputError as error:
            classname = FILE if isinstance(value, os.PathLike) else ""
            inner = Collection.of_one(label, files, Untestable("error", str(error), classname))
        members.append((name, inner))
    return _of_members(label, files, members, "/")


def key_name(key: Any) -> str:
    """The name for a dict's key. A tuple is a path."""
    return "/".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _value(value: Any, label: str, files: OpenFiles, above: tuple[int, ...]) -> Collection:
    """One value of a dict: an address, another dict, a histogram, or something to be skipped."""
    if isinstance(value, InputError):
        raise value
    if isinstance(value, Events):
        return _of_events(value.dataset, "", label, files)
    address = _address(value)
    if address is not None and (not isinstance(value, str) or _is_address_in_file(value)):
        return at_address(address, files)
    inside = _contents(value)
    if inside is not None:
        if id(value) in above:
            raise InputError("The dict holds itself. Take that key out.")
        return _mapping(inside, label, files, above)
    item: Item
    addresses = isinstance(value, list | tuple) and any(map(_is_address_in_file, value))
    if addresses or is_histogram(value):
        item = tuple(parts_of(value, files))
    elif _hides_a_histogram(value):
        raise InputError(
            f"This {class_of(value)} holds histograms, which can't be paired by name "
            "there. Put them in a dict, or exclude it."
        )
    else:
        classname = class_of(value)
        function = functions.from_object(value) if not hasattr(value, "freeze") else None
        reason = f"An object of type {classname} is not a histogram."
        item = Untestable("skipped", reason, classname, () if function is None else (function,))
    return Collection.of_one(label, files, item)


def _hides_a_histogram(value: Any, depth: int = 4) -> bool:
    """Whether a list, or an object of the user's own class, has a histogram somewhere within."""
    if isinstance(value, Binned) or is_hist(value):
        return True
    if not depth or callable(value) or isinstance(value, ModuleType):
        return False
    if isinstance(value, list | tuple | set | frozenset):
        inside = list(value)
    elif isinstance(value, dict):
        inside = list(value.values())
    else:
        inside = list(getattr(value, "__dict__", {}).values())
    return any(_hides_a_histogram(member, depth - 1) for member in inside)


def _is_address_in_file(text: Any) -> bool:
    """Whether a string in a dict is an address within a file, and not just a remark."""
    # A URL may have a query between its file and the name.
    pattern = ENDING + r"(\?.*)?:"
    return isinstance(text, str) and re.search(pattern, text.lower()) is not None
