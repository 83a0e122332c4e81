import json
import pickle

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uhi.io.json
import uproot

import histagree as ha
from tests.builders import as_hist, codes, filled, on_axes, quietly


@pytest.fixture
def data():
    h = hist.Hist.new.Reg(4, 0, 2, name="pt", label="p_T [GeV]").Weight(name="data")
    return filled(h, [10, 0, 30, 40])


@pytest.fixture
def result(data):
    return ha.compare(data, [20, 0, 25, 35], scale=1)


def test_a_copy_carries_the_result_and_the_original_does_not(data, result):
    annotated = result.annotate(data)
    assert ha.annotation(annotated) == result
    assert str(ha.annotation(annotated)) == str(result)
    assert ha.annotation(data) is None
    assert (annotated + data).sum().value == 160


def test_it_survives_pickling_and_uhi(data, result):
    annotated = result.annotate(data)
    text = json.dumps(annotated, default=uhi.io.json.default)
    assert ha.annotation(hist.Hist(json.loads(text, object_hook=uhi.io.json.object_hook))) == result
    assert ha.annotation(pickle.loads(pickle.dumps(annotated))) == result


@pytest.mark.parametrize(
    "change", [lambda h: h * 2, lambda h: h[1:], lambda h: h.fill([0.1]), lambda h: h.fill([99])]
)
def test_a_stale_annotation_warns_and_is_withheld(data, result, change):
    with pytest.warns(ha.HistagreeWarning, match="changed after"):
        assert ha.annotation(change(result.annotate(data))) is None


@pytest.mark.parametrize(
    ("text", "message"), [("{", "damaged"), ("[]", "damaged"), ('{"schema": 99}', "Upgrade")]
)
def test_an_annotation_that_cannot_be_read_says_why(data, text, message):
    data.histagree = text
    with pytest.raises(ha.InputError, match=message):
        ha.annotation(data)


def test_any_input_can_be_annotated(result, data):
    assert isinstance(result.annotate(bh.Histogram(data)), bh.Histogram)
    assert ha.annotation(result.annotate([20, 0, 25, 35])) == result
    with pytest.raises(ha.BinningError):
        result.annotate([1, 2])


def profile():
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 400))
    return hist.Hist.new.Reg(3, 0, 1).WeightedMean().fill(x, sample=y, weight=1 + x)


@pytest.mark.parametrize(
    "h",
    [
        as_hist([[10.5, 20], [30, 40]], [[1, 2], [3, 4.0]]),
        on_axes([hist.axis.StrCategory(["e", "mu"], growth=True)], [10, 20]),
        on_axes([hist.axis.Regular(2, 0, 1, underflow=False)], [10, 20, 5], flow=True),
        profile(),
    ],
)
def test_annotations_are_kept_in_a_root_file(tmp_path, h):
    result, path = quietly(ha.compare, h, h), tmp_path / "out.root"
    ha.write(path, {"dir": {"h": result.annotate(h)}, "plain": h})
    assert ha.annotation(f"{path}:dir/h") == result
    assert ha.annotation(f"{path}:plain") is None
    with uproot.open(path) as file:
        assert ha.annotation(file["dir/h"]) == result
    ha.write(tmp_path / "copy.root", {"h": f"{path}:dir/h"})
    assert ha.annotation(f"{tmp_path / 'copy.root'}:h") == result


def test_root_opens_what_was_written(ROOT, tmp_path, data, result):
    ha.write(tmp_path / "out.root", {"dir/data": result.annotate(data)})
    with ROOT.TFile.Open(str(tmp_path / "out.root")) as file:
        assert file.Get("dir/data").GetBinContent(3) == 30
        record = json.loads(str(file.Get("dir/data__histagree").GetString()))
    assert record["comparison"]["pvalue"] == result.pvalue


def test_a_stale_annotation_is_not_written(tmp_path, data, result):
    with pytest.warns(ha.HistagreeWarning, match="written without: h"):
        ha.write(tmp_path / "out.root", {"h": result.annotate(data) * 2})
    assert ha.annotation(f"{tmp_path / 'out.root'}:h") is None


def test_write_replaces_its_own_output_and_nothing_else(tmp_path, data, result):
    path, notes = tmp_path / "out.root", tmp_path / "notes.txt"
    ha.write(path, {"h": result.annotate(data)})
    ha.write(path, {"h": data * 2})
    notes.write_bytes(b"a thesis")
    before = path.read_bytes()
    for target in (path, notes):
        with pytest.raises(ha.InputError, match="would be lost"):
            ha.write(target, {"other": data})
    assert (path.read_bytes(), notes.read_bytes()) == (before, b"a thesis")


@pytest.mark.parametrize(
    "axis",
    [
        hist.axis.Regular(3, 1, 1e3, transform=hist.axis.transform.log, name="x", label="X"),
        hist.axis.Integer(2, 5, name="n"),
        hist.axis.StrCategory(["a", "b", "c"], growth=True, name="c"),
    ],
)
def test_the_residual_hist_has_the_same_axes(axis):
    h = on_axes([axis], [10, 30, 40])
    result = ha.compare(h, [20, 25, 35])
    assert result.residual_hist().axes == h.axes
    assert result.residual_hist().values().tolist() == result.residuals.tolist()
    stored = ha.annotation(result.annotate(h)).residual_hist().axes[0]
    assert (stored.name, stored.label, list(stored)) == (axis.name, axis.label, list(axis))
    assert codes(result) == []
