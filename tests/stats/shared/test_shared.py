from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.overlap.further import AWKWARD
from benchmarks.overlap.overlaps import OVERLAPS, Overlap, moved, reweighted
from benchmarks.overlap.study import filled
from histagree import Bump, InputError, Toys
from histagree.stats import kernels
from histagree.stats.outcome import valid_rows
from histagree.stats.samples import Geometry, Samples
from histagree.stats.shared.subset import contradicted, outside_parent, relations

ENSEMBLES = {one.name: one for one in OVERLAPS + AWKWARD}


def pair(w1, w2, cross=None, v1=None, v2=None, scale=None, **fields):
    letters = "UU" if v1 is None else "WW"
    given = w1, w2, w1 if v1 is None else v1, w2 if v2 is None else v2
    arrays = [np.array([a], float) for a in given]
    return Samples(
        tuple(arrays[:2]),
        tuple(arrays[2:]),
        letters,
        Geometry((len(w1),), (True,)),
        scale=None if scale is None else np.array([[scale]], float),
        cross=None if cross is None else np.array([cross], float),
        **fields,
    )


def run(samples, method="asymptotic", test="chi2"):
    return kernels.run(test, samples, method)


def drawn(name, pairs, **options):
    return filled(ENSEMBLES[name], pairs, np.random.default_rng(3), **options)


PASSED, ALL, FAILED = [900, 950, 990, 990], [1000] * 4, [100, 50, 10, 10]


def test_a_subset_is_the_table_of_passing_and_failing_events():
    found = run(pair(PASSED, ALL, PASSED))
    table = stats.chi2_contingency([PASSED, FAILED])
    assert found.statistic[0] == pytest.approx(134.54, abs=0.005)
    assert (found.dof[0], found.pvalue[0]) == (3, pytest.approx(table.pvalue))
    assert found.scale[0] == pytest.approx(0.9575)


@pytest.mark.parametrize("test", ["chi2", "lr", "ks", "ad", "scan"])
@pytest.mark.parametrize("method", ["asymptotic", "calibrated", Toys(99, 1)])
def test_every_test_and_method_takes_a_subset_either_way_round(test, method):
    passed, failed, whole = [30, 22, 9, 3], [10, 12, 8, 5], [40, 34, 17, 8]
    forth = run(pair(passed, failed), method, test)
    back = run(pair(failed, passed), method, test)
    assert run(pair(passed, whole, passed), method, test).pvalue == pytest.approx(forth.pvalue)
    assert run(pair(whole, passed, passed), method, test).pvalue == pytest.approx(back.pvalue)


def test_a_scale_is_the_efficiency_of_binomial_counts():
    expected = sum((k - 900) ** 2 / (1000 * 0.9 * 0.1) for k in PASSED)
    for samples in pair(PASSED, ALL, PASSED, scale=0.9), pair(ALL, PASSED, PASSED, scale=1 / 0.9):
        found = run(samples)
        assert (found.statistic[0], found.dof[0]) == (pytest.approx(expected), 4)


def test_a_per_bin_error_of_all_events_adds_to_the_binomial_variance():
    found = run(pair(PASSED, ALL, PASSED, scale=0.9, per_bin_sigma=np.full((1, 4), 20.0)))
    assert found.statistic[0] == pytest.approx(sum((k - 900) ** 2 / (90 + 18**2) for k in PASSED))


def test_a_free_scale_takes_up_the_normalisation_of_all_events():
    found = run(pair(PASSED, ALL, PASSED, shifts=np.full((1, 1, 4), 100.0)))
    assert found.statistic[0] == pytest.approx(134.54, abs=0.005)


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize("scale", [None, 1])
def test_the_same_events_twice_agree(method, scale):
    found = run(pair(ALL, ALL, ALL, scale=scale), method)
    assert (found.statistic[0], found.dof[0], found.pvalue[0]) == (0, 0, 1)
    assert found.residuals().tolist() == [[0] * 4]


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_common_factor_is_no_change_of_shape(method, precision):
    w, v = np.array([1234.567, 456.789, 78.912]), np.array([1500.1, 600.3, 99.7])
    samples = pair(precision(1.07 * w), precision(w), precision(1.07 * v), 1.07**2 * v, v)
    assert not contradicted(samples).any()
    found = {one.code for one, where in run(samples, method).diagnostics() if where.any()}
    assert ("single-precision" in found) == (precision is np.float32)
    assert (run(samples, method).dof[0], run(samples, method).pvalue[0]) == (0, 1)
    assert run(replace(samples, scale=np.ones((1, 1))), method).pvalue[0] < 1e-100


