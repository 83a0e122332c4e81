"""A file on an HTTP server, of which only the parts that are read get fetched.

requests follows redirects and keeps cookies, passwords and connections. uproot's own sources need
aiohttp and a server that sends ranges, and don't notice a file that is replaced.
"""

from __future__ import annotations

import io
import re
import ssl
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import IO, TypeVar
from urllib.parse import unquote_to_bytes, urlsplit

import requests
from urllib3.exceptions import HTTPError, InvalidHeader
from urllib3.util import Retry

from histagree.io.addresses import without_secrets
from histagree.io.source import RangeStream, Unreachable
from histagree.io.unreadable import Unreadable

TIMEOUTS = (10, 25)
"""The seconds for which a server may be silent: at the first try, and at the last."""
WAITS = (0.2, 0.5, 1.5)
"""The seconds before each further try, unless the server asks for more."""
LONGEST_WAIT = 30
"""The most seconds that one request waits in all, whatever the server asks for."""
MOST_BYTES = 1 << 34
"""Of a file that must be downloaded whole."""

_TRANSIENT = {408, 429, 500, 502, 503, 504}
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_REPLACED = "it was replaced on the server while it was being read"

T = TypeVar("T")


class HttpFile:
    """One version of a remote file. Whatever goes wrong is an `OSError` that names no URL."""

    def __init__(self, url: str, block: int) -> None:
        parts = urlsplit(url)
        credentials, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._session = requests.Session()
        self._session.headers["Accept-Encoding"] = "identity"
        trusted = ssl.get_default_verify_paths()  # A laboratory's authority is installed there.
        self._session.verify = trusted.cafile or trusted.capath or True
        if credentials:
            user, _, password = credentials.partition(":")
            self._session.auth = requests.auth.HTTPBasicAuth(
                *map(unquote_to_bytes, (user, password))
            )
        self._copy: IO[bytes] | None = None
        self._version: dict[str, str] = {}
        self._head, self.size = b"", -1
        try:
            self._head = self.fetch(0, block)
        except BaseException:
            self.close()
            raise

    @property
    def version(self) -> str:
        """What tells this file from one that replaces it."""
        return repr((self.size, self._version))

    def close(self) -> None:
        self._session.close()
        if self._copy is not None:
            self._copy.close()

    def fetch(self, start: int, stop: int) -> bytes:
        """Some bytes, or at least the first of them."""
        if start < len(self._head):
            return self._head[start:stop]
        if self._copy is None:
            headers = {"Range": f"bytes={start}-{stop - 1}"}
            tag = self._version.get("ETag", "W/")  # A weak one may not be sent.
            if condition := self._version.get("Last-Modified") if tag.startswith("W/") else tag:
                headers["If-Range"] = condition
            if data := self._get(headers, lambda response: self._part(response, start, stop)):
                return data
        copy = self._copy = self._copy or self._get({}, self._whole)
        copy.seek(start)
        return copy.read(stop - start)

    def _part(self, response: requests.Response, start: int, stop: int) -> bytes:
        """The range that was asked for, or nothing if the file must be taken whole."""
        if response.status_code == HTTPStatus.OK:
            self._copy = self._whole(response)
            return b""
        if response.status_code != HTTPStatus.PARTIAL_CONTENT and self._head:
            raise OSError(_REPLACED)  # It has become shorter.
        extent = _RANGE.fullmatch(response.headers.get("Content-Range", ""))
        if not extent or response.headers.get("Content-Encoding", "identity") != "identity":
            return b""
        first, last, size = map(int, extent.groups())
        self._check_version(response)
        if self.size not in (-1, size):
            raise OSError(_REPLACED)
        if first != start:
            raise OSError("the server sent another part of the file than was asked for")
        self.size, length = size, min(stop, last + 1) - start
        data: bytes = response.raw.read(length)
        if len(data) < length:
            raise requests.ConnectionError
        response.raw.read(1)  # Reaching the end keeps the connection for the next request.
        return data

    def _whole(self, response: requests.Response) -> IO[bytes]:
        if response.status_code != HTTPStatus.OK:
            raise OSError(f"the server answered {response.status_code} when asked for all of it")
        self._check_version(response)
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            for piece in response.iter_content(1 << 20):
                is_page = not copy.tell() and piece.lstrip().startswith(b"<")
                copy.write(piece)
                if is_page:  # Such as one that asks for a login. It is refused by its first bytes.
                    break
                if copy.tell() > MOST_BYTES:
                    raise OSError(f"it is past the limit of {MOST_BYTES >> 30} GB for a download")
            size = copy.tell()
            copy.seek(0)
            if self.size not in (-1, size) or copy.read(len(self._head)) != self._head:
                raise OSError(_REPLACED)
        except BaseException:
            copy.close()
            raise
        self.size = size
        return copy

    def _check_version(self, response: requests.Response) -> None:
        for name in ("ETag", "Last-Modified"):
            if name in response.headers:
                if not self._head:
                    self._version[name] = response.headers[name]
                elif self._version.get(name, response.headers[name]) != response.headers[name]:
                    raise OSError(_REPLACED)

    def _get(self, headers: dict[str, str], take: Callable[[requests.Response], T]) -> T:
        """Make one request, with a few more tries if the trouble may pass."""
        timeouts, waits, waited = list(TIMEOUTS), list(WAITS), 0.0
        while True:
            asked = 0.0
            try:
                with self._session.get(
                    self._url, headers=headers, stream=True, timeout=timeouts[0]
                ) as response:
                    status = response.status_code
                    if response.ok or status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                        return take(response)
                    trouble, passes = f"the server answered {status}", status in _TRANSIENT
                    with suppress(ValueError):
                        trouble += f" ({HTTPStatus(status).phrase})"
                    with suppress(InvalidHeader, KeyError):
                        asked = Retry().parse_retry_after(response.headers["Retry-After"])
            except (requests.RequestException, HTTPError) as error:
                trouble, passes = _trouble(error)
                if isinstance(_root_cause(error), TimeoutError):
                    trouble = f"the server was silent for {timeouts.pop(0):g} s"
            if not (passes and waits and timeouts):
                raise (ConnectionError if passes else OSError)(trouble)
            waited += (wait := max(waits.pop(0), asked))
            if waited > LONGEST_WAIT:
                raise ConnectionError(f"{trouble}, and asks to wait {asked:.0f} s")
            time.sleep(wait)


def _trouble(error: Exception) -> tuple[str, bool]:
    """What went wrong, and whether that may pass. The libraries' own messages hold the URL."""
    cause = _root_cause(error)
    if isinstance(error, requests.TooManyRedirects):
        return "the server redirects without end", False
    if isinstance(error, ValueError):
        return "the URL, or one that it redirects to, is malformed", False
    reason = getattr(cause, "strerror", None) or "it was broken off"
    return f"the connection failed ({reason})", not isinstance(cause, ssl.SSLCertVerificationError)


def _root_cause(error: BaseException) -> BaseException:
    """The operating system's error behind a library's, or else the first that was raised."""
    while (earlier := error.__cause__ or error.__context__) is not None:
        error = earlier
        if isinstance(error, OSError) and not isinstance(error, requests.RequestException):
            break
    return error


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
