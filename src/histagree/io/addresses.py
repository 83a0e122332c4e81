"""Addresses of the form ``file.root:dir/name``, and URLs as they may be shown."""

from __future__ import annotations

import os
import re
from urllib.parse import quote, unquote

# A scheme of one letter is a Windows drive. fsspec chains URLs with "::".
_URL = re.compile(r"(?:[A-Za-z]\w+::)*[A-Za-z][\w+-]+://[^/]*")
_DRIVE = re.compile(r"(?:\\\\\?\\)?[A-Za-z]:[\\/]")
ENDING = r"\.(?:root|yoda|gz|json|zip|h5|hdf5|parquet)"
"""A regular expression for the ending of any file that can be read."""
_SUFFIX = re.compile(ENDING + r"(?:\.\d+|\?[^:]*)?$", re.IGNORECASE)
# What comes before the host. A password may hold a slash, but a port is a number.
_PASSWORD = re.compile(r"://(?:[^/]*|[^/:@]*:(?!\d*/)[^@]*)@")
_KEY = re.compile(r"[^=:]{1,32}=(?=[^=])")  # A bare token may end in "=".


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
    cut = None if url else _end_of_local_path(text, cuts)
    if cut is None:
        cut = next((cut for cut in cuts if _SUFFIX.search(text[:cut])), cuts[0])
    return text[:cut], text[cut + 1 :]


def _end_of_local_path(text: str, cuts: list[int]) -> int | None:
    """The end of the text if that is a folder, or else the last cut that ends a file's path."""
    if "\0" in text:
        return None
    # Unlike pathlib's, these never raise, whatever the text.
    if os.path.isdir(os.path.expanduser(text)):  # noqa: PTH111, PTH112
        return len(text)
    for cut in reversed(cuts):
        if os.path.isfile(os.path.expanduser(text[:cut])):  # noqa: PTH111, PTH113
            return cut
    return None


def readings(text: str) -> list[tuple[str, str]]:
    """Each way to split an address. There are several only if a URL's query may hold a colon."""
    path, name = split_address(text)
    if not (name and is_url(path) and "?" in path):
        return [(path, name)]
    cuts = [cut for cut in range(len(path), len(text)) if text[cut] == ":"]
    return [(text[:cut], text[cut + 1 :]) for cut in [*cuts, len(text)]]


def masked(address: str) -> str:
    """An address as it may be shown: without a URL's password, or the values of its query.

    What follows a query is hidden with it, as the colon may be a token's own.

    Examples:
        >>> masked("https://ann:secret@example.org/run.root:muons/pt")
        'https://***@example.org/run.root:muons/pt'
        >>> masked("https://example.org/run.root?token=abc:def&user=ann")
        'https://example.org/run.root?token=***&user=***'
    """
    if not is_url(address):
        return address
    url, mark, query = _PASSWORD.sub("://***@", address).partition("?")
    if not mark:
        return url
    keys = map(_KEY.match, query.split("&"))
    return url + "?" + "&".join(f"{key[0]}***" if key else "***" for key in keys)


def without_secrets(text: str, url: str) -> str:
    """A library's message, without what `masked` would hide of a URL."""
    login, query = _PASSWORD.search(url), url.partition("?")[2]
    secrets = []
    if login:
        credentials = login[0].removeprefix("://").removesuffix("@")
        secrets.append(credentials.split(":", 1)[-1])
    secrets += [query, *(item.partition("=")[2] for item in query.split("&"))]
    for secret in secrets:
        for form in (secret, quote(secret), unquote(secret)):
            text = text.replace(form, "***") if len(form) > 3 else text
    return text
