import array
import ctypes

import hist
import numpy as np
import pytest

import histagree as ha
from histagree.root import Chi2Test, Chi2TestX

# ROOT 6.38 gives these for UU.
A, B = [10, 20, 30], [12, 25, 20]
PVALUE, CHI2, RESIDUALS = 0.2641863698574917, 2.6622009569377987, [-0.606873, -1.169795, 1.629775]


def test_the_return_value_follows_the_option():
    assert ha.root.Chi2Test(A, B) == pytest.approx(PVALUE)
    assert Chi2Test(A, B, "uu chi2") == pytest.approx(CHI2)
    assert Chi2Test(A, B, "UU,Chi2/ndf") == pytest.approx(CHI2 / 2)
    assert Chi2Test(A, B, "WWUWUU") == pytest.approx(PVALUE)
    assert type(Chi2Test(A, B)) is float


def test_no_degree_of_freedom_gives_zero():
    assert Chi2Test([0, 50, 0], [0, 50, 0]) == 0
    assert Chi2Test([0, 50, 0], [0, 50, 0], "CHI2/NDF") == 0


def test_p_prints_the_line_that_scripts_parse(capsys):
    Chi2Test(A, B, "P")
    assert capsys.readouterr().out == "Chi2 = 2.662201, Prob = 0.264186, NDF = 2, igood = 0\n"


@pytest.mark.parametrize(
    "res", [np.full(4, 9.0), array.array("d", [9] * 4), (ctypes.c_double * 4)(9, 9, 9, 9)]
)
def test_residuals_skip_empty_bins_and_leave_the_rest(res):
    Chi2Test([10, 0, 20, 30], [12, 0, 25, 20], "UU", res)
    assert list(res) == pytest.approx([*RESIDUALS, 9], abs=1e-6)


@pytest.mark.parametrize(
    "res", [np.zeros(2), np.zeros(3, np.float32), [0.0] * 3, np.zeros(6)[::2], bytes(24)]
)
def test_res_that_cannot_hold_the_residuals(res):
    with pytest.raises(ha.InputError, match=r"res .*numpy.zeros\(3\)"):
        Chi2Test(A, B, "UU", res)


def test_outputs_may_be_ctypes_or_arrays():
    chi2, ndf, igood = np.zeros(1), array.array("i", [0]), ctypes.c_int(2)
    assert Chi2TestX(A, B, chi2, ndf, igood, "UU CHI2") == pytest.approx(PVALUE)
    assert (chi2[0], ndf[0], igood.value) == (pytest.approx(CHI2), 2, 0)


@pytest.mark.parametrize("chi2", [0.0, ctypes.c_int(), np.zeros(1, int), None])
def test_an_output_that_cannot_be_set(chi2):
    with pytest.raises(ha.InputError, match=r"chi2 is an output.*c_double"):
        Chi2TestX(A, B, chi2, ctypes.c_int(), ctypes.c_int())


@pytest.mark.parametrize(
    ("first", "second", "variances", "expected"),
    [
        ([0, 500, 500], [6, 500, 500], [7, 500, 500], 2.719),
        ([0, 5, 10, 15], [2, 4, 10, 14], [3, 2, 4, 6], 0.388),
        ([15, 10, 5, 0], [14, 10, 4, 2], [6, 4, 2, 3], 0.460),
        ([30, 40, 30, 25], [30, 40, 30, 0], [15, 20, 15, 0], 132.7),
    ],
)
def test_roots_treatment_of_empty_bins(first, second, variances, expected):
    chi2 = Chi2Test(first, ha.Binned(second, variances), "UW CHI2")
    assert chi2 == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("first", "second", "option", "message"),
    [
        (A, [0, 0, 0], "UU", "second histogram sums to zero"),
        (A, [1, 2, 3, 4], "UU", "3 bins, and the second 4"),
        (A, np.ones((3, 3)), "UU", "1-D, and the second 2-D"),
        (np.ones((2,) * 4), np.ones((2,) * 4), "UU", "up to 3 dimensions"),
        (A, [1, np.nan, 3], "UU", "second histogram is NaN or infinite in bin 1"),
        (A, ha.Binned([31, 22, -1], [3.1, 2.2, 0]), "UW", "bin 2.*never returns"),
        (A, ha.Binned([3, 0, 1], 0), "UW", "no errors, and is empty in bin 1"),
        (A, ha.Binned(B, 0), "UU NORM", "second histogram has no errors"),
        (ha.Binned(A, [1, 0, 1]), ha.Binned(B, 0), "WW", "Neither histogram has an error in bin 1"),
        (A, B, np.zeros(3), "option must be a string"),
    ],
)
def test_refusals(first, second, option, message):
    with pytest.raises(ha.InputError, match=message):
        Chi2Test(first, second, option)


