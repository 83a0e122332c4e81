"""The scan does what its page of the manual says, and needs each of its constants for that."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from scipy import stats

from benchmarks.calibration import study
from benchmarks.choosing.estimates import CASES as ESTIMATES
from benchmarks.power.ablation import SWITCHES
from benchmarks.stacks import scenarios
from benchmarks.stacks import study as stack_study
from histagree import Bump
from histagree.stats import kernels
from histagree.stats.estimates import mean_scores
from histagree.stats.samples import Geometry, Samples
from tests.stats import plain_calibrated as calibrated
from tests.stats import plain_stacks
from tests.stats.random_pairs import with_any_background
from tests.stats.scan import plain

GEOMETRIES = [
    Geometry((20,), (True,)),
    Geometry((20,), (True,), ((True, True),)),
    Geometry((4, 5), (True, True), ((False, False), (False, True))),
    Geometry((2, 10), (False, True)),
    Geometry((2, 2, 5), (True, True, True)),
]


def of_scenario(name):
    return study.samples(study.CHOSEN[name], 1, null=False)


def of_stack(case, scale):
    differing = case.distorted("tilt", np.linspace(1.5, 0.7, len(case.first[0].mean)))
    return next(stack_study.samples(case, differing.draw(1), scale))


def with_any_option(seed):
    rng = np.random.default_rng(seed)
    weighting = ["UU", "UW", "WU", "WW"][seed % 4]
    height = rng.choice([5, 30, 300])
    samples = with_any_background(rng, weighting, GEOMETRIES[seed % 5], height=height, rows=1)
    sumw = samples.sumw
    if rng.random() < 0.5 or min(w.sum() for w in sumw) < 20:
        samples = replace(samples, scale=rng.uniform(0.7, 1.4, (1, 1)))
    return with_any_systematics(samples, rng, 0.1 * np.abs(sumw[1]))


def with_noisy_shifts_and_a_free_part(seed):
    """The shifts can empty the thin bins."""
    samples, rng = with_any_option(seed), np.random.default_rng(seed)
    shifts = rng.normal(0, 2, (1, 2, 20)) + rng.normal(0, 0.1, (1, 2, 20)) * samples.sumw[1]
    part = samples.sumw[1] * np.linspace(0, 0.8, 20)
    return replace(samples, shifts=shifts, shift_noise=0.2 * np.abs(shifts), free_parts=part[None])


def with_any_systematics(samples, rng, size):
    if rng.random() < 0.4:
        samples = replace(samples, shifts=rng.normal(size=(1, 3, size.size)) * size[:, None])
    if rng.random() < 0.4:
        samples = replace(samples, per_bin_sigma=size)
    return samples


def expecting_next_to_nothing():
    few, many = np.array([[3.0, 0, 1, 0]]), np.array([[60.0, 31, 12, 5]])
    geometry = Geometry((4,), (True,))
    return Samples((few, many), (few, many), "UU", geometry, scale=np.full((1, 1), 1e-3))


def of_estimates(name, seed):
    rng = np.random.default_rng(seed)
    samples = ESTIMATES[name](1, rng)
    return with_any_systematics(samples, rng, np.sqrt(samples.sumw2[0] + samples.sumw2[1]))


def of_fitted_values(seed):
    rng = np.random.default_rng(seed)
    variances = rng.uniform(0.2, 2, (2, 1, 20))
    values = rng.normal(10, 1.3 * np.sqrt(variances))
    samples = Samples(tuple(values), tuple(variances), "EE", GEOMETRIES[seed % 5])
    return with_any_systematics(samples, rng, np.full((1, 20), 0.5))


def of_measurement():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(20, 30))
    covariance = (root @ root.T)[None]
    values = 50 + (root @ rng.normal(0, 1.4, 30))[None], np.full((1, 20), 50.0)
    variances = np.einsum("ijj->ij", covariance), np.ones((1, 20))
    return Samples(values, variances, "EE", GEOMETRIES[0], covariance=(covariance, None))


EVENTS = [
    *("paper-UU-200-200", "UU-big-reference", "UU-handful", "UU-2-bins"),
    *("UW-NLO-30", "WW-NLO-20", "UW-thin-process", "WW-slices", "UW-categories"),
    *("UW-exact", "UW-fixed-exact", "UW-fixed-NLO", "UW-subtracted", "less-both"),
    *("UW-shifts", "UW-shifts-free", "UW-shifts-NLO"),
]
MEANS_AND_EFFICIENCIES = (
    "Exponential, 5 and 1,000",
    "Normal, 5 and 5",
    "5 entries 3 times as wide as 50",
    "Efficiency 50%, 5 and 1,000",
    "Efficiency 99%, 100 and 100",
    "Turn-on, weighted",
)
SCANS = {
    **{name: partial(of_scenario, name) for name in EVENTS},
    **{f"any-{seed}": partial(with_any_option, seed) for seed in range(40)},
    **{f"noisy-{seed}": partial(with_noisy_shifts_and_a_free_part, seed) for seed in range(8)},
    **{name: partial(of_estimates, name, i) for i, name in enumerate(MEANS_AND_EFFICIENCIES)},
    **{f"fitted-{seed}": partial(of_fitted_values, seed) for seed in range(5)},
    **{
        case.name: partial(of_stack, case, (None, 1)[number % 2])
        for number, case in enumerate(scenarios.other_forms())
    },
    "measurement": of_measurement,
    "next-to-nothing": expecting_next_to_nothing,
}
BUMPS = {
    "UU-handful": Bump((1, 3), "both"),
    "UU-few-events": Bump(4, "both"),
    "UW-fixed-exact": Bump(),
    "UW-fixed-NLO": Bump((2, 4), "deficit"),
    "UW-shifts": Bump(3),
    "UW-NLO-30": Bump(28, "both"),
    "WW-NLO-20": Bump((1, 5), "both"),
}


def plain_bins(samples):
    """The twin's bins, and the chi-square's p-value and degrees of freedom."""
    grid = plain.Grid(*samples.geometry[:2])
    sumw, sumw2 = ([a[0] for a in both] for both in (samples.sumw, samples.sumw2))
    shifts, sigma = (None if a is None else a[0] for a in (samples.shifts, samples.per_bin_sigma))
    if not samples.holds_estimates:
        scale = None if samples.scale is None else samples.scale.item()
        given = [w.tolist() for w in sumw], [v.tolist() for v in sumw2], samples.weighting, grid
        noise, parts = (
            None if a is None else a[0] for a in (samples.shift_noise, samples.free_parts)
        )
        stacks = plain_stacks.of_row(samples, 0)
        chi2 = calibrated.calibrated(*given, scale, 0, shifts, sigma, stacks, noise)
        return (
            plain.of_events(*given, chi2.scale, scale is None, shifts, sigma, stacks, noise, parts),
            chi2.pvalue,
            chi2.dof,
        )

    # The chi-square of estimates has no twin, so the package's is taken.
    chi2, d = kernels.run("chi2", samples, "calibrated"), sumw[0] - sumw[1]
    systematics = {"shifts": shifts, "sigma": sigma}
    if samples.covariance is not None:
        bins = plain.of_measurement(d, samples.covariance[0][0] + np.diag(sumw2[1]))
    elif samples.entries is None:
        bins = plain.of_fitted_values(d, sumw2[0] + sumw2[1], **systematics)
    elif samples.proportions:
        bins = plain.of_efficiencies(sumw, [n[0] for n in samples.entries], **systematics)
    else:
        with np.errstate(all="ignore"):
            scores = mean_scores(*chi2.estimates)
        entries = [n[0] for n in samples.entries]
        common = np.broadcast_to(scores.common, scores.square.shape)[0]
        bins = plain.of_means(d, sumw2, entries, scores.square[0], common, **systematics)
    return bins, chi2.pvalue[0], chi2.dof[0]


@cache
def plain_scan(name):
    samples = SCANS[name]()
    shape, ordered, flow = samples.geometry
    bins, chi2_pvalue, dof = plain_bins(samples)
    counts = samples.scale is not None and "U" in samples.weighting
    flow = flow or [(False, False)] * len(shape)
    return (
        samples,
        bins,
        plain.scan(bins, plain.Grid(shape, ordered), flow, chi2_pvalue, dof, counts),
    )


@cache
def plain_bump(name):
    samples, bump = of_scenario(name), BUMPS[name]
    binomial = name.startswith("UU") or name.endswith("exact")
    signs = {"excess": [1], "deficit": [-1], "both": [1, -1]}[bump.side]
    return samples, plain.bump_hunt(plain_bins(samples)[0], bump.widths, signs, binomial)


def assert_scans_agree(name):
    samples, _, expected = plain_scan(name)
    fast = kernels.run("scan", samples, "calibrated")
    assert (fast.statistic[0], fast.pvalue[0]) == pytest.approx(expected, rel=1e-7, abs=0)


def assert_bumps_agree(name):
    samples, (interval, local, overall) = plain_bump(name)
    fast = kernels.run(BUMPS[name], samples, "calibrated")
    assert fast.windows(0)[0].box == (interval,)
    assert np.exp(-fast.statistic[0]) == pytest.approx(local, rel=1e-7, abs=0)
    assert fast.pvalue[0] == pytest.approx(overall, rel=1e-7, abs=0)


@pytest.mark.parametrize("name", SCANS)
def test_the_scan(name):
    assert_scans_agree(name)


@pytest.mark.parametrize("name", BUMPS)
def test_the_bump_hunt(name):
    assert_bumps_agree(name)


def test_each_listed_window_has_the_local_pvalue_of_its_bins():
    listed = 0
    for name in SCANS:
        samples, bins, _ = plain_scan(name)
        grid = plain.Grid(*samples.geometry[:2])
        for region in kernels.run("scan", samples, "calibrated").windows(0):
            expected = plain.Window(bins, plain.box(grid, region.box)).pvalue()
            assert np.exp(region.log_local_pvalue) == pytest.approx(expected, rel=1e-7, abs=0)
            listed += 1
    assert listed > 20


def test_ordinary_windows_have_their_normal_pvalue_to_half_a_percent():
    z = np.linspace(0, 2, 41)
    np.testing.assert_allclose([plain.ordinary_pvalue(x) for x in z], 2 * stats.norm.sf(z), 0.005)


@pytest.mark.parametrize("switch", SWITCHES, ids=lambda switch: switch.name)
def test_the_twin_notices_each_switch_of_the_ablation(switch):
    names, twin, check = SCANS, plain_scan, assert_scans_agree
    if isinstance(switch.test, Bump):
        names, twin, check = BUMPS, plain_bump, assert_bumps_agree
    for name in names:
        twin(name)  # It is worked out with nothing switched off.
    with switch.off(), pytest.raises(AssertionError):
        list(map(check, names))
