"""A remote file as a seekable stream, of which only the parts that are read get fetched."""

from __future__ import annotations

import io
from typing import IO

from histagree.io.unreadable import Unreadable
from histagree.readers.address import without_secrets
from histagree.readers.source import RangeStream, Unreachable

_BLOCK = 1 << 18  # Histograms are small and adjacent: one request brings hundreds.


def open_url(url: str) -> IO[bytes]:
    """Open any URL that uproot does."""
    try:
        stream = _http(url) if url.lower().startswith(("http:", "https:")) else _uproot(url)
    except Exception as error:  # noqa: BLE001 - Each protocol's library has its own.
        kind = Unreachable if isinstance(error, ConnectionError) else Unreadable
        raise kind(f"can't be opened: {_reason(error, url)}. Check the URL.") from None
    return io.BufferedReader(stream, _BLOCK)


def _http(url: str) -> RangeStream:
    from histagree.readers.http import HttpFile

    file = HttpFile(url, _BLOCK)
    stream = RangeStream(file.size, file.fetch, file)
    stream.version = file.version
    return stream


def _uproot(url: str) -> RangeStream:
    import uproot

    file = uproot.ReadOnlyFile(url)

    def fetch(start: int, stop: int) -> bytes:
        try:
            return bytes(file.source.chunk(start, stop).raw_data)
        except Exception as error:  # noqa: BLE001
            raise OSError(_reason(error, url)) from None

    return RangeStream(file.source.num_bytes, fetch, file)


def _reason(error: Exception, url: str) -> str:
    return without_secrets(" ".join(str(error).split()), url) or type(error).__name__
