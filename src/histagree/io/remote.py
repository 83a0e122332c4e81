"""A file on a server, of which only the parts that are read get fetched.

HTTP goes through requests, which follows redirects and keeps cookies, passwords and connections.
uproot's own HTTP sources need aiohttp and a server that sends ranges, and don't notice a file
that is replaced. Every other scheme, such as XRootD, goes through uproot.
"""

from __future__ import annotations

import re
import ssl
import tempfile
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import IO, Any, TypeVar
from urllib.parse import unquote_to_bytes, urlsplit

import requests
from requests.adapters import HTTPAdapter
from urllib3.exceptions import HTTPError, InvalidHeader, ProtocolError, ReadTimeoutError
from urllib3.util import Retry

from histagree.io.addresses import without_secrets
from histagree.io.unreadable import Unreachable, Unreadable

BLOCK = 1 << 18
"""The bytes of one request. Histograms are small and adjacent, so it brings hundreds."""
TIMEOUTS = (10, 25)
"""The seconds for which a server may be silent: before it connects, and after."""
LONGEST_WAIT = 30
"""The most seconds that one request waits in all, whatever the server asks for."""
MOST_BYTES = 1 << 34
"""Of a file that must be downloaded whole."""

_BUSY = {408, 429, 500, 502, 503, 504}
_RANGE = re.compile(r"bytes (\d+)-(\d+)/(\d+)")
_REPLACED = "it was replaced on the server while it was being read"

T = TypeVar("T")


def open_url(url: str) -> HttpFile | UprootFile:
    """Open any URL that uproot does."""
    try:
        return HttpFile(url) if url.lower().startswith(("http:", "https:")) else UprootFile(url)
    except Exception as error:  # noqa: BLE001 - Each protocol's library has its own.
        kind = Unreachable if isinstance(error, ConnectionError) else Unreadable
        raise kind(f"can't be opened: {_reason(error, url)}. Check the URL.") from None


def _reason(error: Exception, url: str) -> str:
    return without_secrets(" ".join(str(error).split()), url) or type(error).__name__


class UprootFile:
    """A ROOT file behind any scheme but HTTP."""

    version = ""

    def __init__(self, url: str) -> None:
        import uproot

        self._url, self._file = url, uproot.ReadOnlyFile(url)
        self.size: int = self._file.source.num_bytes

    def fetch(self, start: int, stop: int) -> bytes:
        try:
            return bytes(self._file.source.chunk(start, stop).raw_data)
        except Exception as error:  # noqa: BLE001
            raise OSError(_reason(error, self._url)) from None

    def close(self) -> None:
        self._file.close()


class HttpFile:
    """One version of a remote file. Whatever goes wrong is an `OSError` that names no URL.

    If the server sends no ranges, the whole file is downloaded to a temporary one.
    """

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        credentials, _, host = parts.netloc.rpartition("@")
        self._url = parts._replace(netloc=host).geturl()
        self._session = _session(credentials)
        self._download: IO[bytes] | None = None
        self._version: dict[str, str] = {}
        self._head, self.size = b"", -1
        try:
            self._head = self.fetch(0, BLOCK)
        except BaseException:
            self.close()
            raise

    @property
    def version(self) -> str:
        """What tells this file from one that replaces it."""
        return repr((self.size, self._version))

    def close(self) -> None:
        self._session.close()
        if self._download is not None:
            self._download.close()

    def fetch(self, start: int, stop: int) -> bytes:
        """Some bytes, or at least the first of them."""
        if start < len(self._head):
            return self._head[start:stop]
        if self._download is None:
            headers = self._range_headers(start, stop)
            data = self._get(headers, lambda response: self._take_range(response, start, stop))
            if data:
                return data
        if self._download is None:
            self._download = self._get({}, self._take_whole)
        self._download.seek(start)
        return self._download.read(stop - start)

    def _range_headers(self, start: int, stop: int) -> dict[str, str]:
        """Ask for a range of this version. A weak ETag may not be sent as the condition."""
        headers = {"Range": f"bytes={start}-{stop - 1}"}
        tag = self._version.get("ETag", "W/")
        condition = self._version.get("Last-Modified") if tag.startswith("W/") else tag
        if condition:
            headers["If-Range"] = condition
        return headers

    def _take_range(self, response: requests.Response, start: int, stop: int) -> bytes:
        """The range that was asked for, or nothing if the file must be taken whole."""
        if response.status_code == HTTPStatus.OK:
            self._download = self._take_whole(response)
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
            raise ProtocolError
        response.raw.read(1)  # Reaching the end keeps the connection for the next request.
        return data

    def _take_whole(self, response: requests.Response) -> IO[bytes]:
        if response.status_code != HTTPStatus.OK:
            raise OSError(f"the server answered {response.status_code} when asked for all of it")
        self._check_version(response)
        download = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            for piece in response.raw.stream(1 << 20, decode_content=True):
                is_page = not download.tell() and piece.lstrip().startswith(b"<")
                download.write(piece)
                if is_page:  # Such as one that asks for a login. It is refused by its first bytes.
                    break
                if download.tell() > MOST_BYTES:
                    raise OSError(f"it is past the limit of {MOST_BYTES >> 30} GB for a download")
            size = download.tell()
            download.seek(0)
            if self.size not in (-1, size) or download.read(len(self._head)) != self._head:
                raise OSError(_REPLACED)
        except BaseException:
            download.close()
            raise
        self.size = size
        return download

    def _check_version(self, response: requests.Response) -> None:
        """Note the version in the first response, and hold all later ones to it."""
        for name in ("ETag", "Last-Modified"):
            value = response.headers.get(name)
            if value is None:
                continue
            if not self._head:
                self._version[name] = value
            elif self._version.get(name, value) != value:
                raise OSError(_REPLACED)

    def _get(self, headers: dict[str, str], take: Callable[[requests.Response], T]) -> T:
        """Make a request. `_Retries` ends at the headers, so a broken body is asked for anew."""
        try:
            with suppress(ProtocolError, ReadTimeoutError):
                return self._request(headers, take)
            return self._request(headers, take)
        except (requests.RequestException, HTTPError) as error:
            failure = _failure(error)
        raise failure  # Outside the handler, as the library's own error holds the URL.

    def _request(self, headers: dict[str, str], take: Callable[[requests.Response], T]) -> T:
        with self._session.get(self._url, headers=headers, stream=True, timeout=TIMEOUTS) as answer:
            if answer.ok or answer.status_code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                return take(answer)
            raise _refusal(answer)


