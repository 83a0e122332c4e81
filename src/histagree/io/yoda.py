"""YODA's text files, as Rivet and HEPData write them: where each object begins and ends.

A file is a row of objects, each between a line ``BEGIN YODA_<class> <path>`` and a line
``END YODA_<class>``. `yoda_objects` reads what lies between.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from histagree.io.protocol import Kind, ListedFile
from histagree.io.source import ByteSource, read_whole
from histagree.io.text import decode
from histagree.io.unreadable import Unreadable, damaged
from histagree.records.binned import Binned

SUFFIXES: tuple[str, ...] = (".yoda", ".yoda.gz")

_BEGIN = re.compile(rb"BEGIN[ \t]+YODA_")
_MARK = re.compile(r"YODA_(\S*)([^\n]*)", re.ASCII)
_COMMENT = re.compile(r"\s#\s.*")  # Without the spaces, a # may be part of the path.
_VERSIONED = re.compile(r"(.*)_V(\d+)")
_TEXT = re.compile(r"^[ \t]*[^#\s]", re.MULTILINE | re.ASCII)


def recognises(head: bytes) -> bool:
    return _BEGIN.search(head.replace(b"\0", b"")) is not None  # Those are half of UTF-16.


def open_reader(source: ByteSource, label: str) -> YodaFile:
    # Zeros that a crash left in a file damage the objects that they lie in, and no others.
    return YodaFile(decode(read_whole(source), label, allow_zeros=True), label)


class Span(NamedTuple):
    """Where an object lies between its BEGIN and END lines, or why it can't be read."""

    classname: str
    line: int
    start: int = 0
    end: int = 0
    fault: Unreadable | None = None

    @property
    def kind(self) -> Kind:
        return "histogram" if self.fault is None else "unsupported"


class YodaFile(ListedFile[Span]):
    """An open YODA file. Its names are YODA's paths without the first slash."""

    def __init__(self, text: str, label: str) -> None:
        self._text = text
        listing = ((path, span.classname, span.kind, span) for path, span in _spans(text))
        super().__init__(label, listing)
        if not self.objects:
            raise Unreadable("holds no object of YODA's. Check that the job finished.")

    def convert(self, location: Span) -> Binned:
        from histagree.io import yoda_objects  # It is large, and most files are not YODA's.

        if location.fault is not None:
            raise Unreadable(*location.fault.args)
        classname, version = _class_and_version(location.classname)
        block = yoda_objects.Block(self._text[location.start : location.end], location.line)
        return yoda_objects.to_binned(classname, version, block)

    def close(self) -> None:
        self._text = ""


class _Mark(NamedTuple):
    """A line that begins or ends an object, from `start` to `end` in the text."""

    begins: bool
    classname: str
    path: str
    start: int
    end: int


def _spans(text: str) -> Iterator[tuple[str, Span]]:
    """Each object with its path. Any other text might have been one, and is reported as well."""
    path, span = "", None  # The object that has begun, and not yet ended.
    line, position = 1, 0
    for mark in _marks(text):
        if span is None:
            yield from _stray(text, position, mark.start if mark.begins else mark.end, line)
        elif not mark.begins and mark.classname == span.classname:
            yield path, span._replace(end=mark.start)
        else:
            yield path, _unfinished(span)
        line += text.count("\n", position, mark.start)
        position = mark.end
        path, span = mark.path, _begun(mark, line) if mark.begins else None
    if span is None:
        yield from _stray(text, position, len(text), line)
    else:
        yield path, _unfinished(span)


def _marks(text: str) -> Iterator[_Mark]:
    for match in _MARK.finditer(text):
        start = text.rfind("\n", 0, match.start()) + 1
        word = text[start : match.start()].strip()
        classname, path = (part.strip() for part in match.groups())
        path = _COMMENT.sub("", path)
        if word.startswith("#") and not _VERSIONED.fullmatch(classname):
            word = word.lstrip("# \t")  # Version 1 wrote these lines as comments.
        if word in ("BEGIN", "END"):
            yield _Mark(word == "BEGIN", f"YODA_{classname}", path, start, match.end())


def _class_and_version(classname: str) -> tuple[str, int]:
    """``YODA_HISTO1D_V2`` is a ``HISTO1D`` of version 2."""
    match = _VERSIONED.fullmatch(classname.removeprefix("YODA_"))
    if match is None:
        return classname, 1
    bare, digits = match.groups()
    return bare, int(digits[:9])  # Python refuses a number of thousands of digits.


def _begun(mark: _Mark, line: int) -> Span:
    _, version = _class_and_version(mark.classname)
    if version in (2, 3):
        return Span(mark.classname, line, start=mark.end)
    reason = (
        f"at line {line} is a {mark.classname:.60}, and only versions 2 and 3 of YODA's format "
        "are read. Save it again with yodacnv."
    )
    return Span(mark.classname, line, fault=Unreadable(reason))


def _unfinished(span: Span) -> Span:
    return span._replace(fault=damaged(f"it begins at line {span.line}, and has no END"))


def _stray(text: str, start: int, end: int, line: int) -> Iterator[tuple[str, Span]]:
    """The first line between two objects that is neither empty nor a comment, if there is one."""
    match = _TEXT.search(text, start, end)
    if match:
        line += text.count("\n", start, match.start())
        yield f"line {line}", Span("text", line, fault=damaged("it belongs to no BEGIN line"))
