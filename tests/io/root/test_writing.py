import hist
import numpy as np
import pytest
import uproot

from histagree import Binned
from histagree.errors import InputError
from histagree.io.inputs import adapt
from histagree.io.inputs import adapt as read
from histagree.io.root.file import RootFile
from histagree.io.root.objects import from_object
from histagree.io.root.writing import write
from histagree.records.axis import Axis
from histagree.records.binned import assemble

WRITES_EFFICIENCIES = hasattr(uproot.writing.identify, "to_TEfficiency")


@pytest.fixture(scope="module")
def copied(fixtures, histograms_of, tmp_path_factory):
    """Every kind of histogram, and a file that they were written to."""
    originals = {
        name: binned
        for name, binned in histograms_of(fixtures / "kinds.root")
        if WRITES_EFFICIENCIES or binned.kind != "efficiency"
    }
    path = tmp_path_factory.mktemp("written") / "copy.root"
    write(path, originals | {"odd/text": "é" * 300})
    return originals, path


def test_reading_back(copied, assert_same):
    originals, path = copied
    with RootFile(path) as file:
        assert file.read_text("odd/text") == "é" * 300
        assert set(file.objects) == {*originals, "odd/text"}
        for name, original in originals.items():
            assert_same(file.read(name), original, 0 if original.kind == "events" else 1e-9, name)


def test_root_opens_it(ROOT, copied, assert_same, capfd):
    originals, path = copied
    file = ROOT.TFile.Open(str(path))
    assert file.Get("odd/text").GetName() == "é" * 300
    for name, original in originals.items():
        assert_same(from_object(file.Get(name)), original, 1e-9, name)
    histogram = file.Get("weighted/TH3D")
    stored = [(histogram.GetMean(i), histogram.GetStdDev(i)) for i in (1, 2, 3)]
    histogram.ResetStats()
    assert np.allclose(stored, [(histogram.GetMean(i), histogram.GetStdDev(i)) for i in (1, 2, 3)])
    file.Close()
    assert capfd.readouterr().err == ""


def back(tmp_path, binned):
    write(tmp_path / "a.root", {"a:b/c/text": "", "a:b/h": binned})
    return read(f"{tmp_path}/a.root:a:b/h")


def test_axes_that_root_lacks(tmp_path):
    falling = Axis(np.array([np.inf, 1, 0]), underflow=True)
    categories = Axis(np.arange(3.0), "category", (11, 13), overflow=True)
    values = np.arange(1.0, 10).reshape(3, 3)
    binned = back(tmp_path, assemble(sumw=values, sumw2=None, axes=(falling, categories)))
    assert binned.axes[0].edges.tolist() == [0, 1, np.inf]
    assert binned.axes[1].labels == ("11", "13")
    assert binned.sumw.tolist() == [[0, 0, 0, 0], [0, 7, 8, 9], [0, 4, 5, 6], [0, 1, 2, 3]]
    assert binned.sumw2 is None


def test_means_keep_their_values_and_errors(tmp_path):
    binned = back(tmp_path, Binned.means([-1, 2], [0.5, 0.25], [5, 9]))
    assert binned.kind == "means"
    assert np.allclose([binned.sumw[1:-1], binned.sumw2[1:-1]], [[-1, 2], [0.25, 0.0625]])


@pytest.mark.parametrize(
    ("histogram", "message"),
    [
        (Binned.means([10, 20], 0.25), "would be normalised"),
        (Binned.means([10, 20], 0.25, [1, 9]), "would be normalised"),
        (hist.Hist.new.Reg(3, 0, 3).Double().fill([0, 1, 1, 2]) * 100, "read back as counts"),
        (hist.Hist.new.StrCat([], growth=True).Double(), "without bins"),
        (hist.Hist.new.StrCat(["", "a"]).Double(), "empty label"),
    ],
)
def test_what_would_come_back_as_something_else_is_refused(tmp_path, histogram, message):
    with pytest.raises(InputError, match=message):
        back(tmp_path, adapt(histogram))


def test_an_uproot_without_efficiencies(tmp_path, monkeypatch):
    monkeypatch.delattr(uproot.writing.identify, "to_TEfficiency", raising=False)
    with pytest.raises(InputError, match="Upgrade uproot"):
        back(tmp_path, Binned.efficiency([1], [2]))


@pytest.mark.parametrize(
    ("objects", "message"),
    [
        ({"": "x"}, "can't name"),
        ({"a//b": "x"}, "can't name"),
        ({"a;1": "x"}, "can't name"),
        ({3: "x"}, "can't name"),
        ({"a": "x", "a/b": "y"}, "both an object and the directory"),
        ({"h": Binned(np.ones((2, 2, 2, 2)))}, "at most 3"),
    ],
)
def test_a_refusal_leaves_the_old_file(tmp_path, objects, message):
    (tmp_path / "a.root").write_bytes(b"old")
    with pytest.raises(InputError, match=message):
        write(tmp_path / "a.root", objects)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
