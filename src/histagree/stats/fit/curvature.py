"""What a prediction that bends in its nuisances adds to the mean of q: a Bartlett correction.

Systematics whose up and down both raise a bin add up, where a linear model has them cancel. Let
column k of X be the mean shift that nuisance k leaves within its error, in standard deviations,
less the part that the fit takes up. With ρ their correlations, R = ρ∘ρ, G = X·R·Xᵀ and μ = X·1,

    δ = tr[(1 + 4G)⁻¹·(μ·μᵀ − 2G)].

The residuals are off centre by μ, and scatter by a further 2G. But the fit finds slopes of mean
square 4G there, with which it follows them. To first order δ = |μ|² − 2 tr G.
"""

from __future__ import annotations

import numpy as np

from histagree.stats.fit.likelihood import Likelihood, Point
from histagree.stats.fit.prediction import Prediction
from histagree.stats.samples import Array, Mask

_REACH = np.sqrt(np.pi / 2)
"""A second difference over this many errors gives the mean of θ², and that of |θ| too."""


class Curvature:
    """That of the `bent` parameters, whose covariance after the fit is given."""

    def __init__(
        self, likelihood: Likelihood, point: Point, bent: Mask, covariance: Array, spread: Array
    ) -> None:
        errors = np.sqrt(np.diag(covariance))
        self._overlap = (covariance / np.outer(errors, errors)) ** 2
        self._shifts = np.empty((len(spread), len(errors)))
        # A pull that the data hardly constrain comes from the very residuals that are judged, so
        # the bend is taken nearer to the measurement, by its share of the information.
        shared, centre = likelihood.shared, point.theta.copy()
        centre[bent] += (shared.measured - centre)[bent] * (errors / shared.width[bent]) ** 2
        middle = Prediction(likelihood.layout, centre).base
        for column, (place, error) in enumerate(zip(np.flatnonzero(bent), errors, strict=True)):
            step = _REACH * error * (np.arange(len(bent)) == place)
            up, down = (Prediction(likelihood.layout, centre + x).base for x in (step, -step))
            self._shifts[:, column] = spread * ((up + down) / 2 - middle) / _REACH**2

    def excess(self, used: Mask, fitted: Array) -> float:
        """δ for some of the bins. The columns of `fitted` span what the fit takes up in them."""
        shifts = self._shifts * used[:, None]
        taken = fitted.T @ shifts
        gram, overlap = shifts.T @ shifts - taken.T @ taken, self._overlap
        damped = np.linalg.solve(np.eye(len(gram)) + 4 * overlap @ gram, 1 - 2 * overlap)
        return float((gram * damped).sum())
