"""Judging the contents: what is refused, and which letter the rest gets."""

import hist
import numpy as np
import pytest

import histagree as ha
from histagree import Binned
from tests.builders import as_hist, codes, quietly

COUNTS = np.array([24.0, 51, 37, 19, 11])
OTHER = [30, 45, 40, 20, 15]


@pytest.mark.parametrize(
    ("second", "letter"),
    [
        (Binned(COUNTS, COUNTS), "U"),
        (Binned(COUNTS * 0.37, COUNTS * 0.37**2), "U"),
        (Binned(np.nextafter(np.float32(COUNTS), np.float32(0))), "U"),
        (Binned(COUNTS, np.sqrt(np.float32(COUNTS)) ** 2), "U"),
        (Binned(COUNTS + 0.5, COUNTS + 0.5), "W"),
        (Binned(COUNTS, np.add(COUNTS, [0, 0, 0, 1, -1])), "W"),
        (Binned(COUNTS, 0), "W"),
    ],
)
def test_auto_looks_at_every_bin(second, letter):
    result = ha.compare(OTHER, second)
    assert result.weighting == "U" + letter
    if letter == "U":
        assert result.statistic == pytest.approx(ha.compare(OTHER, COUNTS).statistic, rel=1e-12)


@pytest.mark.parametrize(
    ("second", "weighting", "message"),
    [
        ([0, 0, 0], "auto", "second histogram is empty"),
        ([1, np.nan, 3], "auto", r"NaN or infinite content in bin x \[1, 2\)"),
        ([1, np.inf, -np.inf], "auto", "NaN or infinite content"),
        (Binned([1, 2, 3], [1, 2, np.inf]), "auto", r"infinite variance in bin x \[2, 3\)"),
        (Binned([1, 2, 3], [1, -2, 3]), "auto", "negative variance"),
        ([Binned([1, 2, 3], [1, -2, 3]), Binned([9, 9, 9])], "auto", "Component 0.*negative var"),
        ([Binned([0.5, 2, 3]), Binned([0.5, 9, 9])], "auto", "Component 0.*not counts"),
        (Binned([0.2, 0.3, 0.4], [0.0024, 0.0039, 0.0056]), "UU", "not counts"),
        (Binned([31, 22, -1], [3.1, 2.2, 0]), "auto", "exact expectation can't be negative"),
        ([0.5, 2, 3], "auto", "not counts.*Weight storage"),
        ([0.5, 2, 3], "auto", "values of events, fill a histogram"),
        ([-1, 20, 30], "auto", "not counts"),
        ([-1, 20, 30], "UU", "not counts"),
        (Binned([-5, 1, 2], 1), "UW", "no shape"),
        (Binned.means([1, 2, 3], 0.1), "auto", "weighting='EE'"),
        (Binned.efficiency([1, 2, 3], [5, 5, 5]), "EE", "own kind"),
    ],
)
def test_what_cannot_be_tested_is_named(second, weighting, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(as_hist([30, 20, 5]), second, weighting=weighting)


def test_two_exact_histograms_are_refused():
    with pytest.raises(ha.InputError, match="Two exact values"):
        ha.compare(Binned([1, 2], 0), Binned([2, 2], 0))


def test_an_explicit_letter_lets_contents_stand_in_for_variances():
    fractional = COUNTS + 0.5
    result = ha.compare(OTHER, as_hist(fractional), weighting="UW")
    assert result.statistic == ha.compare(OTHER, Binned(fractional, fractional)).statistic
    assert codes(result) == ["variances-assumed"]


def test_a_sum_that_lost_its_variances_is_counts_with_one_warning():
    summed = as_hist(COUNTS - 3) + as_hist([3] * 5) * 1
    with pytest.warns(ha.HistagreeWarning, match="taken as counts") as caught:
        result = ha.compare(summed, summed * 1)
    assert (len(caught), result.weighting, result.valid) == (1, "UU", True)
    assert (
        ha.compare(summed, OTHER, weighting="UU").statistic == ha.compare(COUNTS, OTHER).statistic
    )


def test_scaling_or_weights_without_weight_storage_are_refused():
    weighted = hist.Hist.new.Reg(5, 0, 5).Double().fill([0.5, 1.5], weight=[0.3, 2])
    for weighting in ("auto", "UW", "UU"):
        with pytest.raises(ha.InputError, match="Weight storage"):
            ha.compare(OTHER, weighted, weighting=weighting)
    with pytest.raises(ha.InputError, match=r"multiples of 10.*Weight storage"):
        ha.compare(OTHER, as_hist(COUNTS) * 10)


@pytest.mark.parametrize("values", [[-1.0, -2, -3], [1.0, -0.9, 0.05], [0.01, 0.02, 0.01]])
def test_totals_that_are_not_clearly_positive_mean_estimates(values):
    result = ha.compare(Binned(values, 0.01), Binned(np.add(values, 0.1), 0.01))
    assert (result.weighting, result.dof, result.ratio) == ("EE", 3, None)
    assert result.statistic == pytest.approx(1.5)
    assert "taken-as-estimates" in codes(result)


def test_a_few_weighted_events_are_still_events():
    assert quietly(ha.compare, [5, 1, 0], Binned([0.7, 0.2, 0], [0.49, 0.04, 0])).weighting == "UW"


def test_a_sparse_sample_with_negative_weights_beside_a_clear_one_is_still_events():
    sparse, full = Binned([6, 5, 2, -1], [8, 7, 4, 1]), Binned([20, 14, 5, 1], [26, 18, 7, 3])
    assert quietly(ha.compare, sparse, full).weighting == "WW"
    assert quietly(ha.compare, Binned([1, 1, -1, 1], [3, 1, 1, 1]), full).weighting == "WW"
    with pytest.raises(ha.InputError, match="needs more of them"):
        ha.compare(Binned([1, -1, -1, 1], [3, 1, 1, 1]), full)


def test_an_axis_that_never_grew_is_empty():
    h = hist.Hist.new.StrCat([], growth=True).Double()
    with pytest.raises(ha.EmptyError, match="no bins"):
        ha.compare(h, h)


def test_too_many_events_for_toys_are_refused():
    with pytest.raises(ha.InputError, match="calibrated"):
        ha.compare([2e15, 3e15], [2e15 + 1e7, 3e15], method=ha.Toys(9))


def test_positive_fitted_values_need_the_letter():
    pair = Binned([10, 20, 30], 1 / 16), Binned([20, 40, 60], 1 / 16)
    assert ha.compare(*pair).statistic == 0
    assert ha.compare(*pair, weighting="EE").statistic == pytest.approx(1400 * 8)
    assert ha.compare(*pair, weighting="EE", scale=0.5).statistic == 0


def test_an_estimate_of_zero_without_an_error_is_unfilled():
    result = ha.compare(Binned.means([1, 0, 0], [1, 0, 1]), Binned.means([2, 5, 1], 1))
    assert (result.statistic, result.dof) == (1, 2)
    assert [one.bins for one in result.diagnostics] == [(1,)]
    with pytest.raises(ha.EmptyError, match="No bin can be tested"):
        ha.compare(Binned.means([1, 0], [1, 0]), Binned.means([0, 5], [0, 1]))


def test_contents_without_a_variance_are_noted():
    parts = [Binned([20.0, 30, 10], [5, 6, 1]), Binned([5.0, 0, 2], [0, 0, 0.1])]
    result = ha.compare([30, 25, 10], parts)
    assert [(one.code, one.bins) for one in result.diagnostics] == [("no-variance", (0,))]
