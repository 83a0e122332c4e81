"""Which test serves histograms that share events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.errors import InputError
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.scan import Bump, Scanned
from histagree.stats.shared.chi2 import CalibratedShared, PlainShared
from histagree.stats.shared.relation import relations
from histagree.stats.shared.subset import Separated, separated

if TYPE_CHECKING:
    from histagree.stats.toys import Method

_UNLESS_SUBSET = "unless one histogram is a subset of the other"


def run(
    test: str | Bump, samples: Samples, method: Method, run_test: Callable[[Samples], Outcome]
) -> Outcome:
    """Run a test on rows that have a cross term.

    `run_test` is that test by that method. Of all tests, only the scan reads a cross term itself.
    Rows get the test for a subset only if all are subsets, so the caller puts together those
    with one relation.
    """
    found, scans = set(relations(samples)), isinstance(test, Bump) or test == "scan"
    if found == {"independent"}:
        return run_test(replace(samples, cross=None))
    if found in ({"subset"}, {"superset"}):
        return _of_subset(samples, int("superset" in found), run_test)
    if found == {"identical"}:  # Whatever the test, there is no difference to measure.
        return PlainShared(samples)
    _check(test, samples, method, scans=scans)
    if scans:
        return run_test(samples)
    return PlainShared(samples) if method == "asymptotic" else CalibratedShared(samples)


def _of_subset(samples: Samples, part: int, run_test: Callable[[Samples], Outcome]) -> Outcome:
    outcome = run_test(separated(samples, part))
    if not isinstance(outcome, Scanned):
        return Separated(outcome, samples, part)
    # Its windows then say how many events passed, and how many were expected to.
    outcome.samples, outcome.chi2 = samples, Separated(outcome.chi2, samples, part)
    outcome.scale = outcome.chi2.scale
    return outcome


def _check(test: str | Bump, samples: Samples, method: Method, *, scans: bool) -> None:
    if not scans and test != "chi2":
        raise InputError(
            f"test={test!r} can't allow for a cross term, {_UNLESS_SUBSET}. "
            "Use test='chi2' or test='scan'."
        )
    if not isinstance(method, str):
        raise InputError(
            f"Toys can't be drawn from a cross term, {_UNLESS_SUBSET}. Use method='calibrated'."
        )
    if samples.has_systematics:
        raise InputError(
            f"Systematics can't be combined with a cross term, {_UNLESS_SUBSET}. "
            "Leave them out: test='chi2' and test='scan' then work."
        )
