"""Addresses of the form ``file.root:dir/name``."""

from __future__ import annotations

import os
import re

# A scheme of one letter is a Windows drive. fsspec chains URLs with "::".
_URL = re.compile(r"(?:[A-Za-z]\w+::)*[A-Za-z][\w+-]+://[^/]*")
_DRIVE = re.compile(r"(?:\\\\\?\\)?[A-Za-z]:[\\/]")
_SUFFIX = re.compile(r"\.(?:root|yoda|gz|json|zip|h5|hdf5)(?:\.\d+|\?[^:]*)?$", re.IGNORECASE)


def is_url(path: str) -> bool:
    """Whether a path names a remote file."""
    return _URL.match(path) is not None


def split_address(text: str) -> tuple[str, str]:
    """Split an address into a path or URL, and the name within it, which may be empty.

    Both may contain colons. The path is the longest start of the text that is a file, or else
    the shortest that ends in ``.root``.

    Examples:
        >>> split_address("https://example.org:8443/run.root:muons/pt:eta")
        ('https://example.org:8443/run.root', 'muons/pt:eta')
    """
    url = _URL.match(text)
    prefix = url or _DRIVE.match(text)
    colon = re.compile(r"(?<!:):(?!:|//)" if url else ":")
    cuts = [match.start() for match in colon.finditer(text, prefix.end() if prefix else 0)]
    if not cuts:
        return text, ""
    cuts.append(len(text))
    # Unlike pathlib's, these never raise, whatever the text.
    tried = [] if url or "\0" in text else cuts[::-1]
    local = [(cut, os.path.expanduser(text[:cut])) for cut in tried]  # noqa: PTH111
    files = [cut for cut, path in local if os.path.isfile(path)]  # noqa: PTH113
    folders = [cut for cut, path in local[:1] if os.path.isdir(path)]  # noqa: PTH112
    cut = (folders or files or [cut for cut in cuts if _SUFFIX.search(text[:cut])] or cuts)[0]
    return text[:cut], text[cut + 1 :]


def masked(address: str) -> str:
    """An address as it may be shown: without a URL's password, or the values of its query.

    Examples:
        >>> masked("https://ann:secret@example.org/run.root?token=abc:muons/pt")
        'https://***@example.org/run.root?token=***:muons/pt'
    """
    if not is_url(address):
        return address
    url, name = split_address(address)
    url, mark, query = re.sub(r"://[^/]*@", "://***@", url).partition("?")
    query = "&".join(
        f"{one.partition('=')[0]}=***" if "=" in one else "***" for one in query.split("&")
    )
    return url + (mark and f"?{query}") + (name and f":{name}")
