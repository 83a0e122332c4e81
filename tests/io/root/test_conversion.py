"""What the members of a histogram mean, with a live ROOT as the judge where there is one."""

import numpy as np
import pytest

import histagree as ha
from histagree.errors import InputError
from histagree.io.inputs import adapt as read
from histagree.io.root.classes import StoredAxis, StoredEfficiency, StoredHistogram
from histagree.io.root.conversion import to_binned
from histagree.io.root.objects import from_object
from tests.builders import codes, quietly


@pytest.fixture
def odd(fixtures):
    return lambda name: read(f"{fixtures}/kinds.root:odd/{name}")


def each_cell(getter, shape):
    return np.reshape([getter(i) for i in range(np.prod(shape))], shape, order="F")


def get(file, name):
    """The highest cycle. ROOT alone takes the first in the list, which in uproot's files is 1."""
    folder, _, leaf = name.rpartition("/")
    keys = [key for key in file.GetDirectory(folder).GetListOfKeys() if key.GetName() == leaf]
    return max(keys, key=lambda key: key.GetCycle()).ReadObj()


def assert_as_root_reports(ours, theirs, name):
    shape = ours.sumw.shape
    histogram = theirs.GetTotalHistogram() if ours.kind == "efficiency" else theirs
    if ours.kind == "efficiency":
        values = each_cell(theirs.GetEfficiency, shape)
        totals = each_cell(histogram.GetBinContent, shape)
        assert np.array_equal(ours.entries if ours.weights is None else ours.weights, totals), name
    else:
        values = each_cell(theirs.GetBinContent, shape)
        variances = np.abs(ours.sumw) if ours.sumw2 is None else ours.sumw2
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(variances) if ours.root.errors is None else ours.root.errors
        expected = each_cell(theirs.GetBinError, shape)
        rounding = 1e-7 * np.abs(values) * (ours.kind == "means")  # Of a difference of squares.
        assert np.isclose(errors, expected, 1e-9, rounding, equal_nan=True).all(), name
        assert ours.root.entries == theirs.GetEntries(), name
    assert np.allclose(ours.sumw, values, 1e-13, 0, equal_nan=True), name
    assert len(ours.axes) == histogram.GetDimension()
    axes = histogram.GetXaxis(), histogram.GetYaxis(), histogram.GetZaxis()
    for axis, expected in zip(ours.axes, axes, strict=False):
        edges = [expected.GetBinLowEdge(i) for i in range(1, expected.GetNbins() + 2)]
        assert np.allclose(axis.edges, edges, 0, 1e-14 * np.abs(edges).max()), name
        labels = [expected.GetBinLabel(i) or None for i in range(1, axis.size + 1)]
        assert list(axis.labels or [None] * axis.size) == labels, name


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ROOT's, about the classes it doesn't know.
def test_every_histogram_is_as_root_reports(ROOT, root_files, histograms_of, assert_same):
    count = 0
    for path in root_files:
        if path.name.startswith(("containers", "names", "own_classes", "unclosed")):
            continue  # ROOT has no names for these objects, or doesn't find them.
        file = ROOT.TFile.Open(str(path))
        for name, ours in histograms_of(path):
            theirs = get(file, name)
            assert_same(from_object(theirs), ours, 1e-9, name)
            assert_as_root_reports(ours, theirs, name)
            count += 1
        file.Close()
    assert count > 150


def test_arrays_are_c_ordered_doubles_of_their_own(fixtures, histograms_of):
    for _, binned in histograms_of(fixtures / "kinds.root"):
        for array in (binned.sumw, binned.sumw2, binned.entries, binned.weights):
            if array is not None:
                assert array.dtype == np.float64
                assert array.flags.c_contiguous
                assert array.flags.owndata
                assert array.shape == tuple(axis.extent for axis in binned.axes)


@pytest.mark.parametrize(
    ("name", "kind", "labels"),
    [
        ("labels", "category", ("e", "mu", "tau")),  # Set in the order tau, e, mu.
        ("labels_grown", "category", ("mu", "e", "tau", None)),
        ("labels_2d", "category", ("a", "b")),
        ("labels_partial", "continuous", (None, "peak", None)),
        ("labels_repeated", "continuous", ("a", "a", "b")),
        ("variable", "continuous", None),
    ],
)
def test_labels(odd, name, kind, labels):
    axis = odd(name).axes[0]
    assert (axis.kind, axis.labels) == (kind, labels)


def test_range_and_axis_name(odd):
    ranged, plain = odd("ranged"), odd("fitted")
    assert (ranged.root.ranges, ranged.axes[0].name, ranged.sumw.sum()) == (((2, 4),), "mass", 300)
    assert (plain.root.ranges, plain.axes[0].name, plain.axes[0].title) == ((None,), "", "x")


def test_variances_are_as_stored(odd):
    assert odd("variable").sumw2 is None
    assert np.array_equal(odd("bad_variances").sumw2[1:3], [np.nan, -1], equal_nan=True)


@pytest.mark.parametrize(("name", "where"), [("char", "[0, 1)"), ("float", "[1, 2)")])
def test_a_full_bin_is_noted(odd, name, where):
    full = odd(f"saturated_{name}")
    note = quietly(ha.compare, full, full).diagnostics[0]
    assert (note.code, note.severity) == ("saturated", "invalid")
    assert where in note.message
    assert "saturated" not in codes(quietly(ha.compare, full, full, blind=full.sumw >= 127))


@pytest.mark.parametrize("name", ["buffered", "buffered_2d", "buffered_and_shown"])
def test_a_buffer_is_filled_in_once(odd, name):
    assert odd(name).sumw.sum() == odd(name).root.entries == 40


def test_a_buffer_without_a_range_is_refused(odd):
    with pytest.raises(InputError, match="BufferEmpty"):
        odd("buffered_without_range")


def test_equal_axes_are_shared(fixtures):
    data, ttbar = (
        read(f"{fixtures}/analysis.root:signal_region/{n}") for n in ("data_obs", "ttbar")
    )
    assert data.axes[0] is ttbar.axes[0]
    assert not data.axes[0].edges.flags.writeable


@pytest.mark.parametrize("failing_weight", [0.3, 1, 3])
def test_a_weighted_efficiency_has_the_variance_that_it_shows(failing_weight):
    rng, bins, events = np.random.default_rng(1), 2000, 400
    passes = rng.random((bins + 2, events)) < 0.85
    w = rng.lognormal(0, 0.4, passes.shape) * np.where(passes, 1, failing_weight)
    axes = (StoredAxis(bins, 0, 1, b"", "xaxis", "", (), None, False),)
    sums = [StoredHistogram("", axes, x.sum(1), (x**2).sum(1), 0, 0, 0) for x in (w * passes, w)]
    binned = to_binned(StoredEfficiency("", *sums), "", bins)
    assert binned.sumw2.mean() == pytest.approx(binned.sumw.var(), rel=0.12)
