"""A remote file as a seekable stream, of which only the parts that are read get fetched."""

from __future__ import annotations

import base64
import io
import shutil
import tempfile
from http.client import HTTPException
from typing import IO, Any
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit
from urllib.request import Request, build_opener

from histagree.adapters.root.stored import Unreadable
from histagree.readers.source import RangeStream

_BLOCK = 1 << 18  # Histograms are small and adjacent: one request brings hundreds.
_TIMEOUT = 30


def open_url(url: str) -> IO[bytes]:
    """Open any URL that uproot does."""
    try:
        # uproot would need aiohttp for these, and a server that sends ranges.
        return _http(url) if url.lower().startswith(("http:", "https:")) else _uproot(url)
    except Exception as error:  # Each protocol's library has its own.
        reason = " ".join(str(error).split()) or type(error).__name__
        raise Unreadable(f"can't be opened: {reason}. Check the URL.") from error


def _uproot(url: str) -> IO[bytes]:
    import uproot

    file = uproot.ReadOnlyFile(url)

    def fetch(start: int, stop: int) -> bytes:
        return bytes(file.source.chunk(start, stop).raw_data)

    return io.BufferedReader(RangeStream(file.source.num_bytes, fetch, file), _BLOCK)


def _http(url: str) -> IO[bytes]:
    def fetch(start: int, stop: int) -> bytes:
        with _get(url, start, stop) as response:
            if not response.headers.get("Content-Range", "").startswith(f"bytes {start}-"):
                raise HTTPException("the server sent another part of the file than was asked for")
            return bytes(response.read(stop - start))

    with _get(url, 0, 1) as response:
        if response.status == 206:
            size = int(response.headers.get("Content-Range", "").rpartition("/")[2])
            return io.BufferedReader(RangeStream(size, fetch), _BLOCK)
        start = response.read(4)
        if start != b"root":  # Such as a page that asks for a login.
            return io.BytesIO(start)
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            copy.write(start)
            shutil.copyfileobj(response, copy)
        except BaseException:
            copy.close()
            raise
        return copy


def _get(url: str, start: int, stop: int) -> Any:
    parts = urlsplit(url)
    credentials, _, host = parts.netloc.rpartition("@")
    plain = parts._replace(netloc=host, path=quote(parts.path, safe="/%:@!$&'()*+,;="))
    request = Request(plain.geturl(), headers={"Range": f"bytes={start}-{stop - 1}"})
    if credentials:
        token = base64.b64encode(unquote(credentials).encode()).decode()
        request.add_unredirected_header("Authorization", f"Basic {token}")
    try:
        return build_opener().open(request, timeout=_TIMEOUT)
    except HTTPError as error:
        error.close()
        raise
