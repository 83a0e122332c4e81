"""Which test serves histograms that share events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.errors import InputError
from histagree.messages import option
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.scan import Scanned
from histagree.stats.shared.chi2 import CalibratedShared, PlainShared
from histagree.stats.shared.relation import relations
from histagree.stats.shared.subset import Separated, separated

if TYPE_CHECKING:
    from histagree.stats.toys import Method

_UNLESS_SUBSET = "unless one histogram is a subset of the other"


def run(
    test: str, samples: Samples, method: Method, run_test: Callable[[Samples], Outcome]
) -> Outcome:
    """Run a test on rows that have a cross term.

    `run_test` is that test by that method. Of all tests, only the scan reads a cross term itself.
    Rows get the test for a subset only if all are subsets, so the caller puts together those
    with one relation.
    """
    found = set(relations(samples))
    if found == {"independent"}:
        return run_test(replace(samples, cross=None))
    if found in ({"subset"}, {"superset"}):
        return _of_subset(samples, int("superset" in found), run_test)
    if found == {"identical"}:  # Whatever the test, there is no difference to measure.
        return PlainShared(samples)
    _check(test, samples, method)
    if test == "scan":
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


def _check(test: str, samples: Samples, method: Method) -> None:
    if test not in ("chi2", "scan"):
        raise InputError(
            f"{option('test', test)} can't allow for a cross term, {_UNLESS_SUBSET}. "
            f"Use {option('test', 'chi2')} or {option('test', 'scan')}."
        )
    if not isinstance(method, str):
        raise InputError(
            f"Toys can't be drawn from a cross term, {_UNLESS_SUBSET}. "
            f"Use {option('method', 'calibrated')}."
        )
    if samples.has_systematics:
        raise InputError(
            f"Systematics can't be combined with a cross term, {_UNLESS_SUBSET}. "
            "Leave them out: the chi-square and the scan then work."
        )
