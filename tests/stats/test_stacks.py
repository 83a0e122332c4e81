"""A stack's composition, and the variance of a process that drew no event."""

import numpy as np
import pytest

from histagree.stats import stacks
from histagree.stats.samples import Geometry, Processes

LINE = Geometry((40,), (True,))


def stack(counts, weights):
    """Σw and Σw² of processes, each of whose events have one weight."""
    counts, weights = np.array(counts, float), np.array(weights, float)[:, None]
    return counts * weights, counts * weights**2


def test_processes_of_like_weights_form_one_class():
    sumw, sumw2 = stack([[5, 5], [5, 5], [0, 0], [5, 5], [1, 0]], [2, 100, 7, 1, 0.1])
    assert stacks.weight_classes(sumw, sumw2) == [[4], [3, 0], [1]]


def test_a_subtracted_process_has_its_own_class_however_few_its_events():
    sumw, sumw2 = stack([[1, 0], [5, 5], [5, 5]], [-1, 1, 2])
    assert stacks.weight_classes(sumw, sumw2) == [[1, 2], [0]]


@pytest.mark.parametrize(("heavy", "is_sum"), [([3, 1, 2, 1], True), ([30, 28, 31, 29], False)])
def test_a_sum_is_taken_apart_where_erratic_weights_end_but_not_at_a_slice(heavy, is_sum):
    counts = np.zeros((2, 40))
    counts[0, 0 if is_sum else 4 :], counts[1, :4] = 1000, heavy
    sumw, sumw2 = (array.sum(axis=0)[None] for array in stack(counts, [0.1, 50]))
    with np.errstate(all="ignore"):
        assert (stacks.unmixed(sumw, sumw2, LINE) is not None) == is_sum


@pytest.mark.parametrize(
    ("counts", "weights"),
    [
        # The thin bins of a heavy slice are not steady, but its full ones show their level.
        ([30] * 4 + [5] * 4 + [1000] * 32, [50] * 8 + [0.1] * 32),
        # The first slice is too thin to be steady, but there are two levels below it.
        ([5] * 4 + [100] * 16 + [100] * 20, [50] * 4 + [2] * 16 + [0.1] * 20),
    ],
)
def test_a_sample_in_slices_is_no_sum_though_it_steps_from_thin_bins(counts, weights):
    counts, weights = np.array([counts], float), np.array(weights)
    with np.errstate(all="ignore"):
        assert stacks.unmixed(counts * weights, counts * weights**2, LINE) is None


def test_an_empty_bin_has_about_the_variance_of_the_events_that_it_expects():
    heavy = np.arange(40) % 4 == 0
    sumw, sumw2 = stack([np.full(40, 10_000), heavy], [0.1, 50])
    s, variance = stacks.process_variances(sumw, sumw2, LINE)
    assert s[0] == pytest.approx(0.1)
    assert s[1] == pytest.approx(50)
    assert np.array_equal(variance[sumw > 0], sumw2[sumw > 0])
    assert variance[1, ~heavy] == pytest.approx(0.25 * 50**2, rel=0.45)


def test_a_well_filled_process_does_not_reach_far_beyond_its_cut():
    sumw, sumw2 = stack([np.full(40, 10_000), 200 * (np.arange(40) < 10)], [0.1, 50])
    _, variance = stacks.process_variances(sumw, sumw2, LINE)
    assert variance[1, 15:].sum() < 50**2  # Less than one event in all.


def test_a_well_filled_stack_expects_the_variance_that_it_shows():
    sumw, sumw2 = stack([np.full(40, 9000), np.full(40, 500), np.full(40, 100)], [0.1, 2, -1])
    made_of = stacks.composition(Processes(sumw[:, None], sumw2[:, None]), LINE)
    variance = made_of.typical_weight() * 1800 + made_of.background()
    assert variance == pytest.approx(90 + 2000 + 100, rel=1e-3)
    assert made_of.dominant_weight() == pytest.approx((9 + 4000 - 100) / 2190, rel=1e-3)
