"""The search of lists, stacks, canvases and users' own classes for histograms.

`Walker` has the rules: what is opened, what is kept, and what it is called. Its subclasses only
say what lies directly within one object: `RecordWalker` in a file's bytes, `UprootWalker` in a
model and `PyrootWalker` in a live object. So a histogram has one name however it is given.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from histagree.io.root import direct, objects, streamers
from histagree.io.root.classes import UNREADABLE, UNSEARCHED_BASES, kind_of, may_hold_histograms
from histagree.io.root.serialization import (
    HEADER,
    MALFORMED,
    Items,
    Record,
    after_tobject,
    end_of,
    has_header,
    read_header,
    read_list,
    read_object_array,
    read_pointer,
    read_string,
    read_tobject,
    require,
    skip,
    skip_pointer,
    skip_string,
    uint32,
)
from histagree.io.root.streamers import Embedded, Streamers
from histagree.io.unreadable import Unreadable, damaged

MOST_DEPTH = 100

Where = TypeVar("Where")
Role = Literal["item", "member", "base"]


@dataclass(slots=True)
class Node(Generic[Where]):
    """An object, and those in it.

    Attributes:
        name: Its own name, or else that of its `member` or its class.
        base: The class that it is read as.
        where: Where that part of it is: a `Position` in a file, or the object in memory.
        role: What it is to the object that holds it: an item of a collection, a member or a base.
        member: The name of the member that holds it, if any.
        reason: Why it is `UNREADABLE`, if it is.
    """

    name: str
    classname: str
    base: str
    where: Where
    role: Role = "item"
    member: str = ""
    children: list[Node[Where]] = field(default_factory=list)
    reason: str = ""

    @property
    def is_histogram(self) -> bool:
        """Whether it is one, even of a kind that can't be tested, or might hide one."""
        return kind_of(self.base) != "other"

    @property
    def is_folder(self) -> bool:
        """Whether it only stands for its children."""
        return bool(self.children) and not self.is_histogram

    def leads_to_histograms(self) -> bool:
        return self.is_histogram or any(child.leads_to_histograms() for child in self.children)

    def refuse(self, reason: object) -> None:
        """Make it an error of its own, which leaves the objects around it readable."""
        self.base, self.reason = UNREADABLE + self.classname, str(reason)


class Names:
    """Tells objects of one name apart, as ``name``, ``name#2``, ``name#3`` and so on."""

    def __init__(self, *taken: Container[str]) -> None:
        self._taken = taken
        self._last_number: dict[str, int] = {}

    def unique(self, stem: str) -> str:
        """A name that is in none of the `taken` collections, as they are now."""
        name = stem
        while any(name in taken for taken in self._taken):
            self._last_number[stem] = self._last_number.get(stem, 1) + 1
            name = f"{stem}#{self._last_number[stem]}"
        return name


class Walker(ABC, Generic[Where]):
    """One search, from one object down."""

    def __init__(self) -> None:
        self._opened: dict[Hashable, Node[Where]] = {}
        self._depth = 0

    @abstractmethod
    def _identity(self, where: Where) -> Hashable:
        """What is equal for two pointers to one object."""

    @abstractmethod
    def _open(self, node: Node[Where]) -> None:
        """Pass what lies directly within an object to `_add`, or raise `Unreadable`."""

    def _visit(self, node: Node[Where]) -> Node[Where]:
        """Give a new node its children and its name."""
        if may_hold_histograms(node.classname):
            self._opened[self._identity(node.where)] = node
            self._depth += 1
            try:
                if self._depth > MOST_DEPTH + 1:
                    raise damaged("it is nested too deeply")
                self._open(node)
            except Unreadable as error:
                node.refuse(error)
            self._depth -= 1
        node.name = node.name or node.member or ("" if node.role == "base" else node.classname)
        return node

    def _add(self, parent: Node[Where], parts: Iterable[Node[Where]]) -> None:
        """Visit the parts of an object, and keep those that a user would look for.

        Every item of a collection is kept, so that what is skipped can be reported. A member is
        kept only if it leads to histograms.
        """
        for part in parts:
            earlier = self._opened.get(self._identity(part.where))
            if earlier is None:
                node = self._visit(part)
            elif earlier.is_histogram:  # A stack's sum needs it each time.
                node = replace(earlier, children=[])
            else:  # A container that is drawn twice, or that its items point back to, comes once.
                continue
            if part.role == "base":
                _inherit(parent, node)
            elif part.role == "item" or node.leads_to_histograms():
                parent.children.append(node)


