import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from histagree.io.addresses import split_address


@pytest.mark.parametrize(
    ("path", "name"),
    [
        ("file.root", ""),
        ("file.root", "dir/name"),
        ("file.root", "pt:eta;2"),
        ("file.root", "old.root:h"),
        ("FILE.ROOT", "h"),
        ("file.root.1", "h"),
        ("no_suffix", "h"),
        ("12:30/file.root", ""),
        ("12:30/file.root", "a:b"),
        (r"C:\data\file.root", ""),
        (r"C:\data\file", "h"),
        ("C:/data/file.root", "dir/h"),
        (r"\\?\C:\data\file", "h"),
        ("http://localhost:8000/file.root", ""),
        ("http://localhost:8000/file", ""),
        ("http://localhost:8000/file", "h"),
        ("http://[::1]:8000/file.root", "h"),
        ("https://user:word@host.root:443/file.root?token=1", "a:b"),
        ("root://host:1094//store/file.root", "dir/h"),
        ("simplecache::https://host:443/file.root", "h"),
    ],
)
def test_split(path, name):
    assert split_address(f"{path}:{name}" if name else path) == (path, name)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no colons in names")
def test_a_file_that_exists_decides(tmp_path):
    path = tmp_path / "a.root:b"
    path.touch()
    assert split_address(str(path)) == (str(path), "")
    assert split_address(f"{path}:c:d") == (str(path), "c:d")


@given(st.text(":/\\.rotC~\0 ", max_size=20))
def test_nothing_is_lost(text):
    path, name = split_address(text)
    assert text in (path, f"{path}:{name}")
