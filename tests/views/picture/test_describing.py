import hist
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import histagree as ha
from histagree.views.picture import bins
from histagree.views.picture.describing import describe, describe_in_full

pytestmark = pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")


def shown(result):
    return bins.tested_bins(result, result.contents)


def pictured(result, **options):
    return describe(shown(result), **options)


def side(result, index):
    return describe_in_full(shown(result), ["a", "b"]).sides[index][1]


def filled(counts, axis=None):
    """A histogram with flow bins, which come first and last in `counts`."""
    histogram = hist.Hist(axis or hist.axis.Regular(len(counts) - 2, 0, len(counts) - 2))
    histogram.view(flow=True)[...] = counts
    return histogram


@pytest.mark.parametrize("unit", [1, 0.25])
def test_counts_have_the_tabulated_poisson_intervals(unit):
    counts = np.array([0, 1, 2, 10])
    first = ha.Binned(counts * unit, counts * unit**2)
    values, below, above = side(ha.compare(first, [5, 6, 7, 30]), 0)
    assert_allclose((values - below) / unit, [0, 0.173, 0.708, 6.891], atol=1e-3)
    assert_allclose((values + above) / unit, [1.841, 3.300, 4.638, 14.267], atol=1e-3)


def test_efficiencies_have_scipys_exact_intervals_and_empty_bins_are_blank():
    passed, total = [0, 7, 20, 0], [20, 20, 20, 0]
    result = ha.compare(
        ha.Binned.efficiency(passed, total), ha.Binned.efficiency([1, 9, 9, 1], 20 * np.ones(4))
    )
    values, below, above = side(result, 0)
    expected = [stats.binomtest(k, 20).proportion_ci(0.682689492) for k in passed[:3]]
    assert_allclose(np.transpose([values - below, values + above])[:3], expected, atol=1e-7)
    assert np.isnan(values[3])


def test_the_second_is_scaled_and_has_its_systematics_in_quadrature():
    second = ha.Binned([100, 200], [36, 225])
    result = ha.compare([190, 420], second, scale=2, systematics=[ha.Systematic.norm("n", 0.1)])
    values, below, above = side(result, 1)
    assert_allclose(values, [200, 400])
    assert_allclose([below, above], [[2 * np.hypot(6, 10), 50]] * 2)


@pytest.mark.parametrize(
    ("options", "bounds", "values"),
    [
        ({}, [0, 1, 2, 3], [10, 20, 30]),
        ({"flow": True}, [0, 1, 2, 3, np.inf], [10, 20, 30, 9]),
        ({"range": (1, 3)}, [1, 2, 3], [20, 30]),
        ({"blind": (1, 2)}, [0, 1, 2, 3], [10, np.nan, 30]),
    ],
)
def test_only_tested_bins_are_shown(options, bounds, values):
    result = ha.compare(filled([0, 10, 20, 30, 9]), filled([0, 12, 19, 35, 5]), **options)
    picture = pictured(result)
    (ruler,), (_, residuals) = picture.rulers, picture.panels
    assert_array_equal(ruler.bounds, bounds)
    assert_array_equal(side(result, 0).values, values)
    assert_array_equal(np.isnan(residuals.layers[-1].series.values), np.isnan(values))
    assert np.isfinite(ruler.edges).all()


@pytest.mark.parametrize(("last", "to_scale"), [(10, True), (1000, False)])
def test_very_uneven_bins_get_equal_widths(last, to_scale):
    histogram = ha.Binned([10, 20, 30], edges=[0, 1, 2, last])
    result = ha.compare(histogram, [12, 19, 35])
    assert pictured(result).rulers[0].to_scale == to_scale
    assert pictured(result, equal_width=to_scale).rulers[0].to_scale != to_scale


def test_a_third_axis_gives_its_largest_residual_with_its_sign():
    first, second = np.full((2, 2, 3, 4), 400)
    first[1, 2, 3] = 200
    result = ha.compare(first, second, scale=1)
    (colours,) = pictured(result).panels
    grid = colours.series.values
    assert grid.shape == (2, 3)
    assert grid[1, 2] == result.residuals.min() < -5
    assert colours.title.startswith("Largest residual along")


