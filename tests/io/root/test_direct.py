"""The direct reader against uproot."""

import pytest
import uproot

from histagree.io.inputs import adapt as read
from histagree.io.root import direct
from histagree.io.root.objects import UprootFallback


def refuse(*arguments):
    raise ValueError("not recognised")


def test_both_readers_agree(root_files, histograms_of, assert_same, monkeypatch):
    ours = {path: dict(histograms_of(path)) for path in root_files}
    monkeypatch.setattr(direct, "read", refuse)
    for path in root_files:
        for name, theirs in histograms_of(path, for_uproot=True):
            mine = ours[path][name]
            assert_same(mine, theirs, label=name)
            assert mine.notes == theirs.notes
            assert (mine.root and mine.root[:4]) == (theirs.root and theirs.root[:4])


def test_repeated_axes_read_as_they_would_alone(
    root_files, histograms_of, assert_same, monkeypatch
):
    quick = {path: dict(histograms_of(path)) for path in root_files}
    monkeypatch.setattr(direct, "_MOST_KNOWN_BYTES", 0)
    monkeypatch.setattr(direct, "_known_axes", direct._KnownAxes())
    for path in root_files:
        for name, plain in histograms_of(path):
            assert_same(quick[path][name], plain, label=name)
            assert (plain.root and plain.root[:4]) == (plain.root and quick[path][name].root[:4])


def test_what_root_writes_today_needs_no_uproot(fixtures, histograms_of, monkeypatch):
    monkeypatch.setattr(UprootFallback, "read", refuse)
    assert len(list(histograms_of(fixtures / "kinds.root"))) == 52


@pytest.mark.parametrize("algorithm", ["none", "zlib", "lzma", "lz4", "zstd"])
def test_every_compression(fixtures, algorithm, histograms_of, assert_same):
    path = fixtures / f"compression_{algorithm}.root"
    with uproot.open(path) as file:
        assert (file.file.compression is None) == (algorithm == "none")
        assert (read(f"{path}:weighted").sumw == file["weighted"].values(flow=True)).all()
    for name, plain in histograms_of(fixtures / "compression_none.root"):
        assert_same(read(f"{path}:{name}"), plain)
