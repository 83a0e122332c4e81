"""ROOT files.

A file's bytes go through `keys` (what is where), `compression`, and then `direct`, which hands
what it doesn't recognise to uproot in `streamers`. Importing this imports neither uproot nor ROOT.
"""

from histagree.readers.root.file import RootFile
from histagree.readers.source import ByteSource

__all__ = ["SUFFIXES", "RootFile", "open_reader", "recognises"]

SUFFIXES: tuple[str, ...] = (".root",)


def recognises(head: bytes) -> bool:
    return head.startswith(b"root")


def open_reader(source: ByteSource, label: str) -> RootFile:
    return RootFile(label, source)