def test_moving_counts_give_the_stuart_maxwell_test():
    table = np.array([[120, 30, 8], [12, 200, 25], [5, 41, 90]])
    first, second = table.sum(axis=1), table.sum(axis=0)
    covariance, d = np.diag(first + second) - table - table.T, first - second
    expected = d[:2] @ np.linalg.solve(covariance[:2, :2], d[:2])
    for scale in (None, 1):
        found = run(pair(first, second, table, scale=scale))
        assert (found.statistic[0], found.dof[0]) == (pytest.approx(expected), 2)
        assert found.residuals()[0] == pytest.approx(d / np.sqrt(np.diag(covariance)))
        assert found.contributions().sum() == pytest.approx(expected)


@pytest.mark.parametrize("name", ["scale-weights-NLO", "moved-and-reweighted"])
def test_the_plain_test_is_the_formula(name):
    samples = drawn(name, 1)
    (w1,), (w2,), (v1,), (v2,), (cross,) = *samples.sumw, *samples.sumw2, samples.cross
    cross = np.diag(cross) if cross.ndim == 1 else cross
    d, inverse = w1 - w2, np.linalg.pinv(np.diag(v1 + v2) - cross - cross.T)
    found = run(replace(samples, scale=np.ones((1, 1))))
    assert found.statistic[0] == pytest.approx(d @ inverse @ d)
    assert found.dof[0] == np.linalg.matrix_rank(inverse)


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
def test_a_diagonal_matrix_gives_what_its_diagonal_does(method):
    samples = drawn("scale-factors", 5)
    square = replace(samples, cross=samples.cross[:, :, None] * np.eye(20))
    assert run(square, method).pvalue == pytest.approx(run(samples, method).pvalue, rel=0.01)


@pytest.mark.parametrize("name", ["two-selections", "moved-and-lost"])
def test_order_and_units_change_nothing(name):
    samples = drawn(name, 5)
    (w1, w2), (v1, v2), cross = samples.sumw, samples.sumw2, samples.cross
    cross = 1e6 * (cross if cross.ndim == 2 else cross.transpose(0, 2, 1))
    other = Samples((1e6 * w2, w1), (1e12 * v2, v1), "WW", samples.geometry, cross=cross)
    expected = run(replace(samples, weighting="WW"), "calibrated").pvalue
    assert run(other, "calibrated").pvalue == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("rule", [reweighted(0.2), moved(0.1)])
def test_with_full_bins_the_methods_agree(rule):
    samples = filled(Overlap("full", 200_000, 4, rule, 0), 4, np.random.default_rng(0))
    plain = run(samples)
    assert valid_rows(plain).all()
    assert run(samples, "calibrated").pvalue == pytest.approx(plain.pvalue, abs=0.02)


@pytest.mark.parametrize("name", ["few-reweighted", "energy-scale", "trigger-with-factors"])
def test_the_calibrated_test_keeps_its_rate_and_sees_the_change(name):
    found = run(drawn(name, 1500), "calibrated")
    assert 0.025 < np.mean(found.pvalue < 0.05) < 0.065
    assert np.mean(found.pvalue < 0.01) < 0.016
    assert np.std(found.residuals()[:, :5]) == pytest.approx(1, abs=0.05)
    assert np.mean(run(drawn(name, 200, null=False), "calibrated").pvalue < 0.05) > 0.5


def test_the_plain_test_knows_where_it_fails():
    found = run(drawn("trigger-with-factors", 100))
    assert np.mean(found.pvalue < 0.05) > 0.3
    assert not valid_rows(found).any()


def test_four_moved_events_are_no_more_unlikely_than_four_heads_or_tails():
    found = run(pair([104, 100], [100, 104], [[100, 4], [0, 100]]), "calibrated")
    assert found.pvalue[0] == pytest.approx(stats.binomtest(4, 4).pvalue)


def test_what_a_cross_term_shows():
    assert relations(pair([5, 7], [9, 9], [0, 0])) == ["independent"]
    assert relations(pair([5, 7], [9, 9], [5, 7])) == ["subset"]
    assert relations(pair([5, 7], [9, 9], [[5, 0], [0, 7]])) == ["subset"]
    assert relations(pair([9, 9], [5, 7], [5, 7])) == ["superset"]
    assert relations(pair([5, 7], [9, 9], [5, 6])) == ["overlap"]
    assert relations(pair([5, 7], [9, 9], [5, 7], scale=1)) == ["overlap"]


def test_what_is_impossible():
    assert outside_parent(pair([5, 10, 9], [9, 9, 9])).tolist() == [[False, True, False]]
    with_negative = pair([10, 10], [9, 9], v1=[10, 10], v2=[11, 10])
    assert outside_parent(with_negative).tolist() == [[False, True]]
    assert contradicted(pair([4, 4, 0], [9, 9, 9], [4, 4.1, 1])).tolist() == [[False, True, True]]
    weighted = pair([3, 3], [8, 8], [6, -6.1], v1=[4, 4], v2=[9, 9])
    assert contradicted(weighted).tolist() == [[False, True]]
    assert contradicted(pair([10, 10], [10, 10], [[6, 6], [6, 6]])).all()
    assert not contradicted(pair([10, 10], [10, 10], [[5, 5], [5, 5]])).any()


