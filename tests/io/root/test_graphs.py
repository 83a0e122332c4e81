"""Graphs and matrices, against the numbers that fixtures/make.py gave them and a live ROOT."""

import numpy as np
import pytest
import uproot
from scipy import stats

import histagree as ha
from histagree.io.inputs import adapt
from histagree.io.matrices import matrix_of
from histagree.io.root.classes import StoredGraph
from histagree.io.root.conversion import to_binned
from histagree.io.root.file import RootFile
from histagree.io.root.objects import from_object
from histagree.io.unreadable import Unreadable
from histagree.records.binned import error_bars
from tests.builders import quietly

X, Y = [1, 2, 4, 8], np.array([10.0, 7, 4, 1])
BELOW, ABOVE = np.array([1, 0.5, 0.4, 0.2]), np.array([2, 1, 0.6, 0.3])
SQUARE = [[4, 1, 0.5], [1, 9, 2], [0.5, 2, 16]]
ERRORS = {
    "plain": (0 * Y, 0 * Y),
    "errors": (BELOW, BELOW),
    "unsorted": (BELOW, BELOW),
    "both/points": (BELOW, BELOW),
    "bent": (BELOW, ABOVE),
    "several_first": (BELOW, ABOVE),
    "several_squares": (np.hypot(BELOW, 0.75), np.hypot(ABOVE, 1.5)),
    "several_sum": (BELOW + 0.75, ABOVE + 1.5),
}


@pytest.fixture
def at(fixtures):
    return lambda name: f"{fixtures}/graphs.root:{name}"


def graph(x, y, errors=None):
    bars = None if errors is None else (np.array(errors),) * 2
    return to_binned(StoredGraph("", np.array(x), np.array(y), None, bars, ""), "", 100)


def assert_is(binned, errors):
    assert binned.kind == "measurement"
    assert binned.axes[0].points.tolist() == X
    assert binned.sumw.tolist() == Y.tolist()
    np.testing.assert_allclose(error_bars(binned), errors)


@pytest.mark.parametrize("name", ERRORS)
def test_points_and_errors(at, name):
    assert_is(adapt(at(name)), ERRORS[name])


def test_titles(at):
    plain, titled = adapt(at("plain")), adapt(at("titled"))
    assert (plain.title, plain.axes[0].title) == ("A graph", "p_{T} [GeV]")
    assert titled.axes[0].title == "Mass"


def test_uproots_graphs(fixtures):
    with uproot.open(fixtures / "graphs.root") as file:
        for name in ("plain", "errors", "unsorted", "bent"):
            assert_is(from_object(file[name]), ERRORS[name])
        assert list(ha.compare_all(file["both"], f"{file.file_path}:both")) == ["line", "points"]


def test_roots_graphs(ROOT, fixtures):
    with ROOT.TFile.Open(str(fixtures / "graphs.root")) as file:
        for name in ERRORS.keys() - {"both/points"}:
            assert_is(from_object(file.Get(name)), ERRORS[name])
        assert from_object(file.Get("titled")).axes[0].title == "Mass"
        report = ha.compare_all(file.Get("both"), f"{fixtures}/graphs.root:both")
        assert report.counts["identical"] == len(report) == 2


def test_the_error_on_the_side_of_the_other_counts(at):
    result = ha.compare(at("asymmetric"), at("plain"))  # 11, 5, 4, 2 against 10, 7, 4, 1.
    expected = (1 / BELOW[0]) ** 2 + (2 / ABOVE[1]) ** 2 + (1 / BELOW[3]) ** 2
    assert (result.statistic, result.dof) == (pytest.approx(expected), 4)
    assert result.pvalue == pytest.approx(stats.chi2.sf(expected, 4))


def test_a_range_takes_the_points_in_it(at):
    result = ha.compare(at("fivefold"), at("errors"), range=(2.4, 8.5))
    assert result.statistic == pytest.approx(np.sum((4 * Y[2:]) ** 2 / (2 * BELOW[2:] ** 2)))


def test_verdicts(at):
    pairs = {
        "changed": (at("fivefold"), at("errors")),
        "same": (at("plain"), at("both/line")),
        "exact": (at("plain"), graph(X, Y + 0.001)),
        "moved": (at("elsewhere"), at("errors")),
        "near": (graph(X, Y + 0.1, BELOW), at("errors")),
        "nothing": (at("empty"), at("empty")),
        "emptied": (at("empty"), at("errors")),
    }
    report = ha.compare_all(*({name: pair[i] for name, pair in pairs.items()} for i in (0, 1)))
    passing = {name: entry.status for name, entry in report.items() if entry.status != "differs"}
    assert passing == {"same": "identical", "near": "agrees", "nothing": "identical"}
    assert "point 3 is at 9 in one and 8 in the other" in report["moved"].reason


def test_points_stand_for_bins_only_at_their_centres_or_with_their_edges(at):
    points = graph([0.5, 2, 3.5], [4.0, 5, 6], [1.0, 1, 2])
    assert ha.compare(points, ha.Binned([5, 5, 2], 0, [0, 1, 3, 4])).statistic == pytest.approx(5)
    assert ha.compare(at("errors"), ha.Binned(Y, 0, [0.5, 1.5, 2.5, 5.5, 10.5])).statistic == 0
    with pytest.raises(ha.BinningError, match="same x"):
        ha.compare(points, ha.Binned([5, 5, 2], 0, [0, 1.4, 3, 4]))


def test_a_stored_result_names_its_points(at):
    import histagree as ha

    result = ha.Comparison.from_dict(quietly(ha.compare, at("fivefold"), at("errors")).to_dict())
    assert result.axes[0].describe(2) == "at 4"


@pytest.mark.parametrize(("x", "message"), [([0, np.nan], "x = nan"), ([0] * 101, "101 points")])
def test_what_is_refused(x, message):
    with pytest.raises(Unreadable, match=message):
        graph(x, x)


@pytest.mark.parametrize("name", ["square", "symmetric"])
def test_matrices(fixtures, at, name):
    assert matrix_of(at(f"matrices/{name}")).tolist() == SQUARE
    with uproot.open(fixtures / "graphs.root") as file:
        assert matrix_of(file[f"matrices/{name}"]).tolist() == SQUARE


def test_roots_matrices(ROOT, fixtures):
    path = fixtures / "graphs.root"
    with ROOT.TFile.Open(str(path)) as theirs, RootFile(path) as ours:
        for name in ("matrices/square", "matrices/symmetric", "matrices/wide"):
            assert np.array_equal(matrix_of(theirs.Get(name)), ours.read_matrix(name))
        assert ours.read_matrix("matrices/wide").tolist() == [[0, 1, 2], [3, 4, 5]]


def test_a_matrix_in_a_histogram_with_negative_variances(at):
    address = at("matrices/histogram")
    assert np.abs(matrix_of(address)).tolist() == SQUARE
    rules = {"rule": [{"match": "*", "identical": True}]}
    assert ha.compare_all({"m": address}, {"m": address}, config=rules)["m"].status == "identical"