@pytest.mark.parametrize("edges", [[0, 2, 4, 6], [0, 1, 3, 9]])
def test_the_switch_per_width_has_the_scales_of_the_option(edges):
    # The first process has more events than the second, but fewer per width if bins are uneven.
    parts = [ha.Binned([1, 2, 60], 1, edges), ha.Binned([40, 5, 1], 1, edges)]
    result = ha.compare([38, 9, 66], parts)
    switched = describe_in_full(shown(result), ["a", "b"]).per_width
    (asked,) = pictured(result, panel=None, per_width=True).panels
    assert switched.title == asked.title
    for ours, theirs in ((switched.linear, asked.linear), (switched.log, asked.log)):
        assert ours.limits == pytest.approx(theirs.limits)
        assert ours.order == theirs.order


def from_the_top(panel, scale):
    return [panel.layers[i].label for i in scale.order if panel.layers[i].mark == "area"]


def test_both_scales_stack_in_the_given_order():
    parts = {"large": [90, 80], "small": [1, 2], "medium": [10, 20]}
    (panel,) = pictured(ha.compare([100, 104], parts), panel=None).panels
    for scale in (panel.linear, panel.log):
        assert from_the_top(panel, scale) == ["medium", "small", "large"]


def ratio_limits(data, prediction, **options):
    result = ha.compare(data, prediction, scale=1, **options)
    return pictured(result, kind="ratio").panels[0].linear.limits


def test_the_ratio_follows_the_well_filled_bins():
    prediction = ha.Binned([1e4, 1e4, 2500, 2, 0.4, 0.1], [100, 100, 25, 0.1, 0.1, 0.01])
    low, high = ratio_limits([10_300, 9900, 2450, 5, 0, 1], prediction)
    assert 0.9 < low < 0.97
    assert 1.035 < high < 1.1


def test_the_ratio_holds_a_well_filled_outlier_and_a_wrong_total():
    flat = ha.Binned([1e4] * 5, [100] * 5)
    assert ratio_limits([10_000, 10_000, 17_000, 10_000, 10_000], flat)[1] > 1.7
    assert ratio_limits([40_000] * 5, flat)[1] > 4


def test_the_ratio_of_a_thin_histogram_holds_its_points():
    low, high = ratio_limits([2, 5, 7, 3], ha.Binned([4.0] * 4, [0.1] * 4))
    assert low < 0.5
    assert high > 1.75


def log_floor(data, prediction, **options):
    result = ha.compare(data, prediction, scale=1, **options)
    return pictured(result, panel=None).panels[0].log.limits[0]


def test_a_log_scale_does_not_reach_for_a_sliver():
    tail = ha.Binned([1000, 30, 1, 1e-4], [10, 0.3, 0.01, 1e-10])
    assert 0.04 < log_floor([990, 33, 1, 0], tail) < 0.5
    rare, usual = ha.Binned([2, 1, 1], 1e-4), ha.Binned([3000, 2000, 1000], 10)
    assert 100 < log_floor([3050, 1990, 1020], [rare, usual]) < 1000
    one_light_event = ha.Binned([1000, 30, 1e-6], [10, 0.3, 1e-12])
    assert 1 < log_floor(one_light_event, ha.Binned([1010, 29, 0], [10, 0.3, 0])) < 29


def test_a_log_scale_reaches_for_what_is_well_known():
    falling = 10.0 ** -np.arange(12)
    assert log_floor(*(ha.Binned(falling * f, (falling / 50) ** 2) for f in (1, 1.01))) < 1e-11
    small, usual = ha.Binned([90, 60, 30], 1), ha.Binned([3000, 2000, 1000], 10)
    assert log_floor([3050, 2090, 1020], [small, usual]) < 90
    tail = ha.Binned([1000, 300, 0.5], [10, 3, 1e-3])
    assert log_floor([990, 310, 0], tail, blind=np.array([False, False, True])) < 0.5


def test_a_window_over_the_whole_axis_is_not_shaded():
    flat = np.full(8, 10_000)
    everywhere = ha.compare(flat + 1000, flat, scale=1, test="scan")
    assert everywhere.windows[0].box == ((0, 8),)
    assert not pictured(everywhere).windows
    somewhere = ha.compare(flat + 1000 * (np.arange(8) > 5), flat, scale=1, test="scan")
    assert pictured(somewhere).windows[0].spans == [[6, 8]]


def test_a_tolerance_is_a_band_that_thin_bins_do_not_hide():
    expected = np.array([4e5, 4e5, 4e5, 1e5, 20, 5])
    result = ha.compare(expected * [1, 1, 1, 1, 2, 0], expected, method="calibrated", rtol=0.02)
    _, ratio = describe(shown(result)).panels
    (band,) = [layer.series for layer in ratio.layers if layer.mark == "tolerance"]
    assert_allclose([band.below, band.above], 0.02)
    assert ratio.linear.limits == pytest.approx((0.96, 1.04))