def _inherit(derived: Node[Where], base: Node[Where]) -> None:
    """An object is what its base is, and holds what that holds."""
    derived.name = derived.name or base.name
    derived.children += base.children
    if base.is_histogram and derived.is_histogram:  # It derives from two.
        derived.children.append(base)
    elif base.is_histogram or base.base == "THStack":
        derived.base, derived.where, derived.reason = base.base, base.where, base.reason


# In memory

_LIST_MEMBERS = {"THStack": "fHists", "TMultiGraph": "fGraphs", "TFolder": "fFolders"}


def node_of(obj: Any, member: str = "") -> Node[Any]:
    """An object of uproot's or PyROOT's, not yet opened."""
    return Node(
        objects.name_of(obj),
        classname=objects.own_class(obj),
        base=objects.class_of(obj),
        where=obj,
        role="member" if member else "item",
        member=member,
    )


class UprootWalker(Walker[Any]):
    """The search of a model, which has all its members at hand."""

    def walk(self, model: Any) -> Node[Any]:
        return self._visit(node_of(model))

    def _identity(self, where: Any) -> Hashable:
        return id(where)

    def _open(self, node: Node[Any]) -> None:
        if not objects.is_unsearched_object(node.where):
            self._add(node, self._parts(node.where))

    def _parts(self, model: Any) -> Iterator[Node[Any]]:
        """The objects in a model and in its bases."""
        classname = objects.own_class(model)
        if classname in _LIST_MEMBERS:
            items = model.member(_LIST_MEMBERS[classname])
            if items is not None:
                yield from self._parts(items)
        elif classname in ("TList", "TObjArray", "TClonesArray"):
            yield from map(node_of, _models_in(list(model)))
        elif may_hold_histograms(classname):
            for base in model.bases:
                yield from self._parts(base)
            for member, value in model.members.items():
                yield from (node_of(inner, member) for inner in _models_in(value))


def _models_in(value: Any) -> Iterator[Any]:
    """The objects in a member's value, which may be a C++ container of them."""
    if objects.is_uproot(value, "Model"):
        yield value
        return
    if isinstance(value, Mapping):
        value = list(value.values())
    dtype = getattr(getattr(value, "_values", value), "dtype", None)  # An STLVector has an array.
    holds_numbers = dtype is not None and dtype.kind != "O"
    if isinstance(value, Iterable) and not holds_numbers and not isinstance(value, str | bytes):
        for item in value:
            yield from _models_in(item)


class PyrootWalker(Walker[Any]):
    """The search of ROOT's own collections. Python can't see the members of other classes."""

    COLLECTIONS = ("TList", "THashList", "TSortedList", "TObjArray", "TClonesArray")
    PADS = ("TCanvas", "TPad")

    def walk(self, obj: Any) -> Node[Any]:
        return self._visit(node_of(obj))

    def _identity(self, where: Any) -> Hashable:
        return id(where)  # PyROOT keeps one Python object for each C++ one.

    def _open(self, node: Node[Any]) -> None:
        obj = node.where
        if node.classname in self.PADS:
            items = obj.GetListOfPrimitives()
        elif node.classname in self.COLLECTIONS:
            items = obj
        else:
            items = objects.stack_members(obj) or ()
        self._add(node, [node_of(item) for item in items if item])
        # Here a container that is drawn twice is listed twice. Only a circle is cut.
        del self._opened[self._identity(obj)]


# In a file's bytes

_HIDDEN = (
    "holds a histogram in a form that can't be read without its class. "
    "Write the histogram by itself or in a TList, or exclude this."
)
_THE_REST = "(the rest)"

_DEFAULT_AXIS_NAME = re.compile(rb"\x05(?:zaxis|axis0)")
"""The trace of a histogram: every TH1 has a z axis and every THn a first one, seldom renamed."""

_CLONES_VERSION = 4
_CLONES_MEMBERWISE = 1 << 12  # In a TClonesArray's fBits.


class Position(NamedTuple):
    """Where an object's bytes begin."""

    record: Record
    at: int


