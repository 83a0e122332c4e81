"""A report's results, put back onto the collection that was compared."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from histagree.adapters import recognition
from histagree.adapters.export import to_hist
from histagree.batch import categories
from histagree.batch.categories import Key
from histagree.batch.entry import Entry
from histagree.errors import InputError
from histagree.readers import adapt
from histagree.readers.collection import Untestable
from histagree.readers.files import OpenFiles
from histagree.readers.listing import key_name, summands


def annotate(given: Any, entries: Mapping[str, Entry], by: tuple[Key, ...]) -> Any:
    matched: list[str] = []

    def one(histogram: Any, name: str) -> Any:
        if name not in entries:
            return histogram
        matched.append(name)
        result = entries[name].comparison
        return histogram if result is None else result.annotate(histogram)

    def walk(item: Any, origin: str) -> Any:
        if isinstance(item, Mapping):
            prefix = origin and f"{origin}/"
            return {key: walk(value, prefix + key_name(key)) for key, value in item.items()}
        if origin in entries or not recognition.is_histogram(item):
            return one(item, origin)
        if not by:
            return one(item, next(iter(entries)) if not origin and len(entries) == 1 else origin)
        whole = adapt(item)
        return {
            categories.name("", category): one(
                to_hist(categories.take(whole, category)), categories.name(origin, category)
            )
            for category in categories.listed([whole], categories.shared([whole], by))
        }

    in_memory = isinstance(given, Mapping) and not hasattr(given, "classnames")
    annotated = walk(given if in_memory or recognition.is_histogram(given) else _read(given), "")
    if not matched:
        raise InputError(
            "None of these names is in the report. Give a collection that it compared."
        )
    return annotated


def _read(given: Any) -> Any:
    """The histograms of a file that can be read, as `hist` objects."""
    with OpenFiles() as files:
        source, *others = summands(given, "The collection", files)
        if others:
            raise InputError("A sum of collections can't be annotated. Give one of them.")
        found = {}
        for name, item in source.items.items():
            if not isinstance(item, Untestable):
                try:
                    found[name] = to_hist(adapt(files.read(item)))
                except InputError:
                    continue  # Its entry in the report gives the reason.
    return found[""] if source.single else found
