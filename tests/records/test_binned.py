import pickle

import numpy as np
import pytest

import histagree as ha


def test_arrays_are_copied_as_float64():
    counts = np.array([1, 2], np.int8)
    binned = pickle.loads(pickle.dumps(ha.Binned(counts)))
    counts[0] = 9
    assert binned.sumw.tolist() == [1, 2]
    assert binned.sumw.dtype == np.float64


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ha.Binned([]), "no bins"),
        (lambda: ha.Binned(["a"]), "real numbers"),
        (lambda: ha.Binned([[1, 2], [3]]), "real numbers"),
        (lambda: ha.Binned([1, 2], [1, 2, 3]), r"sumw2 has shape \(3,\)"),
        (lambda: ha.Binned([1, 2], edges=[0, 1]), "2 bins need 3 edges"),
        (lambda: ha.Binned([1, 2], edges=[0, 2, 1]), "rise, or fall"),
        (lambda: ha.Binned([1, 2], edges=3), "array of bin edges"),
        (lambda: ha.Binned([[1, 2]], edges=[0, 1]), "one array of edges for each axis"),
        (lambda: ha.Binned.means([1, 2], [1, -1]), "errors is negative in bin 1"),
        (lambda: ha.Binned.efficiency([3, 5], [4, 4]), "exceeds total in bin 1"),
    ],
)
def test_bad_arrays_are_refused(make, message):
    with pytest.raises(ha.InputError, match=message):
        make()


def test_an_efficiency_takes_weighted_histograms_or_one_number_for_a_total():
    both = ha.paired([0, 1, 2], [0.5, 0.5, 1.5, 1.5], w1=[2, 0, 2, 2], w2=2)
    found = ha.Binned.efficiency(both["first"], both["second"])
    assert (found.sumw[1:3].tolist(), found.entries[1:3].tolist()) == ([0.5, 1], [2, 2])
    assert ha.Binned.efficiency([1, 2], 4, [0, 5, 9]).sumw.tolist() == [0.25, 0.5]


def test_scaled_counts_keep_their_relative_errors():
    counts = ha.Binned([4, 9])
    scaled = counts.scale(0.5)
    assert (scaled.sumw.tolist(), scaled.sumw2.tolist()) == ([2, 4.5], [1, 2.25])
    assert (counts.sumw.tolist(), counts.sumw2) == ([4, 9], None)
