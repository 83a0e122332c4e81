import numpy as np
import pytest

from histagree.stats.samples import Geometry
from histagree.stats.weights import event_weights


def weights(sumw, sumw2, ordered=True):
    with np.errstate(all="ignore"):
        geometry = Geometry((len(sumw),), (ordered,))
        return event_weights(np.array([sumw], float), np.array([sumw2], float), geometry)[0]


def test_a_constant_weight_reaches_the_empty_bins():
    counts = np.array([5, 0, 1, 300, 0, 0, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(weights(counts * 0.3, counts * 0.09), 0.3)


def test_a_gap_takes_the_weight_of_its_own_part_of_the_axis():
    own, counts = np.repeat([1000.0, 1.0], [30, 270]), np.repeat([0, 1], [8, 292])
    found = weights(counts * own, counts * own**2)
    assert 300 < found[0] < 3000


def test_sparse_bins_find_the_ratio_of_the_moments():
    rng = np.random.default_rng(0)
    places, w = rng.integers(5000, size=10_000), rng.lognormal(0, 0.6, 10_000)
    found = weights(np.bincount(places, w, 5000), np.bincount(places, w * w, 5000))
    assert np.median(found) == pytest.approx(np.exp(1.5 * 0.6**2), rel=0.1)


@pytest.mark.parametrize("ordered", [True, False])
def test_full_bins_keep_their_own_weights(ordered):
    own = np.array([1, 10, 0.1, 1, 30])
    np.testing.assert_allclose(weights(1e5 * own, 1e5 * own**2, ordered), own, rtol=1e-6)


def test_a_filled_bin_without_variance_is_exact():
    found = weights([10, 20, 0, 30], [5, 0, 0, 15])
    np.testing.assert_allclose(found, [0.5, 0, 0.5, 0.5], atol=1e-15)
