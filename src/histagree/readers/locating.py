"""From an address to its file and the name within it."""

from __future__ import annotations

from histagree.errors import InputError
from histagree.messages import nearest
from histagree.readers.address import masked, readings
from histagree.readers.files import File, OpenFiles
from histagree.readers.protocol import Reader
from histagree.readers.source import Unreachable


def locate(address: str, files: OpenFiles) -> tuple[File, str]:
    """Split an address. Whether a colon belongs to a URL's query, only its server can tell."""
    ways = [(File.at(path), name) for path, name in readings(address)]
    if len(ways) == 1:
        return ways[0]
    misspelt, refusal = None, None
    for file, name in ways:
        if not name and misspelt:
            break
        try:
            opened = files.open(file)
        except InputError as error:
            refusal = refusal or str(error).replace(file.label, masked(address))
            if isinstance(error.__context__, Unreachable):
                break
            continue
        if not name or _has(opened, name):
            return file, name
        if not misspelt and ("/" in name or nearest(name, [*opened.objects, *opened.directories])):
            misspelt = file, name
    if misspelt:
        return misspelt
    raise InputError(refusal)


def _has(opened: Reader, name: str) -> bool:
    bare = name.strip("/").partition(";")[0]
    return "*" in name or any(n in opened.objects or n in opened.directories for n in (name, bare))
