import copy
import gzip
import json
import pickle
import random
import zipfile

import hist
import numpy as np
import pytest
from uhi.io import to_sparse

import histagree as ha
from histagree.io.files import open_file
from histagree.io.inputs import adapt
from tests.builders import UHI_FORMS, as_hist, as_uhi, codes, in_uhi_file

X, Y, WEIGHT = np.random.default_rng(1).uniform(0, 1.2, (3, 60))
A, B = as_hist([30.0, 42, 50], [20.0, 30, 45]), as_hist([35.0, 45, 40], [25.0, 33, 30])


def every_storage():
    axes = hist.axis.Regular(30, 0, 1, name="x", label="x [m]"), hist.axis.Variable([0, 0.5, 1])
    labelled = hist.Hist.new.StrCat(["b", "a"]).IntCat([3, 1]).Int(0, 3).Bool().Double()
    return {
        "int": hist.Hist(*axes, storage="int64").fill(X, Y),
        "weighted": hist.Hist(*axes, storage="weight").fill(X, Y, weight=WEIGHT),
        "dir/mean": hist.Hist(axes[0], storage="mean").fill(X, sample=Y),
        "dir/weighted": hist.Hist(axes[0], storage="weightedmean").fill(X, sample=Y, weight=WEIGHT),
        "labelled": labelled.fill(["a", "b", "z"], [1, 1, 3], [0, 2, 5], [True, False, True]),
    }


def assert_same(read, original):
    for field in ("sumw", "sumw2", "entries"):
        if (expected := getattr(original, field)) is not None:
            np.testing.assert_allclose(getattr(read, field), expected, rtol=1e-9, atol=1e-12)
    for ours, theirs in zip(read.axes, original.axes, strict=True):
        np.testing.assert_allclose(ours.edges, theirs.edges)
        for field in ("kind", "labels", "underflow", "overflow", "name"):
            assert getattr(ours, field) == getattr(theirs, field)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("form", UHI_FORMS)
def test_every_storage_and_axis_comes_back(tmp_path, form, sparse):
    originals = every_storage()
    written = {name: (to_sparse if sparse else dict)(as_uhi(h)) for name, h in originals.items()}
    path = in_uhi_file(tmp_path / "no_suffix", written, form)
    with open_file(str(path), "file") as file:
        assert set(file.objects) == set(originals)
        assert file.directories == {"dir"}
        for name, original in originals.items():
            assert_same(file.read(name), adapt(original))


def test_dicts_are_histograms_in_compare_and_in_collections():
    expected = ha.compare(A, B).statistic
    assert ha.compare(A._to_uhi_(), B._to_uhi_()).statistic == pytest.approx(expected)
    wider = as_hist([30.0, 42, 50], [20.0, 30, 45], [[0, 1, 2, 4]])
    new, old = {"a": A._to_uhi_(), "b": A._to_uhi_()}, {"a": B._to_uhi_(), "b": wider._to_uhi_()}
    report = ha.compare_all(new, old, method="asymptotic")
    assert {name: entry.status for name, entry in report.items()} == {"a": "agrees", "b": "differs"}
    assert report["a"].comparison.statistic == pytest.approx(expected)


def test_a_file_of_one_histogram_needs_no_name(tmp_path):
    paths = [in_uhi_file(tmp_path / f"{i}.json", h, "json") for i, h in enumerate((A, B))]
    paths[1].write_bytes(gzip.compress(paths[1].read_text().encode("utf-16")))
    assert ha.compare(*paths).statistic == pytest.approx(ha.compare(A, B).statistic)
    assert [entry.status for entry in ha.compare_all(*paths).values()] == ["agrees"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda h: h.pop("storage"), "lacks 'storage'"),
        (lambda h: h["storage"].pop("variances"), "lacks 'variances'"),
        (lambda h: h["storage"].update(values=[1, 2, 3]), r"shape \(3,\), but its axes \(5,\)"),
        (lambda h: h["storage"].update(values=["a"] * 5), "real numbers"),
        (lambda h: h["storage"].update(index=[[0, 1, 2, 3, -1]]), "bin numbers"),
        (lambda h: h["storage"].update(index=[[0, 1, 2, 3, 3]]), "a bin twice"),
        (lambda h: h["storage"].update(type="median"), "'median'"),
        (lambda h: h["axes"][0].update(edges=[0, 2, 1, 3]), "neither rise nor fall"),
        (lambda h: h["axes"][0].update(type="regular", bins=10**12), "past the limit"),
        (lambda h: h.update(uhi_schema=2), "only 1 is known"),
    ],
)
def test_a_damaged_histogram_is_an_error_of_its_own(tmp_path, change, cause):
    path = in_uhi_file(tmp_path / "f.json", {"good": A, "bad": A}, "json")
    damaged = json.loads(path.read_text())
    change(damaged["bad"])
    path.write_text(json.dumps(damaged))
    assert ha.compare_all(path, {"good": B, "bad": B})["good"].status == "agrees"
    with pytest.raises(ha.InputError, match=f"f.json:bad .*{cause}"):
        adapt(f"{path}:bad")


def test_nothing_in_a_json_file_is_dropped(tmp_path):
    one = in_uhi_file(tmp_path / "f.json", A, "json").read_text()
    (tmp_path / "f.json").write_text(f'{{"h": {one}, "h": {one}, "list": [{one}], "run": 7}}')
    with open_file(str(tmp_path / "f.json"), "file") as file:
        kinds = {name: file.kind(name) for name in file.objects}
    assert kinds == {"h": "histogram", "h#2": "histogram", "list/0": "histogram", "run": "other"}


