"""One set of names, whether a container is in a file, in uproot's hands or in PyROOT's."""

import pytest
import uproot

from histagree.io.root import memory
from histagree.io.root.file import RootFile
from histagree.io.root.walker import Names


def flat_names(contents, prefix=""):
    for name, value in contents.items():
        if isinstance(value, dict):
            yield from flat_names(value, f"{prefix}{name}/")
        else:
            yield prefix + name


def test_a_number_that_is_taken_is_passed_over():
    taken = set()
    names = Names(taken)
    for name in ("a", "a#2", "a", "a", "a#2"):
        taken.add(names.unique(name))
    assert taken == {"a", "a#2", "a#3", "a#4", "a#2#2"}


@pytest.fixture
def nested(ROOT):
    histograms = [ROOT.TH1D(name, "", 2, 0, 2) for name in ("a", "a", "a#2", "b", "c")]
    *repeated, b, c = histograms
    outer, inner, stack = ROOT.TList(), ROOT.TObjArray(), ROOT.THStack("stack", "")
    inner.SetName("inner")
    inner.Add(b)
    stack.Add(c)
    for item in (*repeated, inner, stack):
        outer.Add(item)
    yield outer
    outer.Clear("nodelete")


def test_three_sources_give_the_same_names(ROOT, nested, tmp_path):
    expected = ["a", "a#2", "a#2#2", "inner/b", "stack/c"]
    path = tmp_path / "nested.root"
    with ROOT.TFile(str(path), "RECREATE") as file:
        file.WriteTObject(nested, "list")
    with RootFile(path) as file:
        assert list(file.objects) == [f"list/{name}" for name in expected]
    assert list(flat_names(memory.contents(nested))) == expected
    with uproot.open(path) as file:
        names = list(flat_names(memory.contents(file["list"])))
    assert names == expected


def test_a_list_that_holds_itself_comes_once(ROOT):
    histogram, circle = ROOT.TH1D("h", "", 2, 0, 2), ROOT.TList()
    circle.Add(histogram)
    circle.Add(circle)
    try:
        assert list(memory.contents(circle)) == ["h"]
    finally:
        circle.Clear("nodelete")
