"""The names that an input holds: a file, a directory, a pattern, a folder or a dict."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from histagree.adapters import components, recognition, root
from histagree.adapters.root.classes import refusal
from histagree.batch.entry import Status
from histagree.batch.shelf import File, InFile, Part, Shelf
from histagree.errors import InputError
from histagree.suggesting import nearest, suggestion


class Unfit(NamedTuple):
    """An object that won't be tested."""

    status: Status
    reason: str


Item = tuple[Part, ...] | Unfit


@dataclass
class Source:
    """One input.

    Attributes:
        label: What messages call it.
        items: What it holds, by name. A single histogram has the empty name.
        nicknames: Short names for it in a sum, best first.
        notes: What was noticed about its files.
        files: Those that it reads.
    """

    label: str
    items: dict[str, Item] = field(default_factory=dict)
    single: bool = False
    nicknames: tuple[str, str] = ("", "")
    notes: list[str] = field(default_factory=list)
    files: list[File] = field(default_factory=list)

    def get(self, name: str) -> Item | None:
        """What it holds by a name. All that is sought in a broken file of a folder is broken."""
        item = self.items.get(name)
        if item is None and isinstance(file := self.items.get(name.partition(":")[0]), Unfit):
            return file if file.status == "error" else None
        return item

    def add(self, name: str, item: Item) -> None:
        if name in self.items:
            raise InputError(f"Two objects of {self.label} would be called {name!r}. Rename one.")
        self.items[name] = item

    def include(self, other: Source, name: str, separator: str) -> None:
        for inner, item in other.items.items():
            self.add(name if other.single else f"{name}{separator}{inner}", item)
        self.notes += other.notes
        self.files += other.files


def summands(given: Any, role: str, shelf: Shelf) -> list[Source]:
    """The sources whose sum one argument of `compare_all` stands for."""
    if isinstance(given, list | tuple) and any(map(_may_be_collection, given)):
        roles = [f"{role}[{i}]" for i in range(len(given))] if len(given) > 1 else [role]
        return [s for one in zip(given, roles, strict=True) for s in summands(*one, shelf)]
    if (address := _address(given)) is not None:
        return [at_address(address, shelf)]
    if (inside := recognition.contents(given)) is not None:
        return [_mapping(inside, role, shelf, ())]
    return [Source(role, {"": tuple(components(given))}, single=True)]


def at_address(address: str, shelf: Shelf) -> Source:
    path, inner = root.split_address(address)
    file = File.at(path)
    if not inner and os.path.isdir(file.path):  # noqa: PTH112 - Unlike pathlib's, it never raises.
        return _folder(file, shelf)
    return _in_file(file, inner, address, shelf)


def _address(obj: Any) -> str | None:
    if isinstance(obj, str | os.PathLike):
        return os.fsdecode(obj)
    return recognition.directory_address(obj)


def _may_be_collection(obj: Any) -> bool:
    if isinstance(obj, list | tuple):
        return any(map(_may_be_collection, obj))
    return isinstance(obj, str | os.PathLike | Mapping) or hasattr(obj, "GetListOfKeys")


def _in_file(file: File, inner: str, label: str, shelf: Shelf) -> Source:
    opened = shelf.open(file)
    inner = inner if inner in opened.objects else inner.strip("/")
    fixed = [part for part in inner.split("/") if "*" not in part]
    source = Source(label, nicknames=("".join(fixed[-1:]), Path(file.label).stem), files=[file])
    if opened.recovered:
        source.notes.append(f"{file.label} was never closed by its writer, and was recovered.")
    if inner in opened.stacks:
        source.single, source.items[""] = True, _stack(opened, file, inner)
    elif not inner or inner in opened.directories:
        prefix = inner and f"{inner}/"
        source.items = {
            name.removeprefix(prefix): _item(file, name, classname)
            for name, classname in opened.objects.items()
            if name.startswith(prefix)
        }
    elif "*" in inner and inner not in opened.objects:
        for name, item in _matches(opened, file, inner):
            source.add(name, item)
        if not source.items:
            raise InputError(f"{label} matches nothing.{_nearest_pattern(inner, opened)}")
    else:
        _check_name(opened, inner)
        source.single, source.items[""] = True, (InFile(file, inner),)
    return source


