"""One name for every object of a file, through its directories, cycles and containers."""

from __future__ import annotations

from collections.abc import Callable

from histagree.adapters.root.classes import DIRECTORIES, UNREADABLE, kind_of
from histagree.adapters.root.stored import Unreadable, damaged
from histagree.readers.root.containers import CONTAINERS, contents, is_wanted, name_at
from histagree.readers.root.keys import Keys, TKey
from histagree.readers.root.wire import MALFORMED, Record
from histagree.suggesting import nearest

Place = tuple[TKey, str, int]
"""An object's key, its class, and its position in that key's record."""

_MAX_DEPTH = 100


class Index:
    """The names of a file's objects.

    Attributes:
        objects: The class of each.
        places: Where each is.
        directories: The directories, and the containers that hold histograms.
        stacks: The names of the histograms in each ``THStack``.
        reasons: Why each `UNREADABLE` object is so.
    """

    def __init__(self, keys: Keys, load: Callable[[TKey], Record]) -> None:
        self.objects: dict[str, str] = {}
        self.places: dict[str, Place] = {}
        self.directories: set[str] = set()
        self.stacks: dict[str, list[str]] = {}
        self.reasons: dict[str, str] = {}
        self._keys, self._load = keys, load
        self._older: dict[str, Place] = {}
        self._repeats: dict[str, int] = {}
        self._opened = {(keys.top.start, 0)}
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
        if place is not None:
            return name, place
        histograms = [n for n, classname in self.objects.items() if kind_of(classname) != "other"]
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
            self._add(prefix + name, (latest[name], latest[name].classname, 0), depth)

    def _add(self, name: str, place: Place, depth: int) -> str | None:
        if name in self.objects or name in self.directories:
            name = self._unique(name)
        key, classname, at = place
        if classname in DIRECTORIES or classname in CONTAINERS:
            try:
                if self._open(name, place, depth + 1):
                    return name
                if at:  # Of a container's objects, only histograms are listed.
                    return None
            except (Unreadable, *MALFORMED) as error:
                self.reasons[name] = str(error if isinstance(error, Unreadable) else damaged(error))
                place = (key, UNREADABLE + classname, at)
        elif classname.startswith(UNREADABLE):
            self.reasons[name] = "can't be recovered. Write the file again, and close it."
        self.objects[name] = place[1]
        self.places[name] = place
        return name

    def _open(self, name: str, place: Place, depth: int) -> bool:
        """Add what a directory or container holds, and say whether that stands for it."""
        key, classname, at = place
        if depth > _MAX_DEPTH or (key.start, at) in self._opened:
            raise damaged("it is nested in itself, or too deeply")
        self._opened.add((key.start, at))
        if classname in DIRECTORIES:
            self._add_directory(f"{name}/", key, depth)
        else:
            record = self._load(key)
            parts = [
                self._add(f"{name}/{name_at(record, start, kind)}", (key, kind, start), depth)
                for kind, start in contents(record, at, classname)[1]
                # A container that is drawn twice is listed once.
                if is_wanted(kind) and (key.start, start) not in self._opened
            ]
            if not any(parts):
                return False
            if classname == "THStack":
                self.stacks[name] = [part for part in parts if part]
        self.directories.add(name)
        return True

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
