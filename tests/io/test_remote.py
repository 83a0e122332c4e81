"""URLs, against a server that the test starts on loopback."""

import gzip
import socket
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import unquote

import pytest

import histagree as ha
from histagree.cli import main
from histagree.errors import InputError
from histagree.io import remote
from histagree.io.addresses import masked, without_secrets
from histagree.io.inputs import adapt as read
from histagree.io.root import direct
from histagree.io.root.file import RootFile
from histagree.io.source import LostFileError


class Handler(BaseHTTPRequestHandler):
    """Serves /how/name from the fixtures. After `server.good` requests, `server.later` is how."""

    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        server = self.server
        path, _, query = self.path.partition("?")
        _, how, name = path.split("/")
        server.requests += 1
        how = server.later if server.requests > server.good else how
        if not (server.folder / name).exists():
            return self.answer(404)
        if server.query not in (None, unquote(query)):
            return self.answer(403)
        if how in ("private", "private_moved") and self.headers["Authorization"] != "Basic YTpi":
            return self.answer(401)
        if how == "cookie" and self.headers["Cookie"] != "seen=1":
            return self.answer(302, Location=self.path, **{"Set-Cookie": "seen=1; Path=/"})
        targets = {"moved": f"/ranges/{name}", "private_moved": f"/private/{name}", "loop": path}
        if how in targets:
            return self.answer(302, Location=targets[how])
        if how == "silent":
            return server.ending.wait()
        if how in ("busy", "busy_once", "busy_for_long"):
            server.good += 10**6 * (how == "busy_once")
            return self.answer(503, **{"Retry-After": 3600 if how == "busy_for_long" else 2})
        if how in ("hangs_up_once", "breaks_off_once"):
            server.good += 10**6
            self.close_connection = True
            if how == "hangs_up_once":
                return None
        return self.send_file(how, (server.folder / name).read_bytes())

    def send_file(self, how, data):
        if how.startswith("replaced"):
            data = data[:50] + b"?" + data[51:]  # Another UUID.
        headers = {} if "untagged" in how else {"ETag": f'"{data[50]}"'}
        current = self.headers["If-Range"] in (None, headers.get("ETag")) or "careless" in how
        if how == "gzip":
            return self.answer(200, gzip.compress(data), **{"Content-Encoding": "gzip"})
        if "whole" in how or not self.headers["Range"] or not current:
            return self.answer(200, data, **headers)
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        if how == "failing" and first:
            return self.answer(500)
        last = min(last, len(data) - 1, first + 300 if how == "stingy" else last)
        headers["Content-Range"] = f"bytes {first}-{last}/{'*' if how == 'endless' else len(data)}"
        if how == "gzip_ranges":
            headers["Content-Encoding"] = "gzip"
            return self.answer(206, gzip.compress(data[first : last + 1]), **headers)
        if how == "breaks_off_once":
            return self.answer(206, data[first:last], **headers)
        return self.answer(206, data[first : last + 1], **headers)

    def answer(self, status, body=b"", **headers):
        self.server.sent += len(body)
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(fixtures, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(remote, "BLOCK", 1024)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.sent, server.requests, server.good = fixtures, 0, 0, 10**6
        server.query, server.waits, server.ending = None, [], threading.Event()
        server.handle_error = lambda *arguments: None  # The client may hang up.
        clock = SimpleNamespace(sleep=server.waits.append)
        monkeypatch.setattr("urllib3.util.retry.time", clock)
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.ending.set()
        server.shutdown()


@pytest.mark.parametrize(
    "how",
    [
        "ranges",
        "whole",
        "moved",
        "private_moved",
        "cookie",
        "endless",
        "gzip",
        "gzip_ranges",
        "stingy",
    ],
)
@pytest.mark.parametrize("name", ["compression_zlib.root", "unclosed.root"])
def test_http(server, fixtures, histograms_of, assert_same, how, name):
    url = server.url.replace("//", "//a:b@") if "private" in how else server.url
    fetched = dict(histograms_of(f"{url}/{how}/{name}"))
    for histogram, expected in histograms_of(fixtures / name):
        assert_same(fetched[histogram], expected)


def test_only_what_is_needed_is_fetched(server, fixtures):
    assert read(f"{server.url}/ranges/kinds.root:odd/labels").sumw.sum() == 150
    assert server.sent < (fixtures / "kinds.root").stat().st_size / 3


def test_uproot_reads_from_the_same_stream(server, monkeypatch):
    monkeypatch.setattr(direct, "_TH1_VERSIONS", {})
    assert read(f"{server.url}/ranges/kinds.root:classes/TH1L").sumw.sum() == 300


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("ranges/absent.root", "404"),
        ("private/kinds.root", "401"),
        ("failing/kinds.root", "500"),
        ("loop/kinds.root", "redirects without end"),
        ("whole/make.py", "not a ROOT file"),
    ],
)
def test_failures(server, path, message):
    with pytest.raises(InputError, match=f"{path} .*{message}"):
        RootFile(f"{server.url}/{path}")


