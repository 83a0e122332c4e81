"""Files that keep their histograms in a directory named after the run.

CMS's data quality monitoring writes ``DQMData/Run 101/Tracking/pt``, so no two runs have a name in
common. Where the numbers differ, that directory is called ``Run *`` in every file.
"""

from __future__ import annotations

import re
from dataclasses import replace

from histagree.io.collections import Collection

_NUMBERED = re.compile(r"(?:^|(?<=[/:]))(run[ _-]?)\d+(?=/)", re.IGNORECASE)

REMARK = "The directories that are named after a run were paired, whatever their numbers."


def ignored(
    new: list[Collection], reference: list[Collection], *, runs: bool
) -> tuple[list[Collection], list[Collection]]:
    """The two sides without the numbers, if each file has one such directory and they differ.

    With `runs`, the new side is one collection whose members are the runs.
    """
    of_reference = list(map(_directories, reference))
    is_unnumbered = REMARK in reference[0].remarks  # As a baseline may be.
    if not is_unnumbered and any(len(directories) != 1 for directories in of_reference):
        return new, reference
    of_new = list(map(_directories, new[0].members.values() if runs else new))
    are_same = not is_unnumbered and len(set().union(*of_new, *of_reference)) == 1
    if max(map(len, of_new)) != 1 or are_same:
        return new, reference
    new = [_with_unnumbered_members(new[0])] if runs else list(map(_unnumbered, new))
    return new, [
        replace(_unnumbered(collection), remarks=(*collection.remarks, REMARK))
        for collection in reference
    ]


def ignored_among(runs: Collection) -> Collection:
    """The same for the members of one collection, among themselves."""
    directories = list(map(_directories, runs.members.values()))
    if max(map(len, directories)) != 1 or len(set().union(*directories)) == 1:
        return runs
    return replace(_with_unnumbered_members(runs), remarks=(*runs.remarks, REMARK))


def without_number(name: str) -> str:
    """``DQMData/Run */pt`` for ``DQMData/Run 101/pt``."""
    return _NUMBERED.sub(r"\1*", name, count=1)


def _directories(collection: Collection) -> set[str]:
    """Those in its files. The keys of a dict are the user's own choice."""
    if not collection.files:
        return set()
    parents = {name.rpartition("/")[0] + "/" for name in collection.items}
    return {match[0] for match in map(_NUMBERED.search, parents) if match}


def _with_unnumbered_members(runs: Collection) -> Collection:
    return replace(runs, members={run: _unnumbered(each) for run, each in runs.members.items()})


def _unnumbered(collection: Collection) -> Collection:
    items = {without_number(name): item for name, item in collection.items.items()}
    return replace(collection, items=items)
