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


def test_a_log_scale_stacks_the_smallest_process_lowest():
    parts = {"large": [90, 80], "small": [1, 2], "medium": [10, 20]}
    (panel,) = pictured(ha.compare([100, 104], parts), panel=None).panels

    def from_the_top(scale):
        return [panel.layers[i].label for i in scale.order if panel.layers[i].mark == "area"]

    assert from_the_top(panel.linear) == ["medium", "small", "large"]
    assert from_the_top(panel.log) == ["large", "medium", "small"]


def test_a_tolerance_is_a_band_that_thin_bins_do_not_hide():
    expected = np.array([4e5, 4e5, 4e5, 1e5, 20, 5])
    result = ha.compare(expected * [1, 1, 1, 1, 2, 0], expected, method="calibrated", rtol=0.02)
    _, ratio = describe(shown(result)).panels
    (band,) = [layer.series for layer in ratio.layers if layer.mark == "tolerance"]
    assert_allclose([band.below, band.above], 0.02)
    assert ratio.linear.limits == pytest.approx((0.96, 1.04))
