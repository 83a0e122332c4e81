"""The objects of uproot and PyROOT."""

import numpy as np
import pytest
import uproot

from histagree.errors import InputError
from histagree.io.inputs import adapt as read
from histagree.io.root.memory import address_of
from histagree.io.root.objects import from_object, stack_members


@pytest.mark.parametrize("other", [None, "a.root:h", [1, 2], np.ones(3), {}, uproot])
def test_other_objects(other):
    assert from_object(other) is stack_members(other) is address_of(other) is None


def test_uproot_objects(fixtures, histograms_of, assert_same):
    with uproot.open(fixtures / "kinds.root") as file:
        for name, expected in histograms_of(fixtures / "kinds.root", for_uproot=True):
            assert_same(from_object(file[name]), expected, label=name)
        with pytest.raises(InputError, match="TObjString, not a histogram"):
            from_object(file["other/text"])


def test_an_uproot_object_that_was_never_in_a_file():
    model = uproot.to_writable((np.array([[1.0, 2, 3], [4, 5, 6]]), np.arange(3.0), np.arange(4.0)))
    assert from_object(model).sumw[1:-1, 1:-1].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert address_of(model) is None


def test_uproot_stack(fixtures):
    with uproot.open(fixtures / "containers.root") as file:
        assert [from_object(h).name for h in stack_members(file["stack"])] == ["a", "b"]


def test_uproot_addresses(fixtures):
    path = str(fixtures / "names.root")
    with uproot.open(path) as file:
        assert address_of(file) == path
        for name in ("one/deep", "one/h", "two/h", "key_name"):
            assert address_of(file[name]) == f"{path}:{name}"
        assert address_of(file["cycled;1"]) is None


def test_pyroot_addresses(ROOT, fixtures):
    path = str(fixtures / "names.root")
    file = ROOT.TFile.Open(path)
    assert address_of(file) == path
    assert address_of(file.Get("one/deep")) == f"{path}:one/deep"
    histogram = file.Get("one/h")
    histogram.SetDirectory(file.Get("one"))
    assert address_of(histogram) == f"{path}:one/h"
    file.Close()
    assert address_of(ROOT.gROOT) is address_of(ROOT.TH1D("h", "", 1, 0, 1)) is None


def test_pyroot_objects_are_copied_and_left_alone(ROOT):
    histogram = ROOT.TH1D("h", "", 4, 0, 0)  # Its axis is chosen when the buffer is emptied.
    for x in (1, 2, 2, 7):
        histogram.Fill(x)
    binned = from_object(histogram)
    assert (histogram.GetBufferLength(), histogram.GetXaxis().GetXmax()) == (4, 0)
    assert not np.frombuffer(histogram.GetArray(), float, 6).any()
    histogram.Fill(3)
    assert binned.sumw[1:-1].sum() == 4


def test_pyroot_stack_and_refusals(ROOT, fixtures):
    file = ROOT.TFile.Open(str(fixtures / "containers.root"))
    first = from_object(stack_members(file.Get("stack"))[0])
    assert (first.sumw == read(f"{fixtures}/containers.root:stack/a").sumw).all()
    with pytest.raises(InputError, match="TH2Poly, a kind of histogram that can't"):
        from_object(file.Get("list").FindObject("poly"))
    with pytest.raises(InputError, match="null pointer"):
        from_object(file.Get("absent"))
    file.Close()


def test_a_result_of_rdataframe(ROOT):
    result = ROOT.RDataFrame(5).Define("x", "1.5").Histo1D(("h", "", 2, 0, 2), "x")
    assert from_object(result).sumw.tolist() == [0, 0, 5, 0]
