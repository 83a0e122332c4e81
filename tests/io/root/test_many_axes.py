"""THn and THnSparse, against the TH3 that ROOT made of the same events, and a live ROOT."""

import tracemalloc

import numpy as np
import pytest
import uproot
from scipy import stats

import histagree as ha
from histagree.io.inputs import adapt
from histagree.io.root.classes import StoredAxis, StoredManyAxes
from histagree.io.root.conversion import to_binned
from histagree.io.root.file import RootFile
from histagree.io.root.objects import from_object
from histagree.records.sparse import from_dense
from tests.builders import codes, quietly


@pytest.fixture
def at(fixtures):
    return lambda name: f"{fixtures}/many_axes.root:{name}"


def listed(binned):
    """Σw and Σw² by the indices of each filled bin."""
    binned = from_dense(binned)
    sumw2 = binned.sumw if binned.sumw2 is None else binned.sumw2
    rows = zip(binned.axes[0].cells.tolist(), binned.sumw, sumw2, strict=True)
    return {tuple(cell): (w, w2) for cell, w, w2 in rows if w}


def wholes(file):
    return [name for name, classname in file.objects.items() if classname.startswith("THn")]


def test_as_root_reports(ROOT, fixtures):
    path = fixtures / "many_axes.root"
    with ROOT.TFile.Open(str(path)) as theirs, RootFile(path) as ours:
        assert len(wholes(ours)) == 23
        for name in wholes(ours):
            one = theirs.Get(name)
            cell, expected = np.zeros(one.GetNdimensions(), np.int32), {}
            for i in range(one.GetNbins()):
                if content := one.GetBinContent(i, cell):
                    expected[tuple(cell.tolist())] = content, one.GetBinError2(i)
            assert listed(ours.read(name)) == listed(from_object(one)) == expected, name
        sparse = theirs.Get("sparse_weighted")
        projected, mine = from_object(sparse.Projection(2)), ours.read("sparse_weighted/axis2")
        np.testing.assert_allclose([mine.sumw, mine.sumw2], [projected.sumw, projected.sumw2])
        report = ha.compare_all({"sparse": theirs.Get("one/sparse")}, f"{path}:one", only="sparse")
        assert report.counts["identical"] == 4


def test_uproots_objects(fixtures):
    path = fixtures / "many_axes.root"
    with uproot.open(path) as theirs, RootFile(path) as ours:
        for name in (
            "one/dense",
            "one/sparse",
            "sparse_weighted",
            "vast",
            "dense_weighted",
            "denseL",
        ):
            assert listed(from_object(theirs[name])) == listed(ours.read(name)), name
        report = ha.compare_all({"sparse": theirs["one/sparse"]}, f"{path}:one", only="sparse")
        assert report.counts["identical"] == 4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"flow": True},
        {"range": [(0, 0.5), None, (0.34, 1)]},
        {"blind": [(0.4, 0.6), (0, 0.5), None], "flow": True},
    ],
)
@pytest.mark.parametrize("kinds", [("sparse", "sparse"), ("dense", "dense"), ("th3", "sparse")])
def test_the_statistic_is_that_of_a_th3(at, kinds, options):
    expected = quietly(ha.compare, at("one/th3"), at("other/th3"), **options)
    result = quietly(ha.compare, at(f"one/{kinds[0]}"), at(f"other/{kinds[1]}"), **options)
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), expected.dof)
    assert ("flow-left-out" in codes(result)) == (not options)


def test_sums_and_systematics(at):
    def compared(kind):
        one, other = at(f"one/{kind}"), at(f"other/{kind}")
        shape = ha.Systematic.shape("other", [one, one])
        return quietly(ha.compare, one, [one, other], systematics=[shape]).statistic

    assert compared("sparse") == pytest.approx(compared("th3"))