def test_what_is_not_supported_names_what_is():
    samples = pair([50, 70], [90, 90], [40, 60])
    with pytest.raises(InputError, match="Use test='chi2'"):
        run(samples, test="ks")
    with pytest.raises(InputError, match="Use method='calibrated'"):
        run(samples, Toys(9))
    with pytest.raises(InputError, match="Leave them out"):
        run(replace(samples, per_bin_sigma=np.ones((1, 2))))


def test_the_windows_of_a_subset_count_the_events_that_passed():
    passed = [900] * 10 + [800] + [900] * 9
    (window,) = run(pair(passed, [1000] * 20, passed, scale=0.9), "calibrated", "scan").windows(0)
    assert (window.observed, window.expected) == (800, pytest.approx(900))


@pytest.mark.parametrize("name", ["scale-factors", "energy-scale", "rare-factors"])
def test_the_scan_keeps_its_rate_and_sees_the_change(name):
    pvalues = run(drawn(name, 1500), "calibrated", "scan").pvalue
    assert 0.025 < np.mean(pvalues < 0.05) < 0.065
    assert np.mean(pvalues < 0.01) < 0.016
    assert np.mean(run(drawn(name, 200, null=False), "calibrated", "scan").pvalue < 0.05) > 0.5


def test_negative_weights_that_move_keep_the_false_alarms():
    overlap = Overlap("signed", 600, 20, moved(0.03), 0, negative=0.25)
    pvalues = run(filled(overlap, 3000, np.random.default_rng(3)), "calibrated").pvalue
    assert 0.025 < np.mean(pvalues <= 0.05) < 0.065


def codes(outcome):
    return {diagnostic.code for diagnostic, where in outcome.diagnostics() if where.any()}


def test_a_cross_term_may_be_too_large_by_the_rounding_of_text():
    assert not contradicted(pair([3], [3], [2.000004], v1=[2], v2=[2])).any()
    assert contradicted(pair([3], [3], [2.0004], v1=[2], v2=[2])).all()


@pytest.mark.parametrize(("lost", "too_few"), [(1, True), (10, False)])
def test_the_plain_test_wants_five_differing_events_in_a_bin(lost, too_few):
    samples = pair([100] * 4, [100] * 4, [100 - lost] * 4)
    assert ("few-differing-events" in codes(run(samples))) == too_few


@pytest.mark.parametrize(("lost", "noticed"), [(2, False), (20, True)])
def test_a_tie_is_too_alike_only_if_many_events_differ(lost, noticed):
    samples = pair([100] * 4, [100] * 4, [100 - lost] * 4)
    assert ("too-alike" in codes(run(samples))) == noticed


def test_single_precision_is_no_matter_where_the_histograms_differ_much():
    w, v = np.float32([1234.567, 456.789, 78.912]), np.float32([1500.1, 600.3, 99.7])
    assert "single-precision" not in codes(run(pair(w, w, v / 2, v, v)))


def test_weighted_events_that_all_pass_are_no_proof_against_a_high_efficiency():
    w, v = [50.0] * 4, [25.0] * 4  # 400 events, of which 0.4 are expected to fail.
    assert run(pair(w, w, v, v, v, scale=0.999), "calibrated").pvalue[0] > 0.3
    assert valid_rows(run(pair(w, w, v, v, v, scale=0.999), "calibrated")).all()


def test_a_bump_among_moving_events_does_not_depend_on_rounding():
    samples = replace(drawn("moved-NLO", 30), weighting="WW")
    in_other_units = replace(
        samples,
        sumw=tuple(3 * w for w in samples.sumw),
        sumw2=tuple(9 * v for v in samples.sumw2),
        cross=9 * samples.cross,
    )
    expected = run(samples, "calibrated", Bump()).pvalue
    assert run(in_other_units, "calibrated", Bump()).pvalue == pytest.approx(expected, rel=1e-4)


def test_one_light_event_that_fails_does_not_set_the_weight_of_those_expected_to():
    everything, squares = np.full(4, 100.0), np.full(4, 100.0) * 1.2
    light = np.array([0.05, 0, 0, 0])  # About three events of a weight near 1 should have failed.
    passed, variance = everything - light, squares - light**2
    found = run(pair(passed, everything, variance, variance, squares, scale=0.99), "calibrated")
    assert found.pvalue[0] > 0.01
    assert valid_rows(found).all()