def test_all_doubts_make_one_warning_at_the_callers_line():
    first, second = ha.Binned(A, edges=[0, 1, 2, 3]), ha.Binned(B, 1, edges=[0, 10, 20, 30])
    with pytest.warns(ha.HistagreeWarning, match="QQ is no option.*edges.*looks weighted") as seen:
        assert Chi2Test(first, second, "UU QQ") == pytest.approx(PVALUE)
    assert [warning.filename for warning in seen] == [__file__]


def test_a_nan_comes_with_a_warning():
    with pytest.warns(ha.HistagreeWarning, match="NaN"):
        assert np.isnan(Chi2Test([5, 1, 9], ha.Binned([5, -1, 9], [5, 1, 9]), "UU"))


def test_labels_are_paired_by_position_with_a_warning():
    first, second = (hist.new.StrCat(list(order)).Double() for order in ("abc", "cba"))
    first[...], second[...] = A, B
    with pytest.warns(ha.HistagreeWarning, match="by position"):
        assert Chi2Test(first, second) == pytest.approx(PVALUE)


def test_without_a_letter_the_variances_of_a_hist_choose_the_test():
    weighted = hist.new.Reg(3, 0, 3).Weight()
    weighted[...] = np.transpose([B, [3, 6, 9]])
    assert Chi2Test(A, weighted, "") == Chi2Test(A, weighted, "UW") != Chi2Test(A, weighted, "WW")
    assert Chi2Test(weighted, A, "") == Chi2Test(weighted, A, "WW")


def test_a_missing_flow_bin_is_an_empty_one():
    first, second = hist.new.Reg(2, 0, 2, underflow=False).Double(), hist.new.Reg(2, 0, 2).Double()
    first.view(flow=True)[:], second.view(flow=True)[:] = A, [0, *B]
    assert Chi2Test(first, second, "UU UF OF") == pytest.approx(PVALUE)


def test_a_list_is_summed_and_the_inputs_stay_as_they_are():
    first, half = ha.Binned(np.multiply(A, 0.1), np.multiply(A, 0.01)), ha.Binned(np.divide(B, 2))
    assert Chi2Test(first, [half, half], "UU NORM") == pytest.approx(PVALUE)
    assert first.sumw.tolist() == [1, 2, 3]


def test_chi2test_alone_treats_profiles_apart():
    # A TProfile's errors have n for n − 1, so ROOT 6.38 gives 64 × 17/16.
    first, second = (ha.Binned.means(y, 0.25, entries=17) for y in ([10, 20, 30], [12, 20, 28]))
    assert Chi2Test(first, second, "UU CHI2") == pytest.approx(68)
    outputs = ctypes.c_double(), ctypes.c_int(), ctypes.c_int()
    assert Chi2TestX(first, second, *outputs) == Chi2Test([10, 20, 30], [12, 20, 28])
    assert Chi2Test(first, B) == Chi2Test(first, B, "WW")
    with pytest.raises(ha.InputError, match="is a profile"):
        Chi2Test(first, B, "UU")


def test_sparse_histograms_are_refused(fixtures):
    sides = [f"{fixtures}/many_axes.root:{side}/sparse" for side in ("one", "other")]
    with pytest.raises(ha.InputError, match="no graphs or sparse"):
        Chi2Test(*sides)