class RecordWalker(Walker[Position]):
    """The search of one key's record.

    It steps over other objects by their lengths. uproot has to understand each of them, and so
    can't read a canvas, or a list with one object of an unknown class.
    """

    def __init__(self, file_streamers: Streamers) -> None:
        super().__init__()
        self._streamers = file_streamers

    def walk(self, record: Record, classname: str) -> Node[Position]:
        return self._visit(_node_at(record, Embedded(classname, 0), "item"))

    def _identity(self, where: Position) -> Hashable:
        return id(where.record), where.at

    def _open(self, node: Node[Position]) -> None:
        record, at = node.where
        try:
            if node.classname in _CONTAINERS:
                node.name, items = _CONTAINERS[node.classname](record, at)
                self._add_embedded(node, [Embedded(*item) for item in items], "item")
            elif node.classname == "TClonesArray":
                self._open_clones(node)
            elif at == 0 and self._is_container_of_histograms(node.classname):
                embedded = streamers.in_bare_container(record.data, node.classname)
                self._add_embedded(node, embedded, "item")
            else:
                self._open_other_class(node)
        except MALFORMED as error:
            raise damaged(error) from None

    def _add_embedded(self, node: Node[Position], embedded: list[Embedded], role: Role) -> None:
        record = node.where.record
        self._add(node, (_node_at(record, part, role) for part in embedded if part.classname))

    def _is_container_of_histograms(self, classname: str) -> bool:
        is_container = streamers.CPP_CONTAINER.match(classname) is not None
        return is_container and self._streamers.embeds_histogram(classname)

    def _is_histogram(self, classname: str) -> bool:
        return kind_of(self._streamers.histogram_class(classname)) != "other"

    def _open_other_class(self, node: Node[Position]) -> None:
        base = self._streamers.histogram_class(node.classname)
        if kind_of(base) == "unsupported":
            node.base = base
        elif node.classname not in self._streamers and _begins_as_graph(*node.where):
            raise Unreadable(_HIDDEN)
        elif kind_of(base) == "histogram":
            self._open_members(node)
            if not node.is_histogram:  # Its base was not where its streamer says.
                raise Unreadable(_HIDDEN)
        elif self._streamers.lineage(node.classname).isdisjoint(UNSEARCHED_BASES):
            self._open_members(node)

    def _open_members(self, node: Node[Position]) -> None:
        record, start = node.where
        try:
            end = end_of(record.data, start)
            embedded = streamers.embedded_in(record, start, node.classname, self._streamers)
        except MALFORMED:  # The class writes itself, and gives no length.
            end, embedded = start, []
        if start == 0:  # A key's own object ends with the record, whatever length it gives.
            embedded += streamers.behind_pointers(record, end, len(record.data))
            end = len(record.data)
        if node.classname.startswith("Roo") and not self._is_histogram(node.classname):
            embedded = self._histograms_of_roofit(node, end)
        # Several members may point to one object.
        distinct = {(part.at, id(part.gathered)): part for part in embedded}
        self._add_embedded(node, list(distinct.values()), "member")
        if _hides_histogram(record.data, start, end, embedded):
            _report_hidden(node)

    def _histograms_of_roofit(self, node: Node[Position], end: int) -> list[Embedded]:
        """RooFit's objects point to each other in long chains, whose names would say nothing."""
        record, start = node.where
        histograms, previous_end = [], start
        for part in streamers.behind_pointers(record, start, end, nested=True):
            if part.at > previous_end and self._is_histogram(part.classname):
                previous_end = end_of(record.data, part.at)
                # A plot's empty frame is named after an address in memory.
                name = _name_at(record, part.at)
                if not (node.classname == "RooPlot" and name.startswith("frame_")):
                    histograms.append(part)
        return histograms

    def _open_clones(self, node: Node[Position]) -> None:
        """A ``TClonesArray`` names the class of its objects once, and holds them by value."""
        record, start = node.where
        data = record.data
        version, end = read_header(data, start)
        _, bits, at = read_tobject(data, start + HEADER)
        node.name, at = read_string(data, at)
        class_and_version, at = read_string(data, at)
        classname = class_and_version.partition(";")[0]
        count, at = uint32(data, at), at + 8  # And fLowerBound.
        require(version == _CLONES_VERSION)
        if bits & _CLONES_MEMBERWISE:
            try:
                items = streamers.memberwise(
                    record, range(at, end), classname, count, self._streamers
                )
            except MALFORMED:
                raise Unreadable(_HIDDEN) from None
            self._add_embedded(node, items, "member")
            if _hides_histogram(data, start, end, items):
                _report_hidden(node)
            return
        items = []
        for _ in range(count):
            is_present, at = data[at], at + 1
            if is_present:
                items.append(Embedded(classname, at))
                at = end_of(data, at)
        self._add_embedded(node, items, "item")


def _node_at(record: Record, part: Embedded, role: Role) -> Node[Position]:
    where = Position(record, part.at) if part.gathered is None else Position(part.gathered, 0)
    node = Node("", part.classname, part.classname, where, role, part.member)
    if part.is_base:
        node.role = "base"
    if part.classname.startswith(UNREADABLE):
        node.name, node.reason = part.member or _THE_REST, _HIDDEN
    else:
        node.name = _name_at(where.record, where.at, part.classname)
    return node