def _check_name(opened: root.RootFile, name: str) -> None:
    """Reading says what is wrong with a name, but it suggests histograms and no directories."""
    try:
        opened.read(name)
    except InputError:
        near = nearest(name, [*opened.directories, *opened.objects])
        if near and near[0] in opened.directories:
            raise InputError(
                f"{opened.path}:{name} doesn't exist. Did you mean the directory {near[0]!r}?"
            ) from None
        raise


def _item(file: File, name: str, classname: str) -> Item:
    kind = root.kind_of(classname)
    if kind == "histogram":
        return (InFile(file, name),)
    if kind == "unsupported":
        return Unfit("error", str(refusal(f"{file.label}:{name}", classname)))
    return Unfit("skipped", f"A {classname} is not a histogram.")


def _stack(opened: root.RootFile, file: File, name: str) -> Item:
    return tuple(InFile(file, part) for part in opened.stacks[name])


def _matches(opened: root.RootFile, file: File, pattern: str) -> Iterator[tuple[str, Item]]:
    """Each object by what the stars matched, and then by its name within a matched directory."""
    stars = "(.*)".join(map(re.escape, pattern.split("*")))
    whole, within = re.compile(stars, re.DOTALL), re.compile(f"{stars}/(.+)", re.DOTALL)
    summed: set[str] = set()
    for name, parts in opened.stacks.items():
        if not pattern.endswith("*") and (match := whole.fullmatch(name)):
            summed.update(parts)
            yield "/".join(match.groups()), _stack(opened, file, name)
    for name, classname in opened.objects.items():
        if name not in summed and (match := whole.fullmatch(name) or within.fullmatch(name)):
            yield "/".join(match.groups()) or "*", _item(file, name, classname)


def _nearest_pattern(pattern: str, opened: root.RootFile) -> str:
    """Suggest a name, with the pattern's stars where it has whole directories for them."""
    parts = pattern.split("/")
    candidates = set()
    for name in opened.objects:
        own = name.split("/")
        if len(own) == len(parts):
            own = ["*" if part == "*" else mine for part, mine in zip(parts, own, strict=True)]
        candidates.add("/".join(own))
    return suggestion(pattern, candidates, 0.3)


def _folder(folder: File, shelf: Shelf) -> Source:
    source = Source(folder.label, nicknames=("", Path(folder.path).name))
    for path in _root_files(Path(folder.path), ()):
        relative = path.relative_to(folder.path)
        file = File(os.fspath(path), os.fspath(Path(folder.label, relative)))
        try:
            source.include(_in_file(file, "", file.label, shelf), relative.as_posix(), ":")
        except InputError as error:
            source.files.append(file)
            source.add(relative.as_posix(), Unfit("error", str(error)))
    if not source.files:
        raise InputError(f"The folder {folder.label} holds no file whose name ends in .root.")
    return source


def _root_files(folder: Path, above: tuple[Path, ...]) -> Iterator[Path]:
    """Links are followed, but not back into a folder that leads to them."""
    if folder.resolve() in above:
        return
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"Can't list the folder {folder}: {error.strerror}.") from error
    for path in paths:
        if path.is_dir():
            yield from _root_files(path, (*above, folder.resolve()))
        elif path.suffix.lower() == ".root":
            yield path


def _mapping(given: Mapping[Any, Any], label: str, shelf: Shelf, above: tuple[int, ...]) -> Source:
    source = Source(label)
    for key, value in given.items():
        try:
            inner = _value(value, label, shelf, (*above, id(given)))
        except InputError as error:
            inner = Source(label, {"": Unfit("error", str(error))}, single=True)
        source.include(inner, key_name(key), "/")
    return source


def key_name(key: Any) -> str:
    return "/".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _value(value: Any, label: str, shelf: Shelf, above: tuple[int, ...]) -> Source:
    if isinstance(value, InputError):
        raise value
    if (address := _address(value)) is not None and (not isinstance(value, str) or _leads(value)):
        return at_address(address, shelf)
    if (inside := recognition.contents(value)) is not None:
        if id(value) in above:
            raise InputError("The dict holds itself. Take that key out.")
        return _mapping(inside, label, shelf, above)
    item: Item
    addresses = isinstance(value, list | tuple) and any(map(_leads, value))
    if addresses or recognition.is_histogram(value):
        item = tuple(components(value))
    else:
        item = Unfit("skipped", f"An object of type {type(value).__name__} is not a histogram.")
    return Source(label, {"": item}, single=True)


def _leads(text: Any) -> bool:
    """Whether a string in a dict is an address within a ROOT file, and not just a remark."""
    return isinstance(text, str) and ".root:" in text.lower()
