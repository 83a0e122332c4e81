import pickle

import numpy as np
import pytest

import histagree as ha
from histagree.records.axis import Axis
from histagree.records.binned import error_bars
from histagree.records.binning import align
from histagree.records.sums import merge

measurement = ha.Binned.measurement
MATRIX = np.array([[4.0, 1, 0.5], [1, 9, 2], [0.5, 2, 16]])


def test_errors_may_be_one_number_an_array_or_a_pair():
    assert measurement([1, 2], 3).sumw2.tolist() == [9, 9]
    assert measurement([1, 2], [3, 4]).sumw2.tolist() == [9, 16]
    assert np.array_equal(error_bars(measurement([1, 2], ([3, 4], [5, 6]))), [[3, 4], [5, 6]])
    assert measurement([1, 2]).sumw2.tolist() == [0, 0]


def test_errors_beside_a_covariance_are_only_drawn():
    one = measurement([1, 2, 3], [2.1, 3, 1], MATRIX)
    assert one.sumw2.tolist() == [4, 9, 16]
    assert error_bars(one)[0].tolist() == [2.1, 3, 1]
    assert not one.notes
    assert measurement([1, 2, 3], [4, 3, 4], MATRIX).notes[0].code == "errors-unused"


@pytest.mark.parametrize(
    ("errors", "covariance", "cause"),
    [
        ([1, -1, 1], None, "negative in bin 1"),
        (np.ones((3, 2)), None, r"\(below, above\)"),
        (None, np.eye(2), "there are 3 values"),
        (None, np.triu(MATRIX), "not symmetric"),
        (None, MATRIX * np.nan, "NaN"),
        (None, -MATRIX, "diagonal"),
        ([2, 3, 4], np.eye(3), "correlations"),
    ],
)
def test_bad_uncertainties_are_refused(errors, covariance, cause):
    with pytest.raises(ha.InputError, match=cause):
        measurement([1, 2, 3], errors, covariance)


def test_alignment_moves_the_covariance_and_the_bars():
    falling = measurement([1, 2, 3], ([2, 3, 4], [2.1, 3.1, 4.1]), MATRIX, edges=[3, 2, 1, 0])
    _, (_, turned) = align([ha.Binned([1, 1, 1], edges=[0, 1, 2, 3]), falling], "ab")
    assert np.array_equal(turned.covariance, MATRIX[::-1, ::-1])
    assert error_bars(turned)[1].tolist() == [4.1, 3.1, 2.1]


def test_added_bins_take_their_correlation_along():
    one = measurement([1, 2, 3], covariance=MATRIX)
    moved = one.rearrange(lambda array: np.add.reduceat(array, [0, 2]), one.axes)
    assert moved.covariance.tolist() == [[15, 2.5], [2.5, 16]]
    assert moved.sumw2.tolist() == [15, 16]


def test_a_sum_adds_covariances():
    total = merge([measurement([1, 2, 3], covariance=MATRIX), measurement([1, 1, 1], 2)])
    assert total.sumw.tolist() == [2, 3, 4]
    assert np.array_equal(total.covariance, MATRIX + 4 * np.eye(3))


def test_a_pickle_keeps_the_covariance():
    copy = pickle.loads(pickle.dumps(measurement([1, 2, 3], covariance=MATRIX)))
    assert np.array_equal(copy.covariance, MATRIX)


def test_residuals_of_a_graph_keep_its_coordinates(fixtures):
    result = ha.compare(*(f"{fixtures}/graphs.root:{name}" for name in ("errors", "asymmetric")))
    assert np.array_equal(result.residual_hist().axes[0].edges, result.axes[0].edges)


def test_a_label_that_a_measurement_lacks_is_a_gap():
    def labelled(labels):
        axis = Axis(np.arange(len(labels) + 1.0), "category", tuple(labels))
        return measurement(np.ones(len(labels)), 0.1).replace(axes=(axis,))

    result = ha.compare(labelled("ab"), labelled("bca"))
    assert (result.statistic, result.dof, result.diagnostics[0].code) == (0, 2, "unfilled-bin")
