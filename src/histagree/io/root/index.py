"""One name for every object of a file, through its directories, cycles and containers."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from histagree.io.root.classes import (
    DIMENSIONS,
    DIRECTORIES,
    MANY_AXES,
    UNREADABLE,
    is_closed,
    kind_of,
)
from histagree.io.root.descriptions import Descriptions
from histagree.io.root.further import axes_of_many
from histagree.io.root.keys import Keys, TKey
from histagree.io.root.members import Held
from histagree.io.root.tree import MOST_DEPTH, Listed, Unfolding
from histagree.io.root.wire import MALFORMED, Record
from histagree.io.unreadable import Unreadable, damaged
from histagree.messages import nearest
from histagree.records.sparse import projection_names

Place = tuple[TKey, str, int]
"""An object's key, the class that it is read as, and its position in that key's record."""


class Index:
    """The names of a file's objects.

    Attributes:
        objects: The class of each.
        places: Where each is.
        directories: The directories, and the containers that hold histograms.
        stacks: The names of the histograms in each ``THStack``.
        projections: For each, the name of its ``THn`` or ``THnSparse``, and the axis.
        gathered: The bytes of those that are not in one piece in their key's record.
        keys: Each directory's name and keys.
        reasons: Why each `UNREADABLE` object is so.
    """

    def __init__(self, keys: Keys, load: Callable[[TKey, bool], Record]) -> None:
        """`load` reads the record of a key: all of it, or else its first block."""
        self.objects: dict[str, str] = {}
        self.places: dict[str, Place] = {}
        self.directories: set[str] = set()
        self.stacks: dict[str, list[str]] = {}
        self.projections: dict[str, tuple[str, int]] = {}
        self.gathered: dict[str, Record] = {}
        self.keys: list[tuple[str, list[TKey]]] = []
        self.reasons: dict[str, str] = {}
        self._keys, self._load = keys, load
        self._older: dict[str, Place] = {}
        self._repeats: dict[str, int] = {}
        self._opened = {keys.top.start}
        self._descriptions = Descriptions(lambda: load(keys.descriptions(), True))
        self._add_directory("", keys.top, 0)

    def lookup(self, name: str) -> tuple[str, Place | None]:
        """Find a name, which may have a leading slash or a cycle. Give its plain form too."""
        for spelling in (name, name.strip("/")):
            place = self.places.get(spelling) or self._older.get(spelling)
            if place is not None:
                return spelling, place
            stem, _, cycle = spelling.rpartition(";")
            place = self.places.get(stem)
            if place is not None and cycle == str(place[0].cycle):
                return stem, place
        return name.strip("/"), None

    def find(self, name: str) -> tuple[str, Place]:
        """Look a name up, or say what the user may have meant."""
        name, place = self.lookup(name)
        if place is not None and name not in self.places:  # An older cycle, of any class.
            node = self.unfolded(place[0])
            if node.reason:
                raise Unreadable(node.reason)
            return name, (place[0], node.base, node.at)
        if place is not None:
            return name, place
        histograms = [n for n, place in self.places.items() if kind_of(place[1]) != "other"]
        if not name or name in self.directories:
            inside = [n for n in histograms if not name or n.startswith(f"{name}/")]
            cure = f"Name one in it, such as {inside[0]!r}." if inside else "It holds none."
            raise Unreadable(f"is not a single histogram. {cure}")
        nearest = _nearest(name, histograms)
        if nearest:
            raise Unreadable(f"doesn't exist. Did you mean {' or '.join(map(repr, nearest))}?")
        examples = ", ".join(map(repr, histograms[:3])) + (", ..." if histograms[3:] else "")
        raise Unreadable(f"doesn't exist. The file has {examples or 'no histograms'}.")

    def _add_directory(self, prefix: str, directory: TKey, depth: int) -> None:
        latest: dict[str, TKey] = {}
        self.keys.append((prefix, self._keys.within(directory)))
        for key in self._keys.within(directory):
            other = latest.setdefault(key.name, key)
            if other is not key:
                old, latest[key.name] = (key, other) if key.cycle < other.cycle else (other, key)
                if old.classname in DIRECTORIES and old.classname != latest[key.name].classname:
                    latest[f"{old.name};{old.cycle}"] = old  # Its objects are not stale.
                else:
                    self._older[f"{prefix}{old.name};{old.cycle}"] = (old, old.classname, 0)
        # As in ROOT, "a/b" means b in the directory a, before an object that is called "a/b".
        for name in sorted(latest, key=lambda name: "/" in name and name.split("/")[0] in latest):
            key, name = latest[name], prefix + name
            if name in self.objects or name in self.directories:
                name = self._unique(name)
            if key.classname in DIMENSIONS:  # Nearly all are, and need no more.
                self.objects[name], self.places[name] = key.classname, (key, key.classname, 0)
            else:
                self._add_key(name, key, depth)

    def _add_key(self, name: str, key: TKey, depth: int) -> None:
        node = Listed(name, key.classname, key.classname, 0)
        try:
            if key.classname in DIRECTORIES:
                if depth >= MOST_DEPTH or key.start in self._opened:
                    raise damaged("it is nested in itself, or too deeply")
                self._opened.add(key.start)
                self._add_directory(f"{name}/", key, depth + 1)
                self.directories.add(name)
                return
            if key.classname.startswith(UNREADABLE):
                node.reason = "can't be recovered. Write the file again, and close it."
            else:
                node = self.unfolded(key)
        except Unreadable as error:
            node.refuse(error)
        self._add(name, key, node)

    def unfolded(self, key: TKey) -> Listed:
        """What a key holds. It is read only if its class doesn't tell."""
        if kind_of(key.classname) != "other" or is_closed(key.classname):
            return Listed(key.name, key.classname, key.classname, 0)
        return Unfolding(self._load(key, True), self._descriptions).node(Held(key.classname, 0))

    def _add(self, name: str, key: TKey, node: Listed) -> list[str]:
        """Name an object and those in it. Returns the names that stand for it in a sum."""
        if name in self.objects or name in self.directories:
            name = self._unique(name)
        if node.is_folder:
            self.directories.add(name)
        else:
            self.objects[name] = node.base if node.reason else node.classname
            self.places[name] = key, node.base, node.at
            if node.gathered:
                self.gathered[name] = node.gathered
            if node.reason:
                self.reasons[name] = node.reason
            if node.base in MANY_AXES:
                self._add_projections(name, key, node)
        parts = [self._add(f"{name}/{child.name}", key, child) for child in node.children]
        if not node.is_folder:
            return [name]
        if node.base == "THStack":
            self.stacks[name] = [part for own in parts for part in own]
        return [part for own in parts for part in own]

    def _add_projections(self, name: str, key: TKey, node: Listed) -> None:
        with suppress(Unreadable, *MALFORMED):  # Reading the whole says what is wrong with it.
            record = node.gathered or self._load(key, key.classname not in MANY_AXES)
            axes = axes_of_many(record, node.at)[1]
            for dimension, axis in enumerate(projection_names([axis.name for axis in axes])):
                own = self._unique(f"{name}/{axis}")
                self.objects[own], self.places[own] = "projection", self.places[name]
                self.projections[own] = name, dimension

    def _unique(self, stem: str) -> str:
        name = stem
        while name in self.objects or name in self.directories:
            self._repeats[stem] = self._repeats.get(stem, 1) + 1
            name = f"{stem}#{self._repeats[stem]}"
        return name


def _nearest(name: str, names: list[str]) -> list[str]:
    leaf = name.rpartition("/")[2].partition(";")[0].lower()
    elsewhere = [other for other in names if other.rpartition("/")[2].lower() == leaf]
    return nearest(name, elsewhere, 0) or nearest(name, names)
