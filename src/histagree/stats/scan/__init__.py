"""The scan: one test that looks at every scale, and says where. `docs/scan.md` derives it.

Each kind of input (`events`, `estimates`, `correlated`) describes its bins by an `Excess`, which
gives a window its `local` p-value. The rest doesn't know the kinds: the `boxes`, the `evidence`
that they hold, the `trends`, their `harmonic` mean, and the `search` for those that stand out.
`scales` puts these together for ``test="scan"``, and `hunt` for a `Bump`.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.arrays import Result, tested
from histagree.stats.calibrated.two_samples import CalibratedPair
from histagree.stats.estimates.bin_by_bin import Estimates, simulate_estimates
from histagree.stats.measured import Correlated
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
from histagree.stats.statistics import chi2
from histagree.stats.toys.simulation import simulate

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from histagree.stats.toys import Method, Progress

__all__ = ["Bump", "Scanned", "run", "scan_test"]


def run(
    samples: Samples, method: Method, progress: Progress | None = None, bump: Bump | None = None
) -> Scanned:
    """Scan every row. There is no published form, so only toys make a difference."""
    if len(samples.sumw) > 2:
        raise InputError(
            f"A scan compares two histograms. Take them in pairs, or use {option('test', 'chi2')}."
        )
    outcome = _scanned(samples, bump)
    if not isinstance(method, str):

        def rank(toys: Samples) -> Array:
            return _scanned(toys, bump).statistic

        if isinstance(outcome.chi2, Estimates):
            outcome.simulated(*simulate_estimates(outcome.chi2, method, progress, rank))
        else:
            outcome.simulated(*simulate(samples, rank, method, progress))
    return outcome


def scan_test(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None = None,
    *,
    weighting: str,
    method: Method = "calibrated",
    scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    ordered: bool | Sequence[bool] = True,
    ddof: int = 0,
    progress: Progress | None = None,
    bump: Bump | None = None,
) -> Result:
    """The scan of two histograms, given as arrays. It never warns.

    The arguments are those of `chi2_test`, and a `Bump` makes it a search for one. The methods
    ``"asymptotic"`` and ``"calibrated"`` are the same here.

    Examples:
        >>> flat, bumpy = [100] * 50, [100] * 20 + [150] * 4 + [100] * 26
        >>> bool(scan_test([bumpy, flat], weighting="UU").pvalue < 0.001)
        True
    """
    options = weighting, method, scale, mask, shape, ordered, ddof, progress
    return tested(partial(run, bump=bump), sumw, sumw2, *options)


def _scanned(samples: Samples, bump: Bump | None) -> Scanned:
    scatter = (
        chi2.run(samples, "calibrated") if samples.cross is None else CalibratedShared(samples)
    )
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
