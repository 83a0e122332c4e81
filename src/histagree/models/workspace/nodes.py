"""A part of a JSON document, which says where it is when it is not what it should be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from histagree.errors import InputError
from histagree.records.binned import Array

LARGEST = 1e30


@dataclass(slots=True)
class Node:
    value: Any
    source: str
    path: str = ""

    def refuse(self, message: str) -> NoReturn:
        where = self.path.lstrip(".") or "the document"
        raise InputError(f"In {self.source}, {where} {message}") from None

    def fields(self) -> Mapping[str, Any]:
        if not isinstance(self.value, Mapping):
            self.refuse("must be an object, with names and values.")
        return self.value

    def __getitem__(self, key: str) -> Node:
        if key not in self.fields():
            self.refuse(f"lacks {key!r}.")
        return Node(self.value[key], self.source, f"{self.path}.{key}")

    def items(self) -> list[Node]:
        """Those of a list. One that has a name is known by it."""
        if not isinstance(self.value, list | tuple):
            self.refuse("must be a list.")
        names = [one.get("name", i) if type(one) is dict else i for i, one in enumerate(self.value)]
        return [
            Node(one, self.source, f"{self.path}[{name!r:.100}]")
            for one, name in zip(self.value, names, strict=True)
        ]

    def named(self, key: str) -> dict[str, Node]:
        """The objects of a list, by their names."""
        found: dict[str, Node] = {}
        for item in self[key].items():
            if found.setdefault(item["name"].text(), item) is not item:
                item.refuse("is there twice. Rename or drop one.")
        return found

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value:
            self.refuse("must be a name, in quotes.")
        return self.value

    def number(self) -> float:
        if not _is_number(self.value):
            self.refuse(f"must be a finite number, not {self.value!r:.40}.")
        return float(self.value)

    def numbers(self, count: int | None = None, least: float = -LARGEST) -> Array:
        values = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        if not isinstance(values, list | tuple) or not values or not all(map(_is_number, values)):
            self.refuse("must be a list of finite numbers.")
        if count is not None and len(values) != count:
            self.refuse(f"has {len(values)} numbers, but needs {count}.")
        if min(values) < least:
            self.refuse(f"holds {min(values):g}, but nothing below {least:g} has a meaning there.")
        return np.array(values, np.float64)


def _is_number(value: Any) -> bool:
    real = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    return real and bool(-LARGEST <= value <= LARGEST)
