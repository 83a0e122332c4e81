import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import histagree as ha
from tests.views.picture.test_describing import filled, pictured

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")

DATA, PREDICTION = [3, 10, 20, 30, 9], [2, 12, 19, 35, 5]


def summed(data=DATA, **options):
    result = ha.compare(filled(data), filled(PREDICTION), scale=1, **options)
    return result, pictured(result, flow="sum")


def series(picture, mark):
    return next(layer.series for layer in picture.panels[0].layers if layer.mark == mark)


@pytest.mark.parametrize("flow", [False, True])
def test_the_edges_get_the_events_and_errors_of_the_flow(flow):
    _, picture = summed(flow=flow, systematics=[ha.Systematic.norm("rate", 0.1)])
    assert_array_equal(picture.rulers[0].bounds, [0, 1, 2, 3])
    assert_array_equal(series(picture, "points").values, [13, 20, 39])
    expected = np.array([14, 19, 40])
    assert_allclose(series(picture, "band").above, np.sqrt(expected + (0.1 * expected) ** 2))
    assert ("untested" in picture.notes[0]) != flow


def test_an_edge_shows_the_larger_residual_and_the_window_of_its_flow():
    result, picture = summed([3, 10, 20, 30, 90], flow=True, test="scan")
    assert picture.panels[1].layers[-1].series.values[-1] == result.residuals[-1] > 5
    assert picture.windows[0].spans == [[2, 3]]


@pytest.mark.parametrize("flow", [False, True])
@pytest.mark.parametrize("blind", [(2, 3), (3, np.inf), (2, np.inf)])
def test_an_edge_is_blinded_if_it_or_its_flow_is(blind, flow):
    _, picture = summed(blind=blind, flow=flow)
    assert_array_equal(series(picture, "points").values, [13, 20, np.nan])
    assert_array_equal(picture.blinded, [False, False, True])
    assert np.isnan(picture.panels[1].layers[-1].series.values[-1])


def test_nothing_is_folded_across_the_end_of_a_range():
    _, picture = summed(range=(0, 2))
    assert_array_equal(series(picture, "points").values, [13, 20])


def test_a_signal_is_folded_too():
    result, _ = summed()
    picture = pictured(result, flow="sum", signal=filled([1, 1, 1, 1, 7]))
    assert_array_equal(series(picture, "signal").values, [2, 1, 8])


def test_the_corner_of_a_map_gets_four_bins():
    first, second = (hist.Hist(*[hist.axis.Regular(2, 0, 2)] * 2) for _ in "ab")
    first.view(flow=True)[...] = second.view(flow=True)[...] = 100
    first.view(flow=True)[-1, -1] = 300
    (ratios,) = pictured(ha.compare(first, second, scale=1), kind="ratio", flow="sum").panels
    assert_allclose(ratios.series.values, [[1, 1], [1, 1.5]])


def test_estimates_are_not_summed():
    result = ha.compare(filled(DATA), filled(PREDICTION), weighting="EE")
    with pytest.raises(ha.InputError, match="hold estimates"):
        pictured(result, flow="sum")
