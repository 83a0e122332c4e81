import hist
import numpy as np
import pytest

import histagree as ha
from histagree.root import KolmogorovTest

A, B = [10, 20, 30], [12, 25, 20]


def test_the_distance_is_that_of_the_cumulative_shares(capsys):
    assert KolmogorovTest(A, B, "mxd") == pytest.approx(37 / 57 - 30 / 60)
    assert "distance 0.149123" in capsys.readouterr().out


def test_toys_are_as_many_as_asked_and_repeat_with_a_seed():
    pvalues = [KolmogorovTest(A, B, "X=7", rng=seed) for seed in [*range(9), 0]]
    assert pvalues[0] == pvalues[-1]
    assert len(set(pvalues)) > 1
    assert set(pvalues) <= {k / 7 for k in range(8)}


@pytest.mark.parametrize("option", ["X=", "X=0", "X=-3"])
def test_a_bad_number_of_toys_falls_back_to_the_default(option):
    with pytest.warns(ha.HistagreeWarning, match="1000 were drawn"):
        assert KolmogorovTest(A, B, option, rng=1) == KolmogorovTest(A, B, "X", rng=1)


def test_there_are_no_toys_in_two_dimensions():
    first, second = [A, B], [B, B]
    with pytest.warns(ha.HistagreeWarning, match="X is no option"):
        with_x = KolmogorovTest(np.array(first), np.array(second), "X")
    assert with_x == KolmogorovTest(np.array(first), np.array(second))


def test_edges_may_differ_by_rounding():
    regular = hist.new.Reg(3, 0, 0.3).Double()
    regular[...] = A
    assert KolmogorovTest(regular, ha.Binned(B, edges=[0, 0.1, 0.2, 0.1 * 3])) == KolmogorovTest(
        A, B
    )


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ([0, 0, 0], B, "first histogram sums to zero"),
        (A, [1, 2], "3 bins, and the second 2"),
        (ha.Binned(A, edges=[0, 1, 2, 3]), ha.Binned(B, edges=[0, 1, 2.5, 3]), r"x = 2\.0 .* 2\.5"),
        (ha.Binned(A, 0), ha.Binned(B, 0), "Neither histogram has errors"),
        ([0.1, 0.2, 0.3], B, "under 1 effective entry"),
    ],
)
def test_refusals(first, second, message):
    with pytest.raises(ha.InputError, match=message):
        KolmogorovTest(first, second, "X")
