"""The goodness of fit: the p-value of q at its minimum, and that of each region's part of q.

A region's part is by how much q falls if that region is left out. That tests the region against
what the other regions and the auxiliary measurements predict for it. A region which alone fixes a
free normalisation loses a degree of freedom to it, and the part of a model's only region is q.

The p-value is the tail of a chi-square (``"asymptotic"``), that of the distribution which
`calibration` works out (``"calibrated"``), or a count of toys.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.fit.calibration import Calibration
from histagree.fit.likelihood import Likelihood, Point
from histagree.fit.minimisation import (
    Errors,
    Minimum,
    best_fit,
    minimise,
)
from histagree.fit.prediction import summed
from histagree.progress import progress_bar
from histagree.stats.least_squares import inverse_root
from histagree.stats.samples import Array, Mask
from histagree.stats.tails import chi2_log_pvalue, significance
from histagree.stats.toys import Method, Progress, Toys

_NOTHING = 1e-8
"""Fewer events than this are none."""
_TIE = 1e-5
"""Statistics that are this close are equal, as far as a fit can tell."""
_CHECKING_TOYS = (20, 200)
"""The fewest and the most toys that a rough calibration follows. A large model gets the fewest."""


class Goodness(NamedTuple):
    """The numbers of one fit.

    Those from `statistic` to `mean` have a value for the whole model, and then one for each region.

    Attributes:
        pvalue: NaN where the fit leaves nothing to test.
        mean: What the statistic is on average.
        used: The bins that hold events, or could.
        impossible: The bins that hold events, and can't.
        emptied: The bins whose prediction would be negative, if it could, and has no error.
        negative: The bins whose prediction is negative all the same. Then there is no likelihood.
        residuals: Each bin's signed root deviance over its standard deviation; NaN if unused.
        cells: The fitted events in each bin of each template.
        moved_by_toys: By how many standard deviations toys moved the calibration's `mean`.
        toys_are_biased: Whether those toys are as doubtful as the calibration.
    """

    statistic: Array
    dof: NDArray[np.int64]
    pvalue: Array
    pvalue_error: Array
    significance: Array
    mean: Array
    minimum: Minimum
    errors: Errors
    used: Mask
    impossible: Mask
    emptied: Mask
    negative: Mask
    residuals: Array
    cells: Array
    failed_toys: int
    moved_by_toys: float
    toys_are_biased: bool


def goodness_of_fit(likelihood: Likelihood, method: Method, progress: Progress) -> Goodness:
    """Fit, and test the whole model and each region."""
    minimum, errors = best_fit(likelihood)
    point, data = minimum.point, likelihood.data
    before = likelihood.at(likelihood.shared.start).prediction.base
    used = (data > 0) | (np.abs(before) > _NOTHING) | (np.abs(point.prediction.base) > _NOTHING)
    statistic = region_statistics(likelihood, minimum)
    dof = _degrees_of_freedom(likelihood, point, used)
    calibration = Calibration(likelihood, minimum)
    moved_by_toys = 0.0
    if method == "calibrated" and calibration.needs_toys and minimum.converged:
        moved_by_toys = follow_toys(calibration, likelihood, point)
    mean = calibration.cumulants[0]

    pvalue_error, failed_toys = np.zeros(len(dof)), 0
    if isinstance(method, Toys):
        pvalue, pvalue_error, failed_toys = count_toys(
            likelihood, point, statistic, toys=method, progress=progress
        )
        log_pvalue = np.log(pvalue)
    elif method == "calibrated":
        # Where q can only be 0, there is no distribution to match a curve to.
        excluded = (mean < _NOTHING) & (statistic > 1) & (dof > 0)
        log_pvalue = np.where(excluded, -np.inf, calibration.log_pvalues(statistic))
        log_pvalue[statistic < _TIE] = 0
    else:
        log_pvalue = chi2_log_pvalue(statistic, dof)
    # A bound can keep a free parameter from matching the data, which leaves something to test.
    testable = (dof > 0) | ((method != "asymptotic") & (mean > 1e-3) & (statistic > 1e-3))
    log_pvalue = np.where(testable, log_pvalue, np.nan)

    cells = likelihood.fitted_cells(point)
    expects_none = point.bins.expected < _NOTHING * np.sqrt(np.maximum(data, 1))
    # Without events t is 1, but for what the wall at ν = 0 bears.
    on_wall = (data == 0) & (point.bins.t < 0.999) & (likelihood.variance(point) < _NOTHING)
    # That wall is soft, so an empty bin may sink further into it.
    negative = summed(likelihood.layout.bin, cells, len(data)) < -np.where(data > 0, 1e-6, 1e-3)
    return Goodness(
        statistic=statistic,
        dof=dof,
        pvalue=np.exp(log_pvalue),
        pvalue_error=pvalue_error,
        significance=significance(log_pvalue),
        mean=mean,
        minimum=minimum,
        errors=errors,
        used=used,
        impossible=(data > 0) & expects_none,
        emptied=on_wall & used,
        negative=negative,
        residuals=_residuals(point, calibration.leverage, used),
        cells=cells,
        failed_toys=failed_toys,
        moved_by_toys=moved_by_toys,
        toys_are_biased=calibration.toys_are_biased,
    )


def _degrees_of_freedom(likelihood: Likelihood, point: Point, used: Mask) -> NDArray[np.int64]:
    """The bins, less the free parameters that they determine. A region has what it adds."""
    shared = likelihood.shared
    free = ~(shared.fixed | shared.normal | shared.poisson)
    rows = likelihood.jacobian(point)[:, free] / np.sqrt(1 + likelihood.variance(point))[:, None]

    def count(bins: Mask) -> int:
        return int(bins.sum() - inverse_root(rows[bins].T @ rows[bins]).shape[1])

    whole = count(used)
    layout = likelihood.layout
    parts = [whole - count(used & layout.outside(region)) for region in layout.regions]
    return np.array([whole, *parts])


def _residuals(point: Point, leverage: Array, used: Mask) -> Array:
    """The fit takes a share h of each bin's variance. A bin that it matches exactly gets 0."""
    root = -np.sign(point.bins.t) * np.sqrt(np.maximum(point.bins.deviance, 0))
    left = 1 - leverage
    return np.where(used, root * (left > 1e-4) / np.sqrt(np.maximum(left, 1e-4)), np.nan)