def test_each_projection_is_an_entry(at):
    report = ha.compare_all(at("one"), at("other"), only="sparse", method="asymptotic")
    tested = {name for name, entry in report.items() if entry.comparison}
    assert tested == {"sparse", "sparse/pt", "sparse/eta", "sparse/phi"}
    table = [adapt(at(f"{side}/th3")).sumw.sum(axis=(0, 2)) for side in ("one", "other")]
    expected = stats.chi2_contingency(table).statistic
    assert report["sparse/eta"].comparison.statistic == pytest.approx(expected)


def test_a_nearly_empty_space_is_told_of(at):
    axes = (StoredAxis(1000, 0, 1, b"", "", "", (), None, False),) * 3
    cells = np.random.default_rng(0).integers(1, 1001, (2, 100, 3))
    pair = [
        to_binned(StoredManyAxes("", axes, np.ones(100), None, 0, 0, 0, c), "", 10**4)
        for c in cells
    ]
    assert "nearly-empty" in codes(quietly(ha.compare, *pair))
    assert "nearly-empty" not in codes(quietly(ha.compare, at("one/sparse"), at("other/sparse")))


def test_nothing_shows_what_is_blinded(at):
    rules = {"rule": [{"match": "sparse", "blind": [[0.4, 0.6], [0, 1], [0, 1]]}]}
    report = ha.compare_all(at("one"), at("other"), only="sparse", config=rules)
    assert [report[f"sparse/{axis}"].status for axis in ("pt", "eta", "phi")] == ["skipped"] * 3
    blind = {"pt": (0.4, 0.6)}
    (axis,) = quietly(ha.compare, at("one/sparse"), at("other/sparse"), blind=blind, flow=True).axes
    hidden = {tuple(cell) for cell in axis.cells.tolist() if cell[0] in (3, 4)}
    assert hidden == {cell for cell in listed(adapt(at("other/sparse"))) if cell[0] in (3, 4)}


def test_bins_are_named_by_their_coordinates(at):
    result = quietly(ha.compare, at("labels"), at("labels_reversed"))
    assert result.statistic == pytest.approx(0)
    for (axis,) in (result.axes, ha.Comparison.from_dict(result.to_dict()).axes):
        assert axis.describe(1) == "axis0 mu x axis1 [1, 10)"


def test_other_binnings_and_empty_ones(at):
    with pytest.raises(ha.BinningError, match="dimensions differ"):
        ha.compare(at("sparseD"), at("one/sparse"))
    new = {"both": at("sparse_empty"), "one": at("dense_empty")}
    report = ha.compare_all(new, {"both": at("dense_empty"), "one": at("one/dense")})
    assert (report["both"].status, report["one"].status) == ("identical", "differs")


def test_the_limit_is_on_filled_bins(at, monkeypatch):
    monkeypatch.setenv("HISTAGREE_MAX_BINS", "4000")
    assert adapt(at("sparse_weighted")).sumw.size == 50
    monkeypatch.setenv("HISTAGREE_MAX_BINS", "71")
    for name, size in (("one/sparse", "123 filled bins"), ("one/dense", "72 bins")):
        with pytest.raises(ha.InputError, match=f"has {size}, past the limit"):
            adapt(at(name))


@pytest.mark.parametrize("dimensions", [4, 8], ids=["10^12 bins", "past 2^63"])
def test_memory_follows_the_filled_bins(dimensions):
    rng, filled = np.random.default_rng(0), 20_000
    axes = (StoredAxis(1000, 0, 1, b"", "", "", (), None, False),) * dimensions
    cells = np.unique(rng.integers(1, 1001, (filled, dimensions), np.int32), axis=0)
    table = rng.poisson(3, (2, len(cells))).astype(float)
    tracemalloc.start()
    sides = []
    for row in table:
        order = rng.permutation(np.flatnonzero(row))
        sides.append(
            to_binned(StoredManyAxes("", axes, row[order], None, 0, 0, 0, cells[order]), "", 10**8)
        )
    result = quietly(ha.compare, *sides)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * filled
    expected = stats.chi2_contingency(table[:, table.any(axis=0)])
    assert (result.statistic, result.dof) == (pytest.approx(expected.statistic), expected.dof)