class _Retries(Retry):
    """urllib3's retries, which end early if a server is silent twice or asks for a long wait."""

    def get_retry_after(self, response: Any) -> float | None:
        with suppress(InvalidHeader):
            return super().get_retry_after(response)
        return None

    def increment(self, *args: Any, **kwargs: Any) -> Any:
        errors = [kwargs.get("error"), *(attempt.error for attempt in self.history)]
        silences = sum(isinstance(_root_cause(error), TimeoutError) for error in errors if error)
        response = kwargs.get("response")
        wait = 0 if response is None else self.get_retry_after(response) or 0
        hopeless = silences > 1 or wait * len(errors) > LONGEST_WAIT
        return Retry.increment(self.new(total=0) if hopeless else self, *args, **kwargs)


_RETRIES = _Retries(
    total=3,
    other=0,  # Such as a certificate that isn't trusted.
    status_forcelist=_BUSY,
    backoff_factor=0.35,
    raise_on_status=False,
)


def _session(credentials: str) -> requests.Session:
    """A session that logs in as ``user:password``, if those are given."""
    session = requests.Session()
    session.headers["Accept-Encoding"] = "identity"
    trusted = ssl.get_default_verify_paths()  # A laboratory's authority is installed there.
    session.verify = trusted.cafile or trusted.capath or True
    for scheme in ("http://", "https://"):
        session.mount(scheme, HTTPAdapter(max_retries=_RETRIES))
    if credentials:
        user, _, password = map(unquote_to_bytes, credentials.partition(":"))
        session.auth = requests.auth.HTTPBasicAuth(user, password)
    return session


def _refusal(response: requests.Response) -> OSError:
    """The error for a status that is no success. A busy server gives a `ConnectionError`."""
    text = f"the server answered {response.status_code}"
    with suppress(ValueError):
        text += f" ({HTTPStatus(response.status_code).phrase})"
    if response.status_code not in _BUSY:
        return OSError(text)
    wait = _RETRIES.get_retry_after(response) or 0
    if 3 * wait > LONGEST_WAIT:
        text += f", and asks to wait {wait:.0f} s"
    return ConnectionError(text)


def _failure(error: Exception) -> OSError:
    """The error for a request without an answer: a `ConnectionError` if the trouble may pass."""
    cause = _root_cause(error)
    if isinstance(error, requests.TooManyRedirects):
        return OSError("the server redirects without end")
    if isinstance(error, ValueError):
        return OSError("the URL, or one that it redirects to, is malformed")
    if isinstance(cause, TimeoutError):
        connecting, answering = TIMEOUTS
        seconds = connecting if isinstance(error, requests.ConnectTimeout) else answering
        return ConnectionError(f"the server was silent for {seconds:g} s")
    reason = getattr(cause, "strerror", None) or "it was broken off"
    kind = OSError if isinstance(cause, ssl.SSLCertVerificationError) else ConnectionError
    return kind(f"the connection failed ({reason})")


def _root_cause(error: BaseException) -> BaseException:
    """The operating system's error behind a library's, or else the first that was raised."""
    while True:
        earlier = error.__cause__ or error.__context__
        if earlier is None:
            return error
        if isinstance(earlier, OSError) and not isinstance(earlier, requests.RequestException):
            return earlier
        error = earlier
