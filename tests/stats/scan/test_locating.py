"""Where the scan says that a difference is, for differences that were put there without noise."""

import numpy as np
import pytest

from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples


def boxes(first, second, scale=None):
    counts = tuple(np.rint(contents).reshape(1, -1) for contents in (first, second))
    geometry = Geometry(first.shape, (True,) * first.ndim)
    given = None if scale is None else np.full((1, 1), float(scale))
    outcome = kernels.run(
        "scan", Samples(counts, counts, "UU", geometry, scale=given), "calibrated"
    )
    return [region.box for region in outcome.windows(0)]


def raised(contents, where, factor):
    result = contents.copy()
    result[where] *= factor
    return result


FLAT = np.full(100, 1000.0)


def test_a_clear_window_gets_its_exact_edges():
    assert boxes(raised(FLAT, slice(37, 58), 1.2), FLAT) == [((37, 58),)]


def test_at_most_twelve_are_listed():
    hot_and_cold = raised(raised(FLAT, slice(0, None, 10), 1.5), slice(5, None, 10), 0.5)
    assert len(boxes(hot_and_cold, FLAT, scale=1)) == 12


def test_a_window_that_chance_explains_is_not_listed():
    assert boxes(raised(FLAT, 40, 1.18), FLAT) == []  # 3.8σ in one of a hundred bins.
    assert boxes(raised(FLAT, 40, 1.22), FLAT) == [((40, 41),)]


@pytest.mark.parametrize("width", [4, 25])
def test_a_changed_end_is_named_and_not_the_rest_that_mirrors_it(width):
    end = slice(100 - width, None)
    assert boxes(raised(FLAT, end, 1.2), FLAT) == [((100 - width, 100),)]


def test_a_wrong_yield_is_not_cut_where_the_last_bins_are_low():
    assert boxes(raised(1.05 * FLAT, slice(96, None), 1 / 1.05), FLAT, scale=1) == [((0, 100),)]


def test_a_window_that_only_just_stands_out_keeps_the_edges_of_its_grid():
    assert boxes(raised(FLAT, slice(37, 58), 1.05), FLAT) == [((40, 56),)]


def test_a_yield_far_beyond_its_systematic_is_named_and_not_a_bin_of_noise():
    rng, pairs = np.random.default_rng(0), 60
    counts = tuple(1.0 * rng.poisson(mean, (pairs, 20)) for mean in (1400, 1000))
    given = {"scale": np.ones((pairs, 1)), "shifts": 0.06 * counts[1][:, None]}
    samples = Samples(counts, counts, "UU", Geometry((20,), (True,)), **given)
    outcome = kernels.run("scan", samples, "calibrated")
    assert np.mean([outcome.windows(row)[0].box == ((0, 20),) for row in range(pairs)]) > 0.9
