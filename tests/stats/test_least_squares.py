"""Systematics, by every method, against the full covariance matrix."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import study
from benchmarks.calibration.further import FURTHER
from histagree.stats import kernels
from histagree.stats.least_squares import NuisanceFit, PseudoInverse
from histagree.stats.samples import Geometry, Samples
from histagree.stats.toys import Toys

BY_NAME = {scenario.name: scenario for scenario in FURTHER}
METHODS = ["asymptotic", "calibrated", Toys(200, rng=0)]
W1, W2 = np.array([[[130.0, 92, 61, 0, 22]], [[230.0, 180, 100, 0, 52]]])
SCALES = [None, np.array([[0.5]])]


def pair(scale, weighting="WW", factor=1, **systematics):
    sumw = W1 * factor, W2 * factor
    sumw2 = sumw[0], sumw[1] * np.array([0.1, 0.2, 0.3, 1, 0.4]) ** (weighting[1] == "W")
    return Samples(sumw, sumw2, weighting, Geometry((5,), (True,)), scale=scale, **systematics)


@pytest.mark.parametrize("count", [0, 2, 3000])
@pytest.mark.parametrize("fraction", [None, 0.08])
@pytest.mark.parametrize("scale", SCALES)
def test_the_asymptotic_form_is_generalised_least_squares(count, fraction, scale):
    shifts = np.random.default_rng(0).normal(0, 0.1, (1, count, 5)) * W2 / np.sqrt(max(count, 1))
    samples = pair(scale, shifts=shifts, per_bin_sigma=fraction and fraction * W2)
    outcome, used = kernels.run("chi2", samples, "asymptotic"), W2[0] > 0
    c = W1.sum() / W2.sum() if scale is None else 0.5
    moves = c * np.vstack([shifts[0], np.diag((fraction or 0) * W2[0])])[:, used]
    if scale is None:
        moves -= np.outer(moves.sum(axis=1), W2[0, used] / W2.sum())
    d, variance = (W1 - c * W2)[0, used], (W1 + c * c * samples.sumw2[1])[0, used]
    covariance = np.diag(variance) + moves.T @ moves
    solved = np.linalg.solve(covariance, d)
    assert outcome.statistic[0] == pytest.approx(d @ solved)
    assert np.nansum(outcome.contributions()) == pytest.approx(d @ solved)
    np.testing.assert_allclose(outcome.residuals()[0, used], d / np.sqrt(np.diag(covariance)))
    pulls, by_bin = outcome.pulls()
    np.testing.assert_allclose(pulls[0], moves[:count] @ solved)
    if fraction:
        np.testing.assert_allclose(by_bin[0], moves[count:] @ solved, atol=1e-12)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("count", [2, 3000])
def test_with_full_bins_the_calibrated_form_profiles_the_same_nuisances(scale, count):
    factor, rng = 1e6, np.random.default_rng(0)
    shifts = rng.normal(0, 0.1, (1, count, 5)) * np.sqrt(W2 * factor * 1e3 / count)
    samples = pair(scale, factor=factor, shifts=shifts, per_bin_sigma=np.sqrt(W2 * factor))
    first = samples.sumw[1] / 2 + rng.normal(0, 2, 5) * np.sqrt(W2 * factor)
    samples = replace(samples, sumw=(first, samples.sumw[1]), sumw2=(first, samples.sumw2[1]))
    used, outcome = W2[0] > 0, kernels.run("chi2", samples, "calibrated")
    moves = (
        np.vstack([shifts[0], np.diag(samples.per_bin_sigma[0]), W2 * 1e4 * (scale is None)]) / 2
    )
    covariance = np.diag((first + samples.sumw2[1] / 4)[0]) + moves.T @ moves
    d = (first - samples.sumw[1] / 2)[0, used]
    solved = np.linalg.solve(covariance[used][:, used], d)
    assert outcome.statistic[0] == pytest.approx(d @ solved, rel=0.002)
    assert np.nansum(outcome.contributions()) == pytest.approx(outcome.statistic[0])
    pulls = np.hstack(outcome.pulls())[0]
    np.testing.assert_allclose(pulls, moves[:-1, used] @ solved, atol=0.005)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("weighting", ["UU", "UW", "WW"])
@pytest.mark.parametrize(
    ("scale", "systematics"),
    [
        *((scale, {"shifts": np.zeros((1, 2, 5)), "per_bin_sigma": 0 * W2}) for scale in SCALES),
        (None, {"shifts": 0.3 * W2[None]}),
    ],
)
def test_what_moves_no_shape_changes_nothing(method, weighting, scale, systematics):
    plain = kernels.run("chi2", pair(scale, weighting), method)
    outcome = kernels.run("chi2", pair(scale, weighting, **systematics), method)
    np.testing.assert_allclose([outcome.statistic, outcome.pvalue], [plain.statistic, plain.pvalue])
    np.testing.assert_allclose(outcome.residuals(), plain.residuals())
    np.testing.assert_allclose(outcome.pulls()[0], 0)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_shift_that_explains_the_difference_is_pulled_and_clears_it(method):
    samples = pair(np.array([[0.4]]), "UW", factor=10)
    assert kernels.run("chi2", samples, method).pvalue[0] < 0.01
    samples = replace(samples, shifts=(samples.sumw[0] / 0.4 - samples.sumw[1])[None])
    outcome = kernels.run("chi2", samples, method)
    assert outcome.pvalue[0] > 0.8
    assert outcome.pulls()[0][0, 0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("name", ["UW-shifts", "UU-shifts-large"])
def test_residuals_have_unit_variance_with_random_nuisances(name):
    residuals = kernels.run("chi2", study.samples(BY_NAME[name], 1500), "calibrated").residuals()
    assert np.nanmean(residuals) == pytest.approx(0, abs=0.05)
    assert np.nanvar(residuals) == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("method", METHODS[:2])
def test_two_exact_predictions_are_compared_by_their_per_bin_error(method):
    second, zero = np.array([[130.0, 100, 50, 0, 20]]), np.zeros((1, 5))
    samples = replace(pair(np.ones((1, 1)), per_bin_sigma=0.1 * second), sumw2=(zero, zero))
    samples = replace(samples, sumw=(W1, second))
    assert kernels.run("chi2", samples, method).statistic[0] == pytest.approx(0.8**2 + 2.2**2 + 1)


@pytest.mark.parametrize("count", [0, 2, 30])
@pytest.mark.parametrize("redundant", [False, True])
def test_the_fit_is_that_of_the_whole_system_with_each_constraint_as_a_measurement(
    count, redundant
):
    rng, bins = np.random.default_rng(count), 8
    d, variance = rng.normal(size=bins), rng.uniform(0.1, 10, bins)
    shifts, free = rng.normal(size=(count, bins)), rng.normal(size=(2, bins)) * [[1], [100]]
    if redundant:
        free = np.vstack([free, np.zeros(bins), free[0] + 3 * free[1]])
    fit = NuisanceFit(d[None], variance[None], shifts[None], free=free[None])

    effects = np.vstack([shifts, free]).T
    system = np.vstack([effects / np.sqrt(variance)[:, None], np.eye(count, effects.shape[1])])
    inverse = np.linalg.pinv(system, 1e-12)
    best = inverse[:, :bins] @ (d / np.sqrt(variance))
    np.testing.assert_allclose(np.append(fit.pulls, fit.free_parameters()), best, atol=1e-8)
    np.testing.assert_allclose(fit.residuals()[0], d - effects @ best, atol=1e-8)
    (modes,), taken = fit.modes(), effects @ inverse
    np.testing.assert_allclose(modes.T @ modes, taken @ taken.T, atol=1e-8)
    assert fit.free_rank() == [2]


def test_the_pseudo_inverse_keeps_parameters_of_any_size():
    sizes, correlation = np.array([1e-12, 1, 1e12]), (np.eye(3) + 1) / 2
    root = PseudoInverse.of(correlation * np.outer(sizes, sizes)).root() * sizes[:, None]
    np.testing.assert_allclose(root @ root.T, np.linalg.inv(correlation))
