"""Telling the plots in a process's file from the variations that are stored beside them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping

from histagree.readers.directions import UP_OR_DOWN, by_nominal, paired
from histagree.readers.files import File, InFile, Part


def mere_variations(
    variables: Mapping[str, Mapping[str, list[Part]]], data: Collection[str]
) -> list[str]:
    """The variables that the data lack, and that in every file only vary another variable."""
    stored = {
        variable: [part for parts in own.values() for part in parts]
        for variable, own in variables.items()
    }
    names: dict[File, set[str]] = defaultdict(set)
    for part in (part for parts in stored.values() for part in parts):
        if isinstance(part, InFile):
            names[part.file].add(part.name)
    varied = {
        (file, keys[label])
        for file, own in names.items()
        for keys in by_nominal(dict.fromkeys(sorted(own))).values()
        for systematic, *labels in paired(tuple(keys), UP_OR_DOWN)[0]
        for label in labels
        if systematic and label
    }
    return [
        variable
        for variable, parts in stored.items()
        if parts
        and variables[variable].keys().isdisjoint(data)
        and all(isinstance(part, InFile) and (part.file, part.name) in varied for part in parts)
    ]
