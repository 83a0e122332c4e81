"""Which code serves which test of which kind of input, and what each refuses.

`TABLE` is the one place that chooses. To add a test or a kind of input, write its `Outcome` and
give it a cell in each row. A test makes the table in `docs/reference/options.md` from `refusal`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.limits import too_many_correlated
from histagree.messages import option
from histagree.progress import progress_bar
from histagree.stats.asymptotic import AsymptoticSeveral, asymptotic_pair
from histagree.stats.calibrated import CalibratedPair, CalibratedSeveral
from histagree.stats.clustered import Clustered
from histagree.stats.cumulative import AndersonDarling, KolmogorovSmirnov
from histagree.stats.estimates import Estimates, simulate_estimates
from histagree.stats.likelihood_ratio import LikelihoodRatio, SplitTest
from histagree.stats.measurements import Correlated
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Array, Kind, Samples
from histagree.stats.scan import excess
from histagree.stats.scan.bump_hunt import Bump, BumpHunt
from histagree.stats.scan.every_scale import Scan
from histagree.stats.scan.local import Excess
from histagree.stats.scan.outcome import Scanned
from histagree.stats.shared.chi2 import CalibratedShared, PlainShared
from histagree.stats.shared.subset import Separated, relations, separated
from histagree.stats.tolerance import ChiSquareBeyond, Tolerance, Tolerated
from histagree.stats.toys import Method, Progress, Simulated, Toys, simulate

TESTS = ("chi2", "lr", "ks", "ad", "scan")
SLOW_SCAN = 500
"""With more correlated bins, a scan may take long enough for a progress bar."""


def run(
    test: str | Bump,
    samples: Samples,
    method: Method,
    progress: Progress | None = None,
    tolerance: Tolerance | None = None,
) -> Outcome:
    """Run a test on every row, of all of the difference or of what lies beyond a tolerance.

    Raises:
        InputError: If the test can't take these samples by this method.
    """
    if tolerance is not None:
        return _run_beyond(tolerance, test, samples, method)
    kind = samples.kind
    if kind is Kind.SHARED:
        # Rows get a simpler test only if it serves all, so callers group them by their relation.
        relation = set(relations(samples))
        if relation == {"independent"}:
            return run(test, replace(samples, cross=None), method, progress)
        if relation in ({"subset"}, {"superset"}):
            part = 0 if relation == {"subset"} else 1
            return _as_given(run(test, separated(samples, part), method, progress), samples, part)
        if relation == {"identical"}:  # Whatever the test, there is no difference to measure.
            return PlainShared(samples)

    name = test if isinstance(test, str) else "scan"
    reason = refusal(name, samples, method)
    if reason:
        raise InputError(reason)
    kernel = TABLE[kind][name].kernel
    assert kernel is not None  # A cell without one refuses everything.
    if isinstance(test, str):
        return kernel(samples, method, progress)
    return kernel(samples, method, progress, bump=test)


def _run_beyond(
    tolerance: Tolerance, test: str | Bump, samples: Samples, method: Method
) -> Outcome:
    """The usual kernels, on histograms that were moved together as far as is tolerated."""
    reason = refusal_of_tolerance(test, method)
    if len(samples.sumw) > 2:
        reason = "A tolerance holds between two histograms. Take them in pairs, or give none."
    if reason:
        raise InputError(reason)
    relation = set(relations(samples)) if samples.kind is Kind.SHARED else set()
    if relation == {"independent"}:
        samples = replace(samples, cross=None)
    part = 0 if relation == {"subset"} else 1 if relation == {"superset"} else None
    plain = run("chi2", samples, method)

    def run_on(name: str, moved: Samples, **more: Any) -> Outcome:
        reason = refusal(name, moved, method)
        if reason:
            raise InputError(reason)
        kernel = TABLE[moved.kind][name].kernel
        assert kernel is not None  # Every kind of pair has both tests.
        return kernel(moved, method, None, **more)

    with np.errstate(all="ignore"):
        fit = Tolerated(samples, tolerance, plain.scale[:, None], part)
        chi2_of = partial(run_on, "chi2")
        if test == "chi2":
            return ChiSquareBeyond(plain, fit, chi2_of(fit.moved), chi2_of)
        scan = run_on("scan", fit.moved, room=fit.room)
        assert isinstance(scan, Scanned)
        return scan.restated(ChiSquareBeyond(plain, fit, scan.chi2, chi2_of))


def refusal_of_tolerance(test: str | Bump, method: Method) -> str | None:
    """Why a test or a method can't take a tolerance, with the cure. `None` if it can."""
    cure = f"or leave out {option('rtol')} and {option('atol')}"
    if test not in ("chi2", "scan"):
        name = option("test", test) if isinstance(test, str) else "A Bump"
        return (
            f"{name} can't take a tolerance. "
            f"Use {option('test', 'scan')} or {option('test', 'chi2')}, {cure}."
        )
    if isinstance(method, Toys):
        return (
            "Toys can't take a tolerance, which leaves open what they should be drawn from. "
            f"Use {option('method', 'calibrated')}, {cure}."
        )
    return None


