"""Tail probabilities that stay finite far out."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histagree.stats.samples import Array

SMALLEST_PVALUE = 1e-300
"""Below this a p-value may have underflowed, so only this bound is known."""


def chi2_pvalue(statistic: Array, dof: ArrayLike) -> Array:
    """The chance of a chi-square above `statistic`: 1 if there is no degree of freedom."""
    if not (isinstance(dof, float) and dof > 0):  # One number for all is usual, and quicker.
        dof = np.asarray(dof, np.float64)
        free = dof > 0
        if np.count_nonzero(free) < free.size:
            dof = np.where(free, dof, 1)
            statistic = np.where(free | np.isnan(statistic), statistic, 0)
    pvalue: Array = special.chdtrc(dof, statistic)
    return pvalue


def chi2_log_pvalue(statistic: Array, dof: ArrayLike) -> Array:
    """The logarithm of `chi2_pvalue`, finite where that underflows."""
    pvalue = chi2_pvalue(statistic, dof)
    far = (pvalue < 1e-290) & np.isfinite(statistic)
    with np.errstate(divide="ignore"):
        logarithm = np.log(pvalue)
    if far.any():
        a, x = np.broadcast_to(dof, far.shape)[far] / 2, statistic[far] / 2
        # Legendre's continued fraction for Γ(a, x) (DLMF 8.9.2), which out here converges at once.
        rest = np.zeros_like(x)
        for k in range(12, 0, -1):
            rest = k * (a - k) / (x - a + 2 * k + 1 + rest)
        logarithm[far] = a * np.log(x) - x - special.gammaln(a) - np.log(x - a + 1 + rest)
    return logarithm


def significance(log_pvalue: Array) -> Array:
    """The one-sided Z that has this tail probability."""
    z: Array = 0.0 - special.ndtri_exp(log_pvalue)
    return z


def matched(
    value: Array, k2: Array, k3: Array, least_stretch: Array | float = 0, least_dof: float = 0.5
) -> tuple[Array, Array]:
    """The value and the degrees of freedom ν of the chi-square that matches three cumulants.

    This is equation (18) of the manual's page on calibration. The variable has mean zero, variance
    `k2` and third cumulant `k3`, and is taken as θ (χ² − ν). With a ν much below `least_dof`, its
    likeliest value would count as unlikely.
    """
    k2 = np.maximum(k2, 1e-14)
    theta = np.maximum(k3 / (4 * k2), np.maximum(least_stretch, 1e-4 * np.sqrt(k2)))
    nu = np.maximum(k2 / (2 * theta**2), least_dof)
    constant = (k2 < 1e-12) & (np.abs(value) < 1e-6)
    return np.where(constant, 0, np.maximum(nu + value / theta, 0)), nu


def matched_deviance(statistic: Array, cumulants: Array) -> tuple[Array, Array]:
    """`matched` for a likelihood ratio, whose tail falls no faster than a plain chi-square's."""
    mean, k2, k3 = cumulants
    return matched(statistic - mean, k2, k3 * (k2 > 1e-9), least_stretch=1, least_dof=1)


def f_log_pvalue(statistic: Array, dof: Array | float, error_dof: Array) -> Array:
    """The log tail of a chi-square whose variances were estimated with `error_dof` degrees.

    That is Fisher's F for `statistic`/`dof`, and with one degree of freedom Student's t².
    """
    statistic, dof, nu = np.broadcast_arrays(statistic, dof, np.clip(error_dof, 1, 1e15))
    with np.errstate(all="ignore"):
        logarithm = np.log(special.fdtrc(dof, nu, statistic / dof))
    # Bartlett's form is accurate for many degrees, and finite however far out.
    smooth = (nu > 1e6) | (logarithm < -660)
    x, dof, nu = statistic[smooth], dof[smooth], nu[smooth]
    logarithm[smooth] = chi2_log_pvalue((nu + dof / 2 - 1) * np.log1p(x / nu), dof)
    return logarithm


def normal_square(log_pvalue: Array) -> Array:
    """The square of the normal deviate that has this two-sided tail."""
    return significance(log_pvalue - np.log(2)) ** 2
