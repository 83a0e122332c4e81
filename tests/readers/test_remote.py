"""URLs, against a server that the test starts on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from histagree.errors import InputError
from histagree.readers import adapt as read
from histagree.readers import remote
from histagree.readers.root import RootFile, direct


class Handler(BaseHTTPRequestHandler):
    """Serves /how/name from the fixtures."""

    def do_GET(self):
        _, how, name = self.path.partition("?")[0].split("/")
        path = self.server.folder / name
        if not path.exists():
            return self.answer(404)
        if how in ("moved", "loop"):
            return self.answer(302, Location=f"/ranges/{name}" if how == "moved" else self.path)
        if how == "private" and self.headers["Authorization"] != "Basic YTpi":
            return self.answer(401)
        data = path.read_bytes()
        if how == "whole":
            return self.answer(200, data)
        first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        if how == "failing" and first:
            return self.answer(500)
        extent = {"Content-Range": f"bytes {first}-{last}/{len(data)}"}
        return self.answer(206, data[first : last + 1], **extent)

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
    monkeypatch.setattr(remote, "_BLOCK", 1024)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.sent = fixtures, 0
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("how", ["ranges", "whole", "moved", "private"])
@pytest.mark.parametrize("name", ["release_new.root", "unclosed.root"])
def test_http(server, fixtures, histograms_of, assert_same, how, name):
    url = server.url.replace("//", "//a:b@") if how == "private" else server.url
    fetched = dict(histograms_of(f"{url}/{how}/{name}"))
    for histogram, expected in histograms_of(fixtures / name):
        assert_same(fetched[histogram], expected)


def test_only_what_is_needed_is_fetched(server, fixtures):
    assert read(f"{server.url}/ranges/kinds.root?token=1:odd/labels").sumw.sum() == 150
    assert server.sent < (fixtures / "kinds.root").stat().st_size / 3


def test_uproot_reads_from_the_same_stream(server, monkeypatch):
    monkeypatch.setattr(direct, "_TH1_VERSIONS", ())
    assert read(f"{server.url}/ranges/kinds.root:classes/TH1L").sumw.sum() == 300


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("ranges/absent.root", "404"),
        ("private/kinds.root", "401"),
        ("failing/kinds.root", "500"),
        ("loop/kinds.root", "302"),
        ("whole/make.py", "not a ROOT file"),
    ],
)
def test_failures(server, path, message):
    with pytest.raises(InputError, match=f"{path} .*{message}"):
        RootFile(f"{server.url}/{path}")


def test_other_schemes_go_through_uproot(fixtures):
    assert read(f"{(fixtures / 'kinds.root').as_uri()}:odd/labels").sumw.sum() == 150
    with pytest.raises(InputError, match="can't be opened"):
        RootFile("noscheme://file.root")