def refusal(test: str, samples: Samples, method: Method) -> str | None:
    """Why a test can't take these samples by this method, with the cure. `None` if it can."""
    for limit in TABLE[samples.kind][test].limits:
        reason = limit(test, samples, method)
        if reason:
            return reason
    correlated = _correlated_bins(samples)
    return too_many_correlated(correlated, scan=test == "scan") if correlated else None


def _correlated_bins(samples: Samples) -> int:
    """The rows of the largest full matrix that a test must invert."""
    bins: int = samples.sumw[0].shape[1]
    if samples.covariance is not None or (samples.cross is not None and samples.cross.ndim > 2):
        return bins
    return 0 if samples.shifts is None else min(bins, samples.shifts.shape[1])


def _as_given(outcome: Outcome, samples: Samples, part: int) -> Outcome:
    """Restate the test of a subset against the rest, as one of the subset against all events."""
    if isinstance(outcome, Simulated):
        restated = _as_given(outcome.outcome, samples, part)
        return Simulated(restated, outcome.pvalue, outcome.pvalue_error())
    if isinstance(outcome, Scanned):
        return outcome.restated(Separated(outcome.chi2, samples, part))
    return Separated(outcome, samples, part)


# Kernels: each turns a method into an outcome.


class ChiSquares(NamedTuple):
    """The chi-square test of one kind of input, by the two methods that need no toys."""

    asymptotic: Callable[[Samples], Outcome]
    calibrated: Callable[[Samples], Outcome]

    def by(self, method: Method) -> Callable[[Samples], Outcome]:
        """Toys report the calibrated statistic."""
        return self.asymptotic if method == "asymptotic" else self.calibrated


def _chi2(forms: ChiSquares, samples: Samples, method: Method, _: Progress | None) -> Outcome:
    return forms.by(method)(samples)


def _chi2_of_events(
    forms: ChiSquares, samples: Samples, method: Method, progress: Progress | None
) -> Outcome:
    outcome = forms.by(method)(samples)
    if not isinstance(method, Toys):
        return outcome

    def surprise(toys: Samples) -> Array:
        """Its distribution hardly depends on the weights, which toys can only approximate."""
        return -forms.calibrated(toys).log_pvalue()

    def pearson(toys: Samples) -> Array:
        return forms.asymptotic(replace(toys, shifts=None, per_bin_sigma=None)).statistic

    return Simulated(outcome, *simulate(samples, surprise, method, progress, if_exact=pearson))


def _chi2_of_estimates(samples: Samples, method: Method, progress: Progress | None) -> Outcome:
    outcome = Estimates(samples, calibrated=method != "asymptotic")
    if not isinstance(method, Toys):
        return outcome
    return Simulated(outcome, *simulate_estimates(outcome, method, progress))


def _split_test(
    test: type[SplitTest],
    forms: ChiSquares,
    samples: Samples,
    method: Method,
    progress: Progress | None,
) -> Outcome:
    tested = partial(test, calibrated=method != "asymptotic", chi2_of=forms.by(method))
    outcome = tested(samples)
    if not isinstance(method, Toys):
        return outcome

    def pivot(toys: Samples) -> Array:
        return tested(toys).pivot()

    def rank(toys: Samples) -> Array:
        return tested(toys).rank()

    return Simulated(outcome, *simulate(samples, pivot, method, progress, if_exact=rank))


