import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import uproot

from histagree.errors import InputError
from histagree.io.inputs import adapt as read
from histagree.io.inputs import components as read_parts
from histagree.io.root.classes import kind_of
from histagree.io.root.file import RootFile
from histagree.io.root.writing import write
from histagree.records.binned import Binned

WITH_CONTAINERS = (
    "containers.root",
    "names.root",
    "graphs.root",
    "own_classes.root",
    "own_classes_by_value.root",
)


@pytest.mark.parametrize(
    ("name", "contents"),
    [
        ("cycled", [3, 10]),
        ("cycled;1", [1, 10]),
        ("cycled;3", [3, 10]),
        ("pt:eta", [1, 20]),
        ("a;b", [2, 20]),
        ("x;1", [3, 20]),
        ("in/out", [1, 30]),
        ("in/out#2", [4, 20]),
        ("Δφ", [6, 20]),
        ("n" * 300, [8, 20]),
        ("/one/h", [2, 30]),
        ("two/h", [3, 30]),
        ("one/deep/h", [4, 30]),
        ("key_name", [1, 40]),
    ],
    ids=lambda value: str(value)[:12],
)
def test_names_and_cycles(fixtures, name, contents):
    assert read(f"{fixtures}/names.root:{name}").sumw.tolist() == [0, *contents, 0]


def test_listing_is_uproots(root_files):
    for path in root_files:
        with RootFile(path) as ours, uproot.open(path) as theirs:
            if not ours.recovered and path.name not in WITH_CONTAINERS:
                classes = theirs.classnames(cycle=False)
                folders = {name for name in classes if classes[name].startswith("TDirectory")}
                assert ours.directories == folders
                own = [item for item in ours.objects.items() if item[1] != "projection"]
                assert own == [item for item in classes.items() if item[0] not in folders]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("odd/varaible", "Did you mean 'odd/variable'"),
        ("variable", "Did you mean 'odd/variable'"),
        ("odd/variable;7", "Did you mean 'odd/variable'"),
        ("zzz", "The file has 'classes/TH1C', "),
        ("odd", "not a single histogram.* such as 'odd/labels'"),
        ("", "not a single histogram"),
        ("other/text", "is a TObjString, not a histogram"),
        ("unsupported/TH2Poly", "can't be tested"),
    ],
)
def test_wrong_names(fixtures, name, message):
    with pytest.raises(InputError, match=f"kinds.root.*{message}"):
        read(f"{fixtures}/kinds.root:{name}")


def test_text(fixtures):
    with RootFile(fixtures / "kinds.root") as file:
        assert file.read_text("other/text") == "Some text"
        assert file.read_text("other/graph") is file.read_text("absent") is None


def test_containers(fixtures):
    with RootFile(fixtures / "containers.root") as file:
        assert list(file.objects) == [
            *("stack/a", "stack/b", "array/a", "array/b", "folder/a", "list/a", "list/Graph"),
            *("list/a#2", "list/flavours", "list/more_flavours", "list/efficiency", "list/inner/b"),
            *("list/poly", "graphs/Graph", "map/a", "canvas/canvas_1/TLegend", "canvas/canvas_1/a"),
            *("canvas/canvas_2/TFrame", "canvas/canvas_2/stack/a", "canvas/canvas_2/stack/b"),
        ]
        assert kind_of(file.objects["list/poly"]) == "unsupported"
        assert file.kind("canvas/canvas_1/TLegend") == "other"
        assert file.read("list/more_flavours").axes[0].labels == ("mu", "e")
        assert (file.read("canvas/canvas_1/a").sumw == file.read("list/a#2").sumw).all()
        assert (file.read("list/a").sumw != file.read("list/a#2").sumw).any()
    with uproot.open(fixtures / "containers.root") as file:
        expected = [h.values(flow=True) for h in file["stack"].member("fHists")]
    for stack in ("stack", "canvas/canvas_2/stack"):
        parts = read_parts(f"{fixtures}/containers.root:{stack}")
        assert np.array_equal([part.sumw for part in parts], expected)


def spoiled(source, target, position):
    data = bytearray(source.read_bytes())
    data[position : position + 8] = b"\xff" * 8
    target.write_bytes(data)
    return target


