"""Files that uproot or PyROOT has open: what is compared is what was given."""

import io
import shutil

import numpy as np
import pytest
import uproot

import histagree as ha

EDGES = np.arange(4.0)
FLAT, PEAKED = (np.array([500.0, 500, 500]), EDGES), (np.array([100.0, 1300, 100]), EDGES)


def statuses(report):
    return {name: entry.status for name, entry in report.items()}


@pytest.fixture
def two_folders(tmp_path):
    """Each has an out.root. One began as a copy of the other, so they have one UUID."""
    for name in "ab":
        (tmp_path / name).mkdir()
    with uproot.recreate(tmp_path / "a/out.root") as file:
        file["dir/h"] = FLAT
    shutil.copy(tmp_path / "a/out.root", tmp_path / "b")
    with uproot.update(tmp_path / "b/out.root") as file:
        file["dir/h"] = PEAKED
    return tmp_path / "a", tmp_path / "b"


def test_one_name_in_two_folders(two_folders, monkeypatch):
    monkeypatch.chdir(two_folders[0])
    with uproot.open("out.root") as first:
        monkeypatch.chdir(two_folders[1])
        with uproot.open("out.root") as second:
            assert statuses(ha.compare_all(first, second)) == {"dir/h": "differs"}
            assert statuses(ha.compare_all(first["dir"], second["dir"])) == {"h": "differs"}


def test_a_file_that_was_written_again(tmp_path):
    ha.write(path := tmp_path / "out.root", {"h": FLAT})
    with uproot.open(path, handler=uproot.source.fsspec.FSSpecSource) as before:
        ha.write(path, {"h": PEAKED})
        with pytest.raises(ha.InputError, match="closed or changed since it was opened"):
            ha.compare_all(before, path)


def test_one_name_in_two_folders_with_root(ROOT, two_folders, monkeypatch):
    monkeypatch.chdir(two_folders[0])
    with ROOT.TFile.Open("out.root") as first:
        monkeypatch.chdir(two_folders[1])
        assert statuses(ha.compare_all(first, "out.root")) == {"dir/h": "differs"}


@pytest.mark.parametrize("name", ["containers", "own_classes", "many_axes", "unclosed"])
def test_a_file_in_memory_lists_what_its_path_does(fixtures, name):
    path = fixtures / f"{name}.root"
    with uproot.open(io.BytesIO(path.read_bytes())) as file:
        report, expected = ha.compare_all(file, path), ha.compare_all(path, path)
    assert statuses(report) == statuses(expected)
    for key, entry in expected.items():
        assert entry.status != "skipped" or report[key].reason.count(entry.reason.split()[1])


def test_a_file_that_uproot_is_writing():
    with uproot.recreate(io.BytesIO()) as file:
        file["dir/h"], file["remark"] = FLAT, "text"
        report = ha.compare_all(file, {"dir": {"h": PEAKED}})
    assert statuses(report) == {"dir/h": "differs", "remark": "skipped"}
    assert "TObjString" in report["remark"].reason


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ROOT's, about the classes it doesn't know.
def test_a_file_that_root_is_writing(ROOT, fixtures, tmp_path):
    path = shutil.copy(fixtures / "own_classes.root", tmp_path / "out.root")
    with ROOT.TFile(str(path), "UPDATE") as file:
        kept = ROOT.TH1D("kept", "", 3, 0, 3)
        kept.SetDirectory(file)
        kept.Fill(0.5)
        kept.Write()
        kept.Fill(1.5)
        file.WriteTObject(kept, "saved")
        held = file.GetList().GetSize()
        only = ["kept", "saved", "spectrum", "monitor", "settings"]
        expected = {"kept": ([1, 1, 0], EDGES), "saved": ([1, 1, 0], EDGES)}
        assert ha.compare_all(file, expected, only=only[:2]).counts["identical"] == 2
        found = statuses(ha.compare_all(file, fixtures / "own_classes.root", only=only[2:]))
        assert (found["spectrum"], found["monitor/v0"]) == ("identical", "identical")
        assert file.GetList().GetSize() == held


def test_a_histogram_that_was_changed_after_it_was_read(ROOT, two_folders):
    path = str(two_folders[0] / "out.root")
    with ROOT.TFile.Open(path) as file:
        histogram = file.Get("dir/h")
        histogram.SetDirectory(file.Get("dir"))
        histogram.SetBinContent(1, 5000)
        histogram.SetBinError(1, 70)
        assert statuses(ha.compare_all(file, path)) == {"dir/h": "differs"}


def test_roots_containers_in_memory(ROOT, fixtures):
    path = str(fixtures / "containers.root")
    with ROOT.TFile.Open(path) as file:
        for name in ("list", "array", "map", "folder", "graphs"):
            report = ha.compare_all(file.Get(name), f"{path}:{name}")
            assert statuses(report) == statuses(ha.compare_all(*[f"{path}:{name}"] * 2)), name


@pytest.mark.parametrize("other", ["tree", "string", "list"])
def test_write_replaces_only_what_it_could_have_written(fixtures, tmp_path, other):
    path, name = tmp_path / "out.root", "muons"
    if other == "list":
        shutil.copy(fixtures / "containers.root", path)
        name = "stack"
    else:
        with uproot.recreate(path) as file:
            if other == "tree":
                file.mktree(name, {"pt": "f8"})
            else:
                file[name] = "text"
            file[name + "2"] = FLAT
    before = path.read_bytes()
    with pytest.raises(ha.InputError, match=rf"holds the T\w+ {name}, which would be lost"):
        ha.write(path, {name: FLAT, name + "2": FLAT})
    assert path.read_bytes() == before