def _scan(
    chi2_of: Callable[[Samples], Outcome],
    excess_of: Callable[[Any], Excess],
    samples: Samples,
    method: Method,
    progress: Progress | None,
    bump: Bump | None = None,
    room: Array | None = None,
) -> Outcome:
    """A scan starts from the calibrated chi-square. It has no asymptotic form of its own."""

    def scanned(rows: Samples, advance: Progress = lambda _: None) -> Scanned:
        chi2 = chi2_of(rows)
        advance(1)
        with np.errstate(all="ignore"):
            bins = excess_of(chi2)
            if room is not None:
                bins = bins.with_room(room)
        advance(1)
        return Scan(rows, chi2, bins) if bump is None else BumpHunt(rows, chi2, bins, bump)

    def statistic(toys: Samples) -> Array:
        return scanned(toys).statistic

    with progress_bar(
        3, "steps of the scan", wanted=_correlated_bins(samples) > SLOW_SCAN
    ) as advance:
        outcome = scanned(samples, advance)
    if not isinstance(method, Toys):
        return outcome
    if isinstance(outcome.chi2, Estimates):
        return Simulated(outcome, *simulate_estimates(outcome.chi2, method, progress, statistic))
    return Simulated(outcome, *simulate(samples, statistic, method, progress))


# Limits: each gives the reason for a refusal, or None.

_UNLESS_SUBSET = "unless one histogram is a subset of the other"


def _not_estimates(test: str, samples: Samples, method: Method) -> str:
    return (
        f"{option('test', test)} compares events, not estimates such as profiles and "
        f"efficiencies. Use {option('test', 'chi2')}."
    )


def _not_shared(test: str, samples: Samples, method: Method) -> str:
    return (
        f"{option('test', test)} can't allow for a cross term, {_UNLESS_SUBSET}. "
        f"Use {option('test', 'chi2')} or {option('test', 'scan')}."
    )


def _not_clustered(test: str, samples: Samples, method: Method) -> str:
    return (
        f"{option('test', test)} can't allow for events with several entries. "
        f"Use {option('test', 'chi2')} or {option('test', 'scan')}."
    )


def _clustered_limits(test: str, samples: Samples, method: Method) -> str | None:
    if len(samples.sumw) > 2:
        return "Histograms with several entries from an event are compared in pairs. Give two."
    if isinstance(method, Toys):
        return (
            "Toys can't be drawn for events with several entries. "
            f"Use {option('method', 'calibrated')}."
        )
    return None


def _cumulative_limits(test: str, samples: Samples, method: Method) -> str | None:
    dimensions = len(samples.geometry.shape)
    cure = f"{option('test', 'chi2')} or {option('test', 'lr')}"
    if len(samples.sumw) > 2:
        return f"{option('test', test)} compares two histograms. Take them in pairs, or use {cure}."
    if samples.has_systematics:
        problem = "can't allow for systematics. Use"
    elif dimensions > 1:
        problem = f"needs one axis, not {dimensions}. Project the histograms, or use"
    elif not samples.geometry.ordered[0]:
        problem = "needs an ordered axis, which categories are not. Use"
    elif samples.ddof:
        problem = "can't allow for fitted parameters. Leave out ddof, or use"
    else:
        return None
    return f"{option('test', test)} {problem} {option('test', 'scan')}, {cure}."


def _scan_limits(test: str, samples: Samples, method: Method) -> str | None:
    if len(samples.sumw) > 2:
        return (
            f"A scan compares two histograms. Take them in pairs, or use {option('test', 'chi2')}."
        )
    return None


def _estimate_limits(test: str, samples: Samples, method: Method) -> str | None:
    if len(samples.sumw) > 2:
        scaled = samples.scale is not None and (samples.scale != 1).any()
        if samples.has_systematics or (scaled and samples.proportions):
            return (
                "More than two estimates can't take systematics, nor efficiencies a scale. "
                "Compare them in pairs."
            )
    if isinstance(method, Toys) and (samples.has_systematics or samples.ddof):
        return (
            "Toys of estimates can't allow for systematics or ddof. "
            f"Use {option('method', 'calibrated')}."
        )
    return None