@pytest.mark.parametrize("form", UHI_FORMS)
def test_the_limit_holds_for_what_is_unpacked(tmp_path, monkeypatch, form):
    path = in_uhi_file(tmp_path / "f", {"h": as_hist(np.ones(20_000))}, form)
    if form == "json":
        path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setenv("HISTAGREE_MAX_BYTES", "1.5e5")
    assert path.stat().st_size < 1.5e5
    with pytest.raises(ha.InputError, match=r"past the limit .* HISTAGREE_MAX_BYTES"):
        adapt(f"{path}:h")


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("out.coffea", b"\x04\x22\x4d\x18....", "coffea.util.load"),
        ("out.root", pickle.dumps(A), "pickle.load"),
        ("out.dat", pickle.dumps({}, protocol=0), "pickle.load"),
        ("out.gz", gzip.compress(pickle.dumps({})), "pickle.load"),
        ("out.pkl", pickle.dumps({}, protocol=0), "pickle.load"),
        ("out.root.gz", gzip.compress(b"root" + bytes(99)), "gunzip"),
        ("out.json", b'{"a": 1}', "no histogram in UHI's schema"),
        ("out.json", b'{"a": 1,\n"b"}', "line 2"),
        ("out.json", b"[" * 10**5, "damaged"),
        ("out.json", b'{"%b": {"a": 1}}' % (b"k" * 2000), "over 1000 characters"),
        ("out.txt", b"1 2 3", "nor one of YODA's or UHI's"),
    ],
    ids=range(11),
)
def test_other_files_are_refused_with_their_cure(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(ha.InputError, match=cause):
        ha.compare_all(tmp_path / name, {"h": A})


def test_a_member_that_a_zip_file_has_twice_is_refused(tmp_path):
    path = in_uhi_file(tmp_path / "f.zip", {"a": A, "b": B}, "zip")
    with zipfile.ZipFile(path, "a") as archive, pytest.warns(UserWarning, match="Duplicate"):
        archive.writestr("a_storage_values.npy", archive.read("b_storage_values.npy"))
    assert adapt(f"{path}:b").sumw[1] == 35
    with pytest.raises(ha.InputError, match=r"a_storage_values\.npy twice"):
        adapt(f"{path}:a")


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    histogram = copy.deepcopy(A._to_uhi_())
    histogram["storage"]["values"] = np.array([1, 2, 3, 4, 5], dtype=object)
    path = in_uhi_file(tmp_path / "f.zip", {"h": histogram}, "zip")
    assert "h_storage_values.npy" in zipfile.ZipFile(path).namelist()
    with pytest.raises(ha.InputError, match="allow_pickle"):
        adapt(f"{path}:h")


@pytest.mark.parametrize("form", ["json", "zip"])
def test_altered_files_are_read_or_refused(tmp_path, form):
    path = in_uhi_file(tmp_path / "f", {"a": to_sparse(A._to_uhi_()), "b": B}, form)
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for _ in range(150):
        at = rng.randrange(len(whole))
        put = rng.choice([b"", b"9", b"-", b"e99", b"null", b"[", b'"', b"\xff"])
        path.write_bytes(whole[:at] + put + whole[at + rng.randrange(3) :])
        try:
            adapt([f"{path}:a"]), adapt([f"{path}:b"])
        except ha.InputError:
            refused += 1
    assert 0 < refused < 150


def test_public_files(public_files):
    folder = public_files / "uhi"
    assert adapt(folder / "sparse.json").sumw.tolist() == [0, 3, 5, 0, 0]
    assert adapt(folder / "2d.json").sumw[3].tolist() == [10, 11, 12]
    filled = hist.Hist.new.Reg(4, 0, 1).WeightedMean()
    filled.fill([0.1, 0.1, 0.4], weight=[1.2, 2.7, 0.6], sample=[5, 6, 7])
    assert_same(adapt(f"{folder}/mean.json:weighted_mean"), adapt(filled))


@pytest.mark.parametrize("form", UHI_FORMS)
def test_annotations_come_back(tmp_path, form):
    result = ha.compare(A, B)
    path = in_uhi_file(tmp_path / "f", {"a": as_uhi(result.annotate(A)), "b": B}, form)
    assert ha.annotation(f"{path}:a").pvalue == result.pvalue
    assert ha.annotation(as_uhi(result.annotate(A))).pvalue == result.pvalue
    assert ha.annotation(f"{path}:b") is None


@pytest.mark.parametrize("size", [4000, 2**64 - 16])
@pytest.mark.hdf5
def test_a_heap_that_would_hold_hdf5_for_ever_is_refused(tmp_path, size):
    path = in_uhi_file(tmp_path / "f.h5", {"a": A}, "hdf5")
    data = bytearray(path.read_bytes())
    heap = data.index(b"GCOL")
    data[heap + 24 : heap + 32] = size.to_bytes(8, "little")
    path.write_bytes(data)
    with pytest.raises(ha.InputError, match=r"damaged.*heap"):
        ha.compare(f"{path}:a", B)


@pytest.mark.parametrize(("factor", "noted"), [(1, False), (7, True)])
def test_counts_that_look_scaled_get_a_note(factor, noted):
    counts = np.array([31, 42, 50, 47, 29])
    scaled = as_uhi(hist.Hist.new.Reg(5, 0, 5).Double())
    scaled["storage"]["values"] = factor * np.pad(counts, 1)
    assert ("looks-scaled" in codes(ha.compare(scaled, counts))) == noted