def test_a_refused_connection_is_tried_again_and_named(server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"connection failed \(.*refused"):
            RootFile(f"http://127.0.0.1:{deaf.getsockname()[1]}/f.root")
    assert server.waits


def read_all(server, later, how="ranges"):
    """Read a file whose server turns to other ways once it is open."""
    with RootFile(f"{server.url}/{how}/release_new.root") as file:
        server.good, server.later, outcomes = server.requests, later, []
        for name in file.objects:
            try:
                outcomes.append(file.read(name).name == name)
            except LostFileError as error:
                outcomes.append(str(error))
    return outcomes


@pytest.mark.parametrize("later", ["whole", "busy_once", "hangs_up_once", "breaks_off_once"])
def test_trouble_that_passes(server, later):
    assert read_all(server, later) == [True] * 25
    assert server.waits == [2] * (later == "busy_once")


@pytest.mark.parametrize(
    ("later", "message", "requests"),
    [
        ("busy", "answered 503", 4),
        ("busy_for_long", "asks to wait 3600 s", 1),
        ("silent", "was silent", 2),
        ("replaced", "was replaced", 1),
        ("replaced_careless", "was replaced", 1),
        ("replaced_untagged_whole", "was replaced", 1),
    ],
)
def test_a_lost_file_is_one_error(server, monkeypatch, later, message, requests):
    monkeypatch.setattr(remote, "TIMEOUTS", (1, 1) if later == "silent" else remote.TIMEOUTS)
    outcomes = read_all(server, later)
    assert len(set(outcomes) - {True}) == 1
    assert message in outcomes[-1]
    assert server.requests - server.good == requests


def test_what_is_masked():
    for url in (
        "a:sec/ret@host/f.root",
        "a:s@cret@host/f.root",
        "host/f.root?secret==",
        "host/?a=s:cret",
    ):
        assert "ret" not in masked(f"https://{url}")
    assert masked("https://host:80/a@b.root:h") == "https://host:80/a@b.root:h"
    assert (
        without_secrets("no f.root?key=s%C3%A9cret", "s3://b/f.root?key=sécret")
        == "no f.root?key=***"
    )


@pytest.mark.parametrize("path", ["ranges/absent.root", "loop/kinds.root", "failing/kinds.root"])
def test_no_error_shows_a_secret(server, path):
    secret = "hunter2"
    url = server.url.replace("//", f"//ann:{secret}@") + f"/{path}?token={secret}"
    with pytest.raises(InputError) as caught:
        RootFile(url)
    assert secret not in "".join(traceback.format_exception(caught.value))


def test_other_schemes_go_through_uproot(fixtures):
    assert read(f"{(fixtures / 'kinds.root').as_uri()}:odd/labels").sumw.sum() == 150
    with pytest.raises(InputError, match="can't be opened"):
        RootFile("noscheme://file.root")


@pytest.mark.parametrize("query", ["token=ab:cd", "until=2030-01-01T10:00:00Z&by=Zoë"])
@pytest.mark.parametrize("checked", [True, False])
def test_colons_in_a_query(server, fixtures, query, checked):
    server.query, url = query if checked else None, f"{server.url}/ranges/names.root?{query}"
    assert read(f"{url}:pt:eta").sumw.tolist() == [0, 1, 20, 0]
    assert ha.compare_all(url, fixtures / "names.root").passed
    with pytest.raises(InputError, match="Did you mean 'cycled'"):
        ha.compare_all(f"{url}:cycld", f"{url}:cycld")


def test_a_batch_ends_with_its_server(server, fixtures):
    server.good, server.later = 12, "busy"
    with pytest.raises(InputError, match=r"release_new.root can't be read: .* 503"):
        ha.compare_all(f"{server.url}/ranges/release_new.root", fixtures / "release_reference.root")
    assert server.requests == 16


@pytest.mark.parametrize("name", ["", ":tracks", ":tracks/d0", ":tracks/d1"])
def test_no_output_shows_a_secret(server, fixtures, tmp_path, capsys, name):
    server.query = "token=hunter:hunter2"
    url = server.url.replace("//", "//ann:hunter3@") + f"/ranges/release_new.root?{server.query}"
    outputs = [f"--{kind}={tmp_path / kind}" for kind in ("json", "junit", "html")]
    with suppress(SystemExit):
        main([url + name, f"{fixtures}/release_reference.root{name}", *outputs])
    texts = [*capsys.readouterr(), *(path.read_text("utf-8") for path in tmp_path.iterdir())]
    assert "token=***" in "".join(texts)
    assert "hunter" not in "".join(texts)


def test_a_worker_that_finds_another_file_ends_the_run(server, fixtures):
    class Late(ThreadPoolExecutor):
        def submit(self, work):
            server.good, server.later = 0, "replaced"
            return super().submit(work)

    name = "release_new.root"
    with Late(1) as executor, pytest.raises(LostFileError, match="replaced"):
        ha.compare_all(f"{server.url}/ranges/{name}", fixtures / name, executor=executor)
