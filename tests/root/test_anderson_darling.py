import ctypes

import numpy as np
import pytest

import histagree as ha
from histagree.root import AndersonDarlingTest

# ROOT 6.38 gives these.
A, B = [10, 20, 30], [12, 25, 20]
PVALUE, STATISTIC = 0.313045, 0.12126130261269055


def test_both_overloads(capsys):
    advalue = ctypes.c_double()
    assert AndersonDarlingTest(A, B, advalue) == pytest.approx(PVALUE, abs=1e-6)
    assert advalue.value == AndersonDarlingTest(A, B, "td") == pytest.approx(STATISTIC)
    assert "p = 0.313045" in capsys.readouterr().out


def test_the_binnings_may_differ():
    with pytest.warns(ha.HistagreeWarning, match="different edges"):
        assert AndersonDarlingTest(A, [*B, 9]) == pytest.approx(0.01214632140357555)


def test_scaled_histograms_give_nan_with_a_warning():
    with pytest.warns(ha.HistagreeWarning, match="NaN"):
        assert np.isnan(AndersonDarlingTest(A, [0.1, 0.2, 0.3]))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (A, [0, 0, 0], "second histogram has no bin with an error"),
        ([0.1, 0.2], [0.2, 0.1], "less than 2 events"),
        (np.ones((2, 2)), np.ones((2, 2)), "one dimension"),
    ],
)
def test_refusals(first, second, message):
    with pytest.raises(ha.InputError, match=message):
        AndersonDarlingTest(first, second)
