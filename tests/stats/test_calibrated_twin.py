"""The calibrated test does what its page of the manual says."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import ablation, study
from benchmarks.calibration.further import Several
from benchmarks.stacks import scenarios
from benchmarks.stacks import study as stack_study
from histagree.stats import kernels, weights
from histagree.stats.samples import Geometry, Samples
from tests.stats import plain_calibrated as plain
from tests.stats import plain_stacks
from tests.stats.random_pairs import with_any_background

PAIRS = [s for s in ablation.SCENARIOS.values() if s.bins <= 50 and not isinstance(s, Several)]


def drawn(scenario):
    """Few pairs come near the weak bins' condition, so its scenario has more of them."""
    return study.samples(scenario, 30 if scenario.name == "WW-thin-slope-given" else 2, null=False)


def assert_agree(samples):
    found, grid = kernels.run("chi2", samples, "calibrated"), plain.Grid(*samples.geometry[:2])
    for row in np.flatnonzero(~np.isnan(found.pvalue)):
        scale, shifts, per_bin = (
            None if a is None else a[row]
            for a in (samples.scale, samples.shifts, samples.per_bin_sigma)
        )
        sumw, sumw2 = ([a[row].tolist() for a in both] for both in (samples.sumw, samples.sumw2))
        scale = None if scale is None else scale.item()
        noise = None if samples.shift_noise is None else samples.shift_noise[row]
        options = scale, samples.ddof, shifts, per_bin, plain_stacks.of_row(samples, row), noise
        expected = plain.calibrated(sumw, sumw2, samples.weighting, grid, *options)
        for name in "scale", "statistic", "dof", "pvalue":
            assert getattr(found, name)[row] == pytest.approx(getattr(expected, name), 1e-9, 0), (
                name
            )
        np.testing.assert_allclose(found.residuals()[row], expected.residuals, 1e-9, 1e-9)
    assert not np.isnan(found.pvalue).all()


@pytest.mark.parametrize("scenario", PAIRS, ids=lambda scenario: scenario.name)
def test_on_the_scenarios(scenario):
    assert_agree(drawn(scenario))


@pytest.mark.parametrize("case", scenarios.other_forms(), ids=lambda case: case.name)
@pytest.mark.parametrize(("scale", "summed"), [(None, False), (1, False), (1, True)])
def test_on_stacks(case, scale, summed):
    for samples in stack_study.samples(case, case.draw(2), scale, summed=summed):
        assert_agree(samples)


@pytest.mark.parametrize("seed", range(48))
def test_on_any_axes_and_with_every_option(seed):
    rng = np.random.default_rng(seed)
    shape = [(20,), (2, 10), (5, 4)][seed % 3]
    weighting = ["UU", "UW", "WU", "WW"][seed % 4]
    geometry = Geometry(shape, tuple((rng.random(len(shape)) < 0.8).tolist()))
    samples = with_any_background(rng, weighting, geometry, height=rng.choice([3, 30, 300]), rows=2)
    samples, sumw = replace(samples, ddof=int(rng.integers(2))), samples.sumw
    if rng.random() < 0.6 or min(w.sum(axis=1).min() for w in sumw) < 20:
        samples = replace(samples, scale=rng.uniform(0.7, 1.4, (2, 1)))
    if rng.random() < 0.4:
        samples = replace(samples, shifts=rng.normal(0, 0.1, (2, 3, 20)) * sumw[1][:, None])
    if rng.random() < 0.4:
        samples = replace(samples, per_bin_sigma=0.1 * np.abs(sumw[1]))
    assert_agree(samples)
    if samples.shifts is not None:  # Noisy shifts, which can empty the thin bins.
        shifts = samples.shifts + rng.normal(0, 2, samples.shifts.shape)
        assert_agree(replace(samples, shifts=shifts, shift_noise=0.2 * np.abs(shifts)))


@pytest.mark.parametrize("weighting", ["UU", "UW"])
def test_on_counts_that_expect_next_to_nothing(weighting):
    few = np.array([[2.0, 0, 1, 0], [0, 0, 0, 3], [1, 0, 0, 0]])
    many = np.tile([60.0, 31, 12, 5], (3, 1))
    variance = many * (1 if weighting == "UU" else 0.4)
    geometry, scale = Geometry((4,), (True,)), np.full((3, 1), 1e-3)
    assert_agree(Samples((few, many), (few, variance), weighting, geometry, scale=scale))


WITHOUT_A_ROW_IN_THE_MANUAL = [
    ("", weights, "FAINT", 3, "less-to-nothing", "chi2"),
    ("", weights, "WEAK", 3, "less-wide", "chi2"),
    ("", weights, "CLEAR", np.inf, "less-wide", "chi2"),
]


@pytest.mark.parametrize(
    "switch", ablation.SWITCHES + WITHOUT_A_ROW_IN_THE_MANUAL, ids=lambda switch: switch[2]
)
def test_the_scenarios_above_fail_without_each_constant(switch):
    _, module, attribute, value, name, _ = switch

    def changes(scenario):
        before = kernels.run("chi2", drawn(scenario), "calibrated")
        with ablation.switched_off(module, attribute, value):
            after = kernels.run("chi2", drawn(scenario), "calibrated")
        numbers = [(outcome.statistic, outcome.pvalue) for outcome in (before, after)]
        return not np.allclose(*numbers, rtol=1e-6, atol=0, equal_nan=True)

    assert any(map(changes, sorted(PAIRS, key=lambda scenario: scenario.name != name)))
