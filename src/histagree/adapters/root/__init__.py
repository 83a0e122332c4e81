"""Everything ROOT, as `Binned`: files, uproot's objects and PyROOT's.

A file's bytes go through `keys` (what is where), `compression`, and then `direct`, which hands
what it doesn't recognise to uproot in `models`. Those two and `pyroot` each fill a `Stored`
record, and `convert` alone says what that means. Importing this imports neither uproot nor ROOT.
"""

from histagree.adapters.root.address import split_address
from histagree.adapters.root.classes import kind_of
from histagree.adapters.root.file import RootFile, read, read_parts
from histagree.adapters.root.objects import address_of, from_object, members
from histagree.adapters.root.writing import write

__all__ = [
    "RootFile",
    "address_of",
    "from_object",
    "kind_of",
    "members",
    "read",
    "read_parts",
    "split_address",
    "write",
]
