"""The scan: one test that looks at every scale, and says where. `docs/scan.md` derives it.

Each kind of input (`events`, `estimates`, `correlated`) describes its bins by an `Excess`, which
gives a window its `local` p-value. The rest doesn't know the kinds: the `boxes`, the `evidence`
that they hold, the `trends`, their `harmonic` mean, and the `search` for those that stand out.
`scales` puts these together for ``test="scan"``, and `hunt` for a `Bump`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.calibrated import CalibratedPair
from histagree.stats.estimates import Estimates, simulate_estimates
from histagree.stats.measurements import Correlated
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Array, Samples
from histagree.stats.scan import correlated, estimates, events
from histagree.stats.scan.base import Scanned
from histagree.stats.scan.bump import Bump
from histagree.stats.scan.hunt import Hunt
from histagree.stats.scan.local import Excess
from histagree.stats.scan.scales import Scan
from histagree.stats.shared import excess as shared
from histagree.stats.shared.chi2 import CalibratedShared
from histagree.stats.toys import simulate

if TYPE_CHECKING:
    from histagree.stats.toys import Method, Progress

__all__ = ["Bump", "Scanned", "run"]


def run(
    samples: Samples,
    method: Method,
    progress: Progress | None = None,
    bump: Bump | None = None,
    *,
    chi2_of: Callable[[Samples], Outcome],
) -> Scanned:
    """Scan every row. There is no published form, so only toys make a difference."""
    outcome = _scanned(samples, bump, chi2_of)
    if not isinstance(method, str):

        def rank(toys: Samples) -> Array:
            return _scanned(toys, bump, chi2_of).statistic

        if isinstance(outcome.chi2, Estimates):
            outcome.simulated(*simulate_estimates(outcome.chi2, method, progress, rank))
        else:
            outcome.simulated(*simulate(samples, rank, method, progress))
    return outcome


def _scanned(samples: Samples, bump: Bump | None, chi2_of: Callable[[Samples], Outcome]) -> Scanned:
    scatter = chi2_of(samples)
    with np.errstate(all="ignore"):
        excess = _excess(scatter)
    return Scan(samples, scatter, excess) if bump is None else Hunt(samples, scatter, excess, bump)


def _excess(scatter: Outcome) -> Excess:
    """Each kind of input has its own calibrated chi-square, and its own `Excess`."""
    if isinstance(scatter, CalibratedPair):
        return events.excess(scatter.null)
    if isinstance(scatter, CalibratedShared):
        return shared.excess(scatter)
    if isinstance(scatter, Correlated):
        return correlated.excess(scatter)
    if isinstance(scatter, Estimates):
        return estimates.excess(scatter)
    raise InputError(f"A scan can't compare these histograms. Use {option('test', 'chi2')}.")
