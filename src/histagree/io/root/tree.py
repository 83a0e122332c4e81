"""What one key holds: a histogram, a container, or an object of a class of the user's own."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from histagree.io.root import further, members
from histagree.io.root.classes import CLOSED_WITH_HEIRS, UNREADABLE, is_closed, kind_of
from histagree.io.root.containers import CONTAINERS, contents, name_at
from histagree.io.root.descriptions import Descriptions
from histagree.io.root.members import Held
from histagree.io.root.wire import MALFORMED, Record, header, require, string, tobject, uint32
from histagree.io.unreadable import Unreadable, damaged

MOST_DEPTH = 100
_MEMBER_BY_MEMBER = 1 << 12  # In a TClonesArray's fBits.

# Every TH1 has a z axis and every THn a first one, and few users rename them.
_TRACE = re.compile(rb"\x05(?:zaxis|axis0)")
_HIDDEN = (
    "holds a histogram in a form that can't be read without its class. "
    "Write the histogram by itself or in a TList, or exclude this."
)


@dataclass(slots=True)
class Listed:
    """An object, and those in it.

    Attributes:
        base: The class that it is read as, which starts at `at`.
        gathered: Its bytes, if they are not in one piece in the key's record.
        is_folder: Whether it only stands for its `children`.
        reason: Why it is `UNREADABLE`, if it is.
    """

    name: str
    classname: str
    base: str
    at: int
    gathered: Record | None = None
    children: list[Listed] = field(default_factory=list)
    is_folder: bool = False
    reason: str = ""

    def leads_to_histograms(self) -> bool:
        return kind_of(self.base) != "other" or any(map(Listed.leads_to_histograms, self.children))

    def refuse(self, reason: object) -> None:
        self.base, self.reason, self.is_folder = UNREADABLE + self.classname, str(reason), False


class Unfolding:
    """The search of one record."""

    def __init__(self, record: Record, descriptions: Descriptions) -> None:
        self._record, self._descriptions = record, descriptions
        self._opened: dict[int, Listed] = {}

    def node(self, one: Held, depth: int = 0) -> Listed:
        """The object at a position, with all that it holds."""
        if one.gathered is not None:
            own = Unfolding(one.gathered, self._descriptions)
            return own.node(Held(one.classname, 0, one.member), depth)
        classname, at = one.classname, one.at
        if classname.startswith(UNREADABLE):
            return Listed(one.member or "(the rest)", classname, classname, at, reason=_HIDDEN)
        node = Listed(name_at(self._record, at, classname), classname, classname, at)
        node.gathered = self._record if self._record.whole else None
        if kind_of(classname) == "other" and not is_closed(classname):
            self._opened[at] = node
            try:
                if depth > MOST_DEPTH:
                    raise damaged("it is nested too deeply")
                self._open(node, depth + 1)
            except (Unreadable, *MALFORMED) as error:
                node.refuse(error if isinstance(error, Unreadable) else damaged(error))
        node.name = node.name or one.member or ("" if one.is_base else classname)
        return node

    def _nodes(self, found: Iterable[Held], depth: int) -> Iterator[Listed]:
        """A container that is drawn twice, or that its own objects point back to, comes once."""
        for one in found:
            seen = None if one.gathered else self._opened.get(one.at)
            if one.classname and seen is None:
                yield self.node(one, depth)
            elif one.classname and seen and kind_of(seen.base) != "other":  # A sum needs it.
                yield replace(seen, children=[])

    def _open(self, node: Listed, depth: int) -> None:
        if node.classname in CONTAINERS:
            node.name, items = contents(self._record, node.at, node.classname)
            node.children = list(self._nodes((Held(*item) for item in items), depth))
            node.is_folder = bool(node.children)
        elif node.classname == "TClonesArray":
            self._open_clones(node, depth)
        elif (
            not node.at
            and members.CONTAINER.match(node.classname)
            and self._descriptions.embeds(node.classname)
        ):
            found = members.in_bare_container(self._record.data, node.classname)
            node.children = list(self._nodes(found, depth))
            node.is_folder = bool(node.children)
        else:
            base = self._descriptions.histogram_class(node.classname)
            if kind_of(base) == "unsupported":
                node.base = base
            elif node.classname not in self._descriptions and self._begins_as_graph(node.at):
                node.refuse(_HIDDEN)
            elif kind_of(base) == "histogram":
                self._open_wrapper(node, depth)
                if kind_of(node.base) == "other":
                    node.refuse(_HIDDEN)
            elif self._descriptions.lineage(node.classname).isdisjoint(CLOSED_WITH_HEIRS):
                self._open_wrapper(node, depth)

    def _open_wrapper(self, node: Listed, depth: int) -> None:
        record, start = self._record, node.at
        try:
            end = header(record.data, start)[1]
            found = members.held(record, start, node.classname, self._descriptions)
        except MALFORMED:  # It writes itself, and gives no length.
            end, found = start, []
        if not start:  # A key's own object ends with the record, whatever length it gives.
            found += members.pointed(record, end, end := len(record.data))
        if node.classname.startswith("Roo") and not self._is_histogram(Held(node.classname, start)):
            # RooFit's objects point to each other in long chains, whose names would say nothing.
            found = list(_outermost(record, start, end, self._is_histogram))
            if node.classname == "RooPlot":  # Its empty frame is named after an address in memory.
                found = [one for one in found if not name_at(record, one.at).startswith("frame_")]
        for one in {(one.at, id(one.gathered)): one for one in found}.values():
            for inner in self._nodes([one], depth):
                _adopt(node, inner, is_base=one.is_base)
        node.is_folder = kind_of(node.base) == "other" and bool(node.children)
        self._check_rest(node, start, end, found)

    def _begins_as_graph(self, at: int) -> bool:
        """Unlike a histogram, a graph has no axis to give it away."""
        for depth in range(1, 5):
            with suppress(*MALFORMED):
                return bool(further.graph(self._record, at + 6 * depth, "TGraph").x.size)
        return False

    def _is_histogram(self, one: Held) -> bool:
        return kind_of(self._descriptions.histogram_class(one.classname)) != "other"

    def _check_rest(self, node: Listed, at: int, end: int, found: list[Held]) -> None:
        """Make an error of any histogram in the bytes that were not understood."""
        data = self._record.data
        inside = [one for one in found if at < one.at < end and (one.end or data[one.at] & 0x40)]
        spans = sorted({(one.at, one.end or header(data, one.at)[1]) for one in inside})
        for start, stop in [*spans, (end, end)]:
            if _TRACE.search(data, at, start):
                _add_error(node)
                break
            at = max(at, stop)

    def _open_clones(self, node: Listed, depth: int) -> None:
        record, data = self._record, self._record.data
        version, end = header(data, node.at)
        _, bits, at = tobject(data, node.at + 6)
        node.name, at = string(data, at)
        classname, at = string(data, at)
        classname, count, at = classname.partition(";")[0], uint32(data, at)[0], at + 8
        require(version == 4)
        if not bits & _MEMBER_BY_MEMBER:
            found = []
            for _ in range(count):
                found += [Held(classname, at + 1)] if data[at] else []
                at = header(data, at + 1)[1] if data[at] else at + 1
            node.children = list(self._nodes(found, depth))
        else:
            try:
                found = members.apart(record, at, end, classname, count, self._descriptions)
            except MALFORMED:
                raise Unreadable(_HIDDEN) from None
            node.children = list(filter(Listed.leads_to_histograms, self._nodes(found, depth)))
            self._check_rest(node, node.at, end, found)
        node.is_folder = kind_of(node.base) == "other" and bool(node.children)


def _outermost(record: Record, at: int, end: int, wanted: Callable[[Held], bool]) -> Iterator[Held]:
    """The wanted objects behind pointers at any depth, without those inside them."""
    for one in members.pointed(record, at, end, nested=True):
        if one.at > at and wanted(one):
            at = header(record.data, one.at)[1]
            yield one


def _adopt(node: Listed, inner: Listed, *, is_base: bool) -> None:
    """An object is what its base is, and holds what that holds. Of members, only some are kept."""
    if not is_base:
        node.children += [inner] if inner.leads_to_histograms() else []
        return
    node.name = node.name or inner.name
    node.children += inner.children
    if kind_of(inner.base) != "other" and kind_of(node.base) != "other":
        node.children.append(inner)
    elif kind_of(inner.base) != "other" or inner.base == "THStack":
        node.base, node.at, node.reason = inner.base, inner.at, inner.reason


def _add_error(node: Listed) -> None:
    if not node.children and kind_of(node.base) == "other":
        node.refuse(_HIDDEN)
    else:
        node.children.append(Listed("(the rest)", node.classname, "", 0))
        node.children[-1].refuse(_HIDDEN)