def _name_at(record: Record, at: int, classname: str = "") -> str:
    """The name of an object whose first base is, or derives from, a ``TNamed``; otherwise ""."""
    data = record.data
    with suppress(*MALFORMED):
        while has_header(data, at + HEADER):  # Go down its first bases, to the one above TObject.
            at += HEADER
        name, after = read_string(data, after_tobject(data, at))
        end = end_of(data, at)
        # It is a TNamed if a title then ends it. These two classes have a name without a title.
        if classname.startswith(("TObjString", "TParameter<")) or skip_string(data, after) == end:
            return name
    return ""


def _begins_as_graph(record: Record, at: int) -> bool:
    """Whether one of the first bases is a graph, which has no axis to give it away."""
    for depth in range(1, 5):
        with suppress(*MALFORMED):
            return bool(direct.read_graph(record, at + depth * HEADER, "TGraph").x.size)
    return False


def _hides_histogram(data: bytes, start: int, end: int, embedded: list[Embedded]) -> bool:
    """Whether the bytes around the objects that were recognised have the trace of a histogram."""
    spans = {
        (part.at, part.end or end_of(data, part.at))
        for part in embedded
        if start < part.at < end and (part.end or has_header(data, part.at))
    }
    at = start
    for span_start, span_end in [*sorted(spans), (end, end)]:
        if _DEFAULT_AXIS_NAME.search(data, at, span_start):
            return True
        at = max(at, span_end)
    return False


def _report_hidden(node: Node[Position]) -> None:
    """Make an error of a histogram that can't be reached, beside any that could."""
    if node.children or node.is_histogram:
        rest = Node(_THE_REST, node.classname, node.classname, node.where)
        rest.refuse(_HIDDEN)
        node.children.append(rest)
    else:
        node.refuse(_HIDDEN)


# ROOT's own containers. They write themselves, so their streamers don't describe their bytes.
# Each reader gives the container's name and its items.

_MOST_BYTES_BEFORE_PRIMITIVES = 512


def _read_map(record: Record, at: int) -> tuple[str, Items]:
    """A ``TMap``. Its keys are left out if they are mere strings."""
    name, keys_and_values = read_object_array(record, at, is_map=True)
    items = []
    for index, (classname, item_at) in enumerate(keys_and_values):
        is_key = index % 2 == 0
        if not (is_key and classname == "TObjString"):
            items.append((classname, item_at))
    return name, items


def _read_named_collection(record: Record, at: int) -> tuple[str, Items]:
    """A ``TNamed`` whose first member points to a collection."""
    classname, start, _ = read_pointer(record, skip(record.data, at + HEADER))
    items: Items = []
    if classname:
        if _CONTAINERS.get(classname) not in (read_list, read_object_array):
            raise ValueError(f"it keeps its objects in a {classname}")
        _, items = _CONTAINERS[classname](record, start)
    return _name_at(record, at), items


def _read_pad(record: Record, start: int) -> tuple[str, Items]:
    """What a ``TPad`` draws.

    The numbers before that list differ between versions, so the list is looked for. The proof is
    that a pointer, the name, the title and two integers then end the pad.
    """
    data = record.data
    end = end_of(data, start)
    first = skip(data, start + HEADER)
    for list_at in range(first, min(first + _MOST_BYTES_BEFORE_PRIMITIVES, end)):
        with suppress(*MALFORMED):
            name, at = read_string(data, skip_pointer(record, skip(data, list_at)))
            if skip_string(data, at) + 8 == end:
                _, items = read_list(record, list_at)
                return name, [item for item in items if not _is_palette(data, *item)]
    raise ValueError("its list of drawn objects was not found")


def _is_palette(data: bytes, classname: str, at: int) -> bool:
    """ROOT saves its table of colours among what a canvas draws."""
    if classname != "TObjArray":
        return False
    name, _ = read_string(data, after_tobject(data, at))
    return name in ("ListOfColors", "CurrentColorPalette")


def _read_canvas(record: Record, at: int) -> tuple[str, Items]:
    return _read_pad(record, at + HEADER)  # Its first base.


_CONTAINERS: dict[str, Callable[[Record, int], tuple[str, Items]]] = {
    "TList": read_list,
    "THashList": read_list,
    "TSortedList": read_list,
    "TObjArray": read_object_array,
    "TMap": _read_map,
    "THStack": _read_named_collection,
    "TMultiGraph": _read_named_collection,
    "TFolder": _read_named_collection,
    "TPad": _read_pad,
    "TCanvas": _read_canvas,
}
