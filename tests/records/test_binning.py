import numpy as np
import pytest
from hist import axis
from scipy import stats

import histagree as ha
from tests.builders import as_address, as_hist, codes, on_axes, quietly

A, B = [30, 50, 90], [35, 40, 80]
EXPECTED = stats.chi2_contingency([A, B]).statistic


def labelled(labels, counts):
    kind = axis.StrCategory if isinstance(labels[0], str) else axis.IntCategory
    return on_axes([kind(labels, growth=True)], counts)


def test_labels_are_matched_whatever_their_order():
    result = ha.compare(labelled(["e", "mu", "tau"], A), labelled(["tau", "mu", "e"], B[::-1]))
    assert result.statistic == pytest.approx(EXPECTED)


def test_a_label_on_one_side_is_an_empty_bin_on_the_other():
    result = ha.compare(labelled(["e", "mu"], [30, 50]), labelled(["tau", "e"], [20, 40]))
    assert result.statistic == pytest.approx(stats.chi2_contingency([[30, 50, 0], [40, 0, 20]])[0])
    assert list(result.residual_hist().axes[0]) == ["e", "mu", "tau"]


def test_components_are_matched_by_label_too():
    parts = [labelled(["tau"], [80]), labelled(["mu", "e"], [40, 35])]
    assert ha.compare(labelled(["e", "mu", "tau"], A), parts).statistic == pytest.approx(EXPECTED)


def test_integer_labels_match_those_that_a_root_file_holds_as_text(tmp_path):
    ha.write(tmp_path / "f.root", {"h": labelled([15, 13, 11], B[::-1])})
    result = ha.compare(labelled([11, 13, 15], A), f"{tmp_path / 'f.root'}:h")
    assert result.statistic == pytest.approx(EXPECTED)


def test_an_integer_axis_matches_labels_and_edges():
    integers = on_axes([axis.Integer(1, 4)], A)
    assert ha.compare(integers, labelled([3, 2, 1], B[::-1])).statistic == pytest.approx(EXPECTED)
    assert ha.compare(integers, (np.array(B), [1, 2, 3, 4])).statistic == pytest.approx(EXPECTED)


def test_labels_against_coordinates_are_refused():
    with pytest.raises(ha.BinningError, match="Give both axes labels"):
        ha.compare(labelled(["a", "b", "c"], A), as_hist(B))


def test_named_axes_may_come_in_another_order():
    a, b = np.random.default_rng(0).poisson(50, (2, 3, 3))
    x, y = axis.Regular(3, 0, 1, name="x"), axis.Regular(3, 0, 1, name="y")
    result = ha.compare(on_axes([x, y], a), on_axes([y, x], b.T))
    assert result.statistic == pytest.approx(stats.chi2_contingency([a.ravel(), b.ravel()])[0])
    assert result.residual_hist().axes.name == ("x", "y")


def test_metadata_of_an_axis_does_not_matter():
    first = on_axes([axis.Regular(3, 0, 3, name="a", label="A")], A)
    second = on_axes([axis.Variable([0, 1, 2, 3], name="b", metadata={"k": 1})], B)
    assert ha.compare(first, second).statistic == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    "edges", [[-0.3, 0.1, 0.7, 1.1], [-np.inf, 0.1, 0.7, np.inf], [1.1, 0.7, 0.1, -0.3]]
)
def test_edges_may_be_single_precision_infinite_or_descending(edges):
    result = ha.compare(ha.Binned(A, edges=edges), ha.Binned(B, edges=np.float32(edges)))
    assert result.statistic == pytest.approx(EXPECTED)


def test_an_axis_that_runs_the_other_way_is_turned_round():
    result = ha.compare(as_hist(A), on_axes([axis.Regular(3, 3, 0)], B[::-1]))
    assert result.statistic == pytest.approx(EXPECTED)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (np.arange(4), np.arange(4) + 1e-3),
        (1.7e9 + 60 * np.arange(4), 1.7e9 + 60 * np.arange(1, 5)),
        ([1e-12, 1e-9, 1, 1e3], [1e-12, 2e-9, 1, 1e3]),
    ],
)
def test_edges_that_truly_differ_are_refused_at_any_magnitude(a, b):
    with pytest.raises(ha.BinningError, match=r"edge \d is"):
        ha.compare(ha.Binned(A, edges=a), ha.Binned(B, edges=b))


@pytest.mark.parametrize(
    ("fine", "cure"),
    [
        (np.arange(0, 3.1, 0.5), r"second histogram include.*h\[::hist.rebin\(2\)\]"),
        ([0, 0.5, 1, 2, 3], r"groups=\[2, 1, 1\]"),
        (np.arange(-1, 5), r"slice it to h\[1:4\]"),
        ([0, 0.4, 1.4, 2.2, 3], "same edges"),
    ],
)
def test_the_error_says_how_to_rebin(fine, cure):
    with pytest.raises(ha.BinningError, match=cure):
        ha.compare(as_hist(A), ha.Binned(np.ones(len(fine) - 1), edges=fine))


def test_dimensions_must_agree():
    with pytest.raises(ha.BinningError, match=r"has 1, .* has 2.*\(x, y\)"):
        ha.compare(as_hist(A), as_hist([A, B]))


def test_only_the_flow_bins_that_both_have_are_tested():
    both = on_axes([axis.Regular(3, 0, 3)], [25, *A, 10], flow=True)
    upper = on_axes([axis.Regular(3, 0, 3, underflow=False)], [*B, 20], flow=True)
    result = ha.compare(both, upper, flow=True)
    assert result.statistic == pytest.approx(stats.chi2_contingency([[*A, 10], [*B, 20]])[0])
    assert codes(result) == ["flow-unmatched"]


def test_a_bare_array_fits_any_axis_of_its_size(tmp_path):
    address = as_address(np.array(B), None, [[5.0, 6, 8, 9]], tmp_path / "f.root")
    result = quietly(ha.compare, A, address)
    assert result.residual_hist().axes[0].edges.tolist() == [5, 6, 8, 9]
    with pytest.raises(ha.BinningError, match="without flow"):
        ha.compare([0, *A, 0], address)
