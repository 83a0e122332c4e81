"""Tail probabilities that stay finite far out."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from histagree.stats.samples import Array


def chi2_pvalue(statistic: Array, dof: ArrayLike) -> Array:
    """The chance of a chi-square above `statistic`: 1 if there is no degree of freedom."""
    dof = np.asarray(dof, np.float64)
    if dof.size and not dof.item(dof.argmin()) > 0:
        free = dof > 0
        dof, statistic = np.where(free, dof, 1), np.where(free | np.isnan(statistic), statistic, 0)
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


def matched(value: Array, k2: Array, k3: Array) -> tuple[Array, Array]:
    """The value and degrees of freedom of a chi-square, for a variable with these cumulants.

    The variable has mean zero, and the chi-square is shifted and stretched to match it. It keeps
    half a degree of freedom at least: with less, the likeliest value would count as unlikely.
    """
    k2 = np.maximum(k2, 1e-14)
    stretch = np.maximum(k3 / (4 * k2), 1e-4 * np.sqrt(k2))
    dof = np.maximum(k2 / (2 * stretch**2), 0.5)
    constant = (k2 < 1e-12) & (np.abs(value) < 1e-6)
    return np.where(constant, 0, np.maximum(dof + value / stretch, 0)), dof