def region_statistics(likelihood: Likelihood, minimum: Minimum) -> Array:
    """q, and then the part of each region.

    The fit without a region is not made. Its gain is that of one Newton step from the whole fit.
    """
    point, regions, shared = minimum.point, likelihood.layout.regions, likelihood.shared
    if len(regions) == 1:
        return np.full(2, point.statistic)
    moving = ~shared.fixed & ~minimum.on_bound
    jacobian = likelihood.jacobian(point)[:, moving]
    errors = np.sqrt(likelihood.variance(point) + 1e-9)
    rows = jacobian / errors[:, None]
    # From here on, the parameters are in units in which the whole fit's information is 1.
    root = inverse_root(rows.T @ rows + np.diag(shared.information(point.theta)[moving]))
    rows, slopes = rows @ root, point.bins.t * errors
    whole_gradient = slopes @ rows + shared.slope(point.theta)[moving] @ root
    parts = [point.statistic]
    for region in regions:
        gradient = whole_gradient - slopes[region] @ rows[region]
        # The region holds a share of the information in some directions, and all of it in a few.
        _, singular, directions = np.linalg.svd(rows[region], full_matrices=False)
        left, along = 1 - singular**2, directions @ gradient
        gain = gradient @ gradient + along**2 @ (np.where(left > 1e-10, 1 / (left + 1e-30), 0) - 1)
        parts.append(min(point.bins.deviance[region].sum() + max(gain, 0), point.statistic))
    return np.array(parts)


class ToyCount(NamedTuple):
    """For q and for each region's part of it; and how many toys' fits failed."""

    pvalue: Array
    error: Array
    failed: int


def count_toys(
    likelihood: Likelihood, best: Point, observed: Array, *, toys: Toys, progress: Progress
) -> ToyCount:
    """Count the toys whose statistics reach `observed`."""
    beyond, failed = np.ones(len(observed)), 0  # The data count as one of the toys.
    for statistics, converged in _toy_statistics(likelihood, best, toys, progress):
        beyond += statistics >= observed - _TIE
        failed += not converged
    pvalue = beyond / (toys.n + 1)
    return ToyCount(pvalue, np.sqrt(pvalue * (1 - pvalue) / toys.n), failed)


def follow_toys(calibration: Calibration, likelihood: Likelihood, best: Point) -> float:
    """Hold a calibration to toys, which are always the same for one input. Give the shift in σ."""
    size = len(likelihood.data) * (len(likelihood.shared) + 10)
    toys = Toys(int(np.clip(10_000_000 // size, *_CHECKING_TOYS)), rng=0)
    with progress_bar(toys.n, "toys") as advance:
        fits = _toy_statistics(likelihood, best, toys, advance)
        statistics = [of_toy for of_toy, converged in fits if converged]
    return calibration.follow(np.array(statistics)) if len(statistics) > toys.n / 2 else 0.0


def _toy_statistics(
    likelihood: Likelihood, best: Point, toys: Toys, progress: Progress
) -> Iterator[tuple[Array, bool]]:
    """Draw toys from the fitted model, and give the statistics of each and whether it converged.

    The auxiliary measurements are drawn too, as with Combine's ``--toysFrequentist``.
    """
    rng = np.random.default_rng(toys.rng)
    for _ in range(toys.n):
        toy = likelihood.redrawn(best, rng)
        minimum = minimise(toy, best.theta)
        yield region_statistics(toy, minimum), minimum.converged
        progress(1)
