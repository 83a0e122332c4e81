"""YODA's text files, as Rivet and HEPData write them: where each object begins and ends."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from histagree.io import yoda_objects
from histagree.io.protocol import Kind, ListedFile, whole_text
from histagree.io.source import ByteSource
from histagree.io.unreadable import Unreadable, damaged, decode
from histagree.io.yoda_objects import Block
from histagree.records.binned import Binned

SUFFIXES: tuple[str, ...] = (".yoda", ".yoda.gz")

_BEGIN = re.compile(rb"BEGIN[ \t]+YODA_")
_MARK = re.compile(rb"YODA_(\S*)([^\n]*)")
_VERSIONED = re.compile(r"(.*)_V(\d+)")
_TEXT = re.compile(rb"^[ \t]*[^#\s]", re.MULTILINE)


class Span(NamedTuple):
    """Where an object lies between its BEGIN and END lines, or why it can't be read."""

    classname: str
    line: int
    start: int = 0
    end: int = 0
    fault: Unreadable | None = None


class YodaFile(ListedFile[Span]):
    """An open YODA file. Its names are YODA's paths without the first slash."""

    def __init__(self, text: bytes | bytearray, label: str) -> None:
        if text[:2] in (b"\xff\xfe", b"\xfe\xff"):
            text = text.decode("utf-16", "replace").encode()
        if b"\r" in text:
            text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        self._text = text[3:] if text.startswith(b"\xef\xbb\xbf") else text
        super().__init__(label, ((p, s.classname, _kind(s), s) for p, s in _spans(self._text)))
        if not self.objects:
            raise Unreadable("holds no object of YODA's. Check that the job finished.")

    def convert(self, item: Span) -> Binned:
        if item.fault is not None:
            raise Unreadable(*item.fault.args)
        classname, version = _class_and_version(item.classname)
        block = Block(decode(bytes(self._text[item.start : item.end])), item.line)
        return yoda_objects.to_binned(classname, version, block)

    def close(self) -> None:
        self._text = b""


def recognises(head: bytes) -> bool:
    return _BEGIN.search(head.replace(b"\0", b"")) is not None  # Those are half of UTF-16.


def open_reader(source: ByteSource, label: str) -> YodaFile:
    return YodaFile(whole_text(source), label)


def _kind(span: Span) -> Kind:
    return "histogram" if span.fault is None else "unsupported"


def _class_and_version(classname: str) -> tuple[str, int]:
    match = _VERSIONED.fullmatch(classname.removeprefix("YODA_"))
    return (match[1], int(match[2][:9])) if match else (classname, 1)


def _spans(text: bytes | bytearray) -> Iterator[tuple[str, Span]]:
    """Each object with its path. Any other text might have been one, and is reported as well."""
    opened: tuple[str, Span] | None = None
    line, done = 1, 0
    for word, classname, path, start, end in _marks(text):
        if opened is None:
            yield from _stray(text, done, end if word == b"END" else start, line)
        line, done = line + text.count(b"\n", done, start), end
        if opened is not None and word == b"END" and classname == opened[1].classname:
            yield opened[0], opened[1]._replace(end=start)
        elif opened is not None:
            yield _unfinished(*opened)
        opened = (path, _begun(classname, line, end)) if word == b"BEGIN" else None
    if opened is None:
        yield from _stray(text, done, len(text), line)
    else:
        yield _unfinished(*opened)


def _marks(text: bytes | bytearray) -> Iterator[tuple[bytes, str, str, int, int]]:
    """Each line that begins or ends an object: that word, the class, the path, and its limits."""
    for mark in _MARK.finditer(text):
        start = text.rfind(b"\n", 0, mark.start()) + 1
        word = bytes(text[start : mark.start()]).strip()
        classname, path = (decode(bytes(part)).strip() for part in mark.groups())
        if word.startswith(b"#") and not _VERSIONED.fullmatch(classname):
            word = word.lstrip(b"# \t")  # Version 1 wrote these lines as comments.
        if word in (b"BEGIN", b"END"):
            yield word, f"YODA_{classname}", path, start, mark.end()


def _begun(classname: str, line: int, start: int) -> Span:
    if _class_and_version(classname)[1] in (2, 3):
        return Span(classname, line, start)
    reason = (
        f"at line {line} is a {classname[:60]}, and only versions 2 and 3 of YODA's format are "
        "read. Save it again with yodacnv."
    )
    return Span(classname, line, fault=Unreadable(reason))


def _unfinished(path: str, span: Span) -> tuple[str, Span]:
    return path, span._replace(fault=damaged(f"it begins at line {span.line}, and has no END"))


def _stray(text: bytes | bytearray, start: int, end: int, line: int) -> Iterator[tuple[str, Span]]:
    if found := _TEXT.search(text, start, end):
        line += text.count(b"\n", start, found.start())
        yield f"line {line}", Span("text", line, fault=damaged("it belongs to no BEGIN line"))
