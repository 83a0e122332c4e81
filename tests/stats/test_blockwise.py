import numpy as np
import pytest
from scipy import ndimage

import histagree as ha
from histagree.stats import blockwise, chi2_test
from histagree.stats.neighbours import window_sums


@pytest.mark.parametrize("shape", [(1,), (3,), (23,), (2, 11), (6, 1, 10)])
@pytest.mark.parametrize("first_is_ordered", [True, False])
@pytest.mark.parametrize("widths", [(3, 9), (3, 9, 27)])
def test_neighbours_are_box_sums(shape, first_is_ordered, widths):
    values = np.random.default_rng(0).random((3, *shape))
    ordered = (first_is_ordered, *[True] * (len(shape) - 1))
    sums = window_sums(values, ordered, len(widths))
    for found, width in zip(sums, widths, strict=True):
        box = np.ones((1, *(width if has_order else 1 for has_order in ordered)))
        expected = ndimage.correlate(values, box, mode="constant") - values
        np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("shape", [(600,), (12, 50), (50, 12)])
def test_the_size_of_the_blocks_changes_nothing(monkeypatch, shape):
    rng = np.random.default_rng(0)
    plus, minus = rng.poisson(4, (2, 3, 600)), rng.poisson(1, (2, 3, 600))
    weight = rng.lognormal(0, 0.5, plus.shape)

    def run():
        arrays = weight * (plus - minus), weight**2 * (plus + minus)
        result = chi2_test(*arrays, weighting="WW", method="calibrated", shape=shape)
        return np.column_stack([result.statistic, result.significance, result.residuals])

    whole = run()
    monkeypatch.setattr(blockwise, "BLOCK", 70)
    np.testing.assert_allclose(run(), whole, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("scale", [None, 2.0])
def test_deferring_the_pooled_events_changes_nothing(monkeypatch, scale):
    rng = np.random.default_rng(1)
    counts, plus, minus = rng.poisson([[[20]], [[12]], [[2]]], (3, 2, 40_000))

    def run():
        sumw, sumw2 = [counts, plus - minus], [None, plus + minus]
        result = chi2_test(sumw, sumw2, weighting="UW", method="calibrated", scale=scale)
        return result.pvalue, result.valid, result.residuals

    whole = run()
    monkeypatch.setattr(blockwise, "LARGE", 0)
    for deferred, kept in zip(run(), whole, strict=True):
        np.testing.assert_array_equal(deferred, kept)


def test_deferring_changes_nothing_on_a_map(monkeypatch):
    rng = np.random.default_rng(2)
    counts, events = rng.poisson([[[20]], [[12]]], (2, 150, 300))
    weight = np.linspace(0.5, 3, 300)
    pair = ha.Binned(counts), ha.Binned(events * weight, events * weight**2)

    def run():
        result = ha.compare(*pair, method="calibrated")
        return result.pvalue, result.statistic, result.residuals

    whole = run()
    monkeypatch.setattr(blockwise, "LARGE", 0)
    for deferred, kept in zip(run(), whole, strict=True):
        np.testing.assert_allclose(deferred, kept, rtol=1e-12)
