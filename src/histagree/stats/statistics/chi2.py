"""The chi-square test: which form of it serves which input."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.stats import measured
from histagree.stats.asymptotic.covariance import AsymptoticSystematic
from histagree.stats.asymptotic.pair import AsymptoticPair
from histagree.stats.asymptotic.several import AsymptoticSeveral
from histagree.stats.calibrated.partition import CalibratedSeveral
from histagree.stats.calibrated.two_samples import CalibratedPair
from histagree.stats.estimates import bin_by_bin as estimates
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Array, Samples
from histagree.stats.toys.simulated import Simulated
from histagree.stats.toys.simulation import simulate

if TYPE_CHECKING:
    from histagree.stats.toys import Method, Progress


def run(samples: Samples, method: Method, progress: Progress | None = None) -> Outcome:
    if samples.covariance is not None:
        return measured.run(samples, method)
    if "E" in samples.weighting:
        return estimates.run(samples, method, progress)
    if method == "asymptotic":
        return _asymptotic(samples)
    outcome = _calibrated(samples)
    if isinstance(method, str):
        return outcome
    return Simulated(outcome, *simulate(samples, _surprise, method, progress, if_exact=_pearson))


def _asymptotic(samples: Samples) -> Outcome:
    if len(samples.sumw) > 2:
        return AsymptoticSeveral(samples)
    return AsymptoticSystematic(samples) if samples.has_systematics else AsymptoticPair(samples)


def _calibrated(samples: Samples) -> Outcome:
    return CalibratedSeveral(samples) if len(samples.sumw) > 2 else CalibratedPair(samples)


def _pearson(samples: Samples) -> Array:
    return _asymptotic(replace(samples, shifts=None, tolerance=None)).statistic


def _surprise(samples: Samples) -> Array:
    """Its distribution hardly depends on the weights, which toys can only approximate."""
    return -_calibrated(samples).log_pvalue()