@pytest.mark.parametrize("name", ["stack", "canvas"])
def test_a_damaged_container_is_an_error_of_its_own(fixtures, tmp_path, name):
    with uproot.open(fixtures / "containers.root") as file:
        position = file.key(name).data_cursor.index + 40
    with RootFile(spoiled(fixtures / "containers.root", tmp_path / "a.root", position)) as file:
        assert kind_of(file.objects[name]) == "histogram"
        with pytest.raises(InputError, match=f"a.root:{name} is damaged"):
            file.read(name)
        assert file.read("list/a").sumw.sum() == 300


def test_a_damaged_directory_is_an_error_of_its_own(fixtures, tmp_path):
    with uproot.open(fixtures / "analysis.root") as file:
        position = file["signal_region"].fSeekKeys + 48
    with RootFile(spoiled(fixtures / "analysis.root", tmp_path / "a.root", position)) as file:
        with pytest.raises(InputError, match="signal_region is damaged"):
            file.read("signal_region")
        assert file.read("control_region/ttbar").sumw.any()


def test_a_list_that_outlived_its_object(fixtures, tmp_path):
    with uproot.open(fixtures / "names.root") as file:
        position = file.key("key_name").fSeekKey + 6
    with pytest.raises(InputError, match="written in its place"):
        read(f"{spoiled(fixtures / 'names.root', tmp_path / 'a.root', position)}:key_name")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda whole: b"", "is empty"),
        (lambda whole: b"<html>" * 99, "is not a ROOT file"),
        (lambda whole: whole[:10], "is truncated"),
        (lambda whole: whole[:-1], "is truncated"),
        (lambda whole: b"root" + bytes(999), "nothing that can be recovered"),
    ],
)
def test_broken_files(fixtures, tmp_path, content, message):
    path = tmp_path / "broken.root"
    path.write_bytes(content((fixtures / "analysis.root").read_bytes()))
    with pytest.raises(InputError, match=f"broken.root .*{message}"):
        RootFile(path)


def test_paths_that_are_no_files(tmp_path):
    cases = {tmp_path: "is a folder", tmp_path / "no.root": "doesn't exist", "a\0b": "be opened"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases[tmp_path / "pipe"] = "is a pipe"
    for path, message in cases.items():
        with pytest.raises(InputError, match=message):
            RootFile(path)


@pytest.mark.parametrize(
    ("name", "bins"), [("TH1D", 6), ("TH3C", 72), ("TProfile2D", 24), ("TEfficiency2D", 12)]
)
def test_the_limit_is_exact(fixtures, monkeypatch, name, bins):
    address = f"{fixtures}/kinds.root:classes/{name}"
    monkeypatch.setenv("HISTAGREE_MAX_BINS", str(bins))
    assert np.prod([axis.size for axis in read(address).axes]) == bins
    monkeypatch.setenv("HISTAGREE_MAX_BINS", str(bins - 1))
    with pytest.raises(InputError, match=f"{name} has {bins} bins.*HISTAGREE_MAX_BINS"):
        read(address)


@pytest.mark.parametrize("value", ["many", "0", "nan", "inf"])
def test_a_wrong_limit(fixtures, monkeypatch, value):
    monkeypatch.setenv("HISTAGREE_MAX_BINS", value)
    with pytest.raises(InputError, match="Set it to a number"):
        RootFile(fixtures / "kinds.root")


def test_a_large_object_is_refused_before_it_is_expanded(tmp_path, monkeypatch):
    counts = np.zeros((2500, 2500))  # 50 MB, which is three compressed blocks.
    counts[::7, ::500] = 3
    write(tmp_path / "large.root", {"h": Binned(counts)})
    assert (read(f"{tmp_path}/large.root:h").sumw[1:-1, 1:-1] == counts).all()
    for limit, most in (("1e5", 1e6), ("6e6", 40e6)):
        monkeypatch.setenv("HISTAGREE_MAX_BINS", limit)
        tracemalloc.start()
        with pytest.raises(InputError, match="past the limit"):
            read(f"{tmp_path}/large.root:h")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < most


def test_a_local_file_imports_neither_library(fixtures):
    code = (
        "import sys; from histagree.io.root.objects import from_object;"
        "from histagree.io.inputs import adapt; adapt(sys.argv[1]);"
        "assert from_object([1]) is None; assert not {'uproot', 'ROOT'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, f"{fixtures}/names.root:cycled"], check=True)