def _covariance_limits(test: str, samples: Samples, method: Method) -> str | None:
    if len(samples.sumw) > 2:
        return "Measurements with a covariance are compared in pairs. Give two."
    if isinstance(method, Toys):
        return (
            "With a covariance the errors are normal, so toys would add nothing. "
            f"Use {option('method', 'calibrated')}."
        )
    return None


def _cross_term_limits(test: str, samples: Samples, method: Method) -> str | None:
    if isinstance(method, Toys):
        return (
            f"Toys can't be drawn from a cross term, {_UNLESS_SUBSET}. "
            f"Use {option('method', 'calibrated')}."
        )
    if samples.has_systematics:
        return (
            f"Systematics can't be combined with a cross term, {_UNLESS_SUBSET}. "
            "Leave them out: the chi-square and the scan then work."
        )
    return None


# The table.


class Cell(NamedTuple):
    """What runs, unless one of the limits gives a reason why not. They are asked in order."""

    kernel: Callable[..., Outcome] | None
    limits: tuple[Callable[[str, Samples, Method], str | None], ...] = ()


_PAIR = ChiSquares(asymptotic_pair, CalibratedPair)
_SEVERAL = ChiSquares(AsymptoticSeveral, CalibratedSeveral)
_SHARED = ChiSquares(PlainShared, CalibratedShared)
_COVARIANCE = ChiSquares(
    partial(Correlated, calibrated=False), partial(Correlated, calibrated=True)
)

_ESTIMATES = {
    "chi2": Cell(_chi2_of_estimates, (_estimate_limits,)),
    "lr": Cell(None, (_not_estimates,)),
    "ks": Cell(None, (_not_estimates,)),
    "ad": Cell(None, (_not_estimates,)),
    "scan": Cell(
        partial(_scan, partial(Estimates, calibrated=True), excess.of_estimates),
        (_scan_limits, _estimate_limits),
    ),
}

TABLE: dict[Kind, dict[str, Cell]] = {
    Kind.EVENTS: {
        "chi2": Cell(partial(_chi2_of_events, _PAIR)),
        "lr": Cell(partial(_split_test, LikelihoodRatio, _PAIR)),
        "ks": Cell(partial(_split_test, KolmogorovSmirnov, _PAIR), (_cumulative_limits,)),
        "ad": Cell(partial(_split_test, AndersonDarling, _PAIR), (_cumulative_limits,)),
        "scan": Cell(partial(_scan, CalibratedPair, excess.of_events)),
    },
    Kind.SEVERAL: {
        "chi2": Cell(partial(_chi2_of_events, _SEVERAL)),
        "lr": Cell(partial(_split_test, LikelihoodRatio, _SEVERAL)),
        "ks": Cell(None, (_cumulative_limits,)),
        "ad": Cell(None, (_cumulative_limits,)),
        "scan": Cell(None, (_scan_limits,)),
    },
    Kind.SHARED: {
        "chi2": Cell(partial(_chi2, _SHARED), (_cross_term_limits,)),
        "lr": Cell(None, (_not_shared,)),
        "ks": Cell(None, (_not_shared,)),
        "ad": Cell(None, (_not_shared,)),
        "scan": Cell(
            partial(_scan, CalibratedShared, excess.of_shared_events), (_cross_term_limits,)
        ),
    },
    Kind.CLUSTERED: {
        "chi2": Cell(partial(_chi2, ChiSquares(Clustered, Clustered)), (_clustered_limits,)),
        "lr": Cell(None, (_not_clustered,)),
        "ks": Cell(None, (_not_clustered,)),
        "ad": Cell(None, (_not_clustered,)),
        "scan": Cell(partial(_scan, Clustered, excess.of_clustered_events), (_clustered_limits,)),
    },
    Kind.MEANS: _ESTIMATES,
    Kind.EFFICIENCIES: _ESTIMATES,
    Kind.MEASUREMENTS: {
        "chi2": Cell(partial(_chi2, _COVARIANCE), (_covariance_limits,)),
        "lr": Cell(None, (_not_estimates,)),
        "ks": Cell(None, (_not_estimates,)),
        "ad": Cell(None, (_not_estimates,)),
        "scan": Cell(
            partial(_scan, _COVARIANCE.calibrated, excess.of_measurement),
            (_scan_limits, _covariance_limits),
        ),
    },
}
