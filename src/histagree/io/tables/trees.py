"""ROOT's ``TTree`` and ``RNTuple``, read by uproot."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from histagree.io.source import ByteSource, RangeStream
from histagree.io.tables.table import (
    EVENTS_AT_ONCE,
    Leaf,
    Table,
    chunk_edges,
    field_of,
    leaves_of,
)

BYTES_AT_ONCE = 1 << 24
"""About the most that a chunk of one branch takes, unless a basket is larger."""
_PROJECTED = re.compile(r"_collection\d+")
"""Where an ``RNTuple`` that was made from a tree keeps what it also shows by the old names."""


def open_tree(source: ByteSource, name: str) -> Table:
    """The tree of this name in a file, which stays open as long as its source does."""
    import uproot

    # uproot closes the stream that it is given when the tree is no longer used.
    stream = RangeStream(source.size, lambda start, stop: source.read(start, stop - start))
    file = uproot.ReadOnlyFile(stream, object_cache=None, array_cache=None, use_threads=False)
    tree = file.root_directory[name]
    return Tree(tree) if isinstance(tree, uproot.TTree) else NTuple(tree)


class Tree(Table):
    """A ``TTree``. Its columns are the branches that have no others within them."""

    def __init__(self, tree: Any) -> None:
        self._branches = _outermost_data(tree)
        leaves = {
            leaf.name: leaf
            for name, branch in self._branches.items()
            for leaf in _leaves_of_branch(name, branch)
        }
        self.leaves = _with_counters(leaves, self._branches)
        readable = {leaf.branch for leaf in leaves.values() if leaf.is_numeric}
        self.edges = _edges(int(tree.num_entries), [self._branches[name] for name in readable])

    def branch(self, name: str, start: int, stop: int) -> Any:
        return self._branches[name].array(entry_start=start, entry_stop=stop, library="ak")

    def array(self, leaf: Leaf, start: int, stop: int) -> Any:
        if leaf.jagged or leaf.fields:
            return super().array(leaf, start, stop)
        return self._branches[leaf.branch].array(entry_start=start, entry_stop=stop, library="np")


def _outermost_data(tree: Any) -> dict[str, Any]:
    """The branches without branches, by their own names or, where those repeat, their paths."""
    paths = {path: branch for path, branch in tree.iteritems() if not branch.branches}
    repeats = Counter(branch.name for branch in paths.values())
    return {
        branch.name if repeats[branch.name] == 1 else path.replace("/", "."): branch
        for path, branch in paths.items()
    }


def _leaves_of_branch(name: str, branch: Any) -> Iterator[Leaf]:
    try:
        event_type = branch.interpretation.awkward_form(branch.file).type
    except Exception:  # noqa: BLE001 - uproot has many kinds for a class that it doesn't know.
        yield Leaf(name, name, holds="objects that uproot can't read as arrays")
    else:
        yield from leaves_of(name, event_type)


def _with_counters(leaves: dict[str, Leaf], branches: dict[str, Any]) -> dict[str, Leaf]:
    """A branch that counts a list is its multiplicity.

    uproot writes a counter for each list, such as ``nJet_pt`` and ``nJet_eta``. Those give way to
    the one multiplicity of their collection.
    """
    counted, repeated = dict(leaves), set()
    for leaf in leaves.values():
        counter = branches[leaf.branch].count_branch if leaf.multiplicity else None
        if counter is None or counter.name not in leaves or counter.name == leaf.multiplicity:
            continue
        if counter.name == f"n{leaf.name}":
            repeated.add(counter.name)
        else:
            counted[leaf.name] = leaf._replace(multiplicity=counter.name)
    repeated -= {leaf.multiplicity for leaf in counted.values()}
    return {name: leaf for name, leaf in counted.items() if name not in repeated}


def _edges(events: int, branches: list[Any]) -> list[int]:
    """Chunks end where the baskets of all branches do, so that none is unpacked twice."""
    if not (events and branches):
        return chunk_edges([events])
    widest = max(branch.member("fTotBytes") for branch in branches) / events
    size = max(int(min(EVENTS_AT_ONCE, BYTES_AT_ONCE / max(widest, 1))), 1)
    offsets = [branch.entry_offsets for branch in branches]
    common = set.intersection(*map(set, offsets)) | {0, events}
    longest_basket = max(int(np.diff(starts).max(initial=0)) for starts in offsets)
    boundaries: list[int] = []
    for start, stop in itertools.pairwise(sorted(edge for edge in common if edge <= events)):
        pieces = max((stop - start) // max(size, longest_basket), 1)  # They may never end together.
        boundaries += [start + (stop - start) * piece // pieces for piece in range(1, pieces + 1)]
    return chunk_edges(boundaries, size)


class NTuple(Table):
    """An ``RNTuple``."""

    def __init__(self, ntuple: Any) -> None:
        self._ntuple = ntuple
        record = ntuple.arrays(entry_stop=0).type.content
        self.leaves = {
            leaf.name: leaf
            for field, content in zip(record.fields, record.contents, strict=True)
            if not _PROJECTED.fullmatch(field)
            for leaf in leaves_of(field, content)
        }
        starts = [cluster.num_first_entry for cluster in ntuple.cluster_summaries]
        self.edges = chunk_edges([*starts, ntuple.num_entries])

    def branch(self, name: str, start: int, stop: int) -> Any:
        return self._ntuple[name].array(entry_start=start, entry_stop=stop)

    def array(self, leaf: Leaf, start: int, stop: int) -> Any:
        if not leaf.fields:  # That is far quicker than a search among all fields.
            return self.branch(leaf.branch, start, stop)
        events = self._ntuple.arrays([leaf.name], entry_start=start, entry_stop=stop)
        return field_of(events, (leaf.branch, *leaf.fields))
