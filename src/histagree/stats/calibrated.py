"""The calibrated chi-square test."""

from __future__ import annotations

import numpy as np

from histagree.stats import tails
from histagree.stats.null import Null
from histagree.stats.outcome import Finding, Outcome
from histagree.stats.samples import Array, Samples


class Calibrated(Outcome):
    def __init__(self, samples: Samples) -> None:
        self.null = null = Null(samples)
        self.scale = null.scale[:, 0]
        used = null.used.sum(axis=1)
        self.dof = used - (samples.scale is None) - samples.ddof
        with np.errstate(all="ignore"):
            self.statistic = np.nansum(self.contributions(), axis=1)
            h = null.share * (1 - null.share)
            q = null.events * h
            k2 = np.sum(2 + (1 - 6 * h) / q, axis=1, where=null.used) * self.dof / used
            k3 = 8 + 2 * (11 - 56 * h) / q + (1 - 30 * h + 120 * h * h) / q**2
            k3 = np.sum(k3, axis=1, where=null.used) * self.dof / used
            self.nu = 8 * k2**3 / k3**2
            self.x = np.maximum(
                self.nu + (self.statistic - self.dof) * np.sqrt(2 * self.nu / k2), 0
            )
            self.pvalue = np.where(self.dof > 0, tails.chi2_pvalue(self.x, self.nu), 1.0)

    def residuals(self) -> Array:
        with np.errstate(all="ignore"):
            null = self.null
            return np.where(null.used, null.difference / np.sqrt(null.variance), np.nan)

    def contributions(self) -> Array:
        return self.residuals() ** 2

    def log_pvalue(self) -> Array:
        return tails.chi2_log_pvalue(self.x, self.nu)

    def findings(self) -> list[Finding]:
        return []
