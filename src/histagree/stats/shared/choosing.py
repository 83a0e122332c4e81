"""Which test serves histograms that share events."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.errors import InputError
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Samples
from histagree.stats.shared.chi2 import CalibratedShared, PlainShared
from histagree.stats.shared.relation import relations
from histagree.stats.shared.subset import Separated

if TYPE_CHECKING:
    from histagree.stats.toys import Method

_UNLESS_SUBSET = "unless one histogram is a subset of the other"


def run(
    test: str, samples: Samples, method: Method, independent: Callable[[Samples], Outcome]
) -> Outcome:
    """Run a test on rows that have a cross term.

    `independent` is the same test for histograms that share nothing. Rows get the test for a
    subset only if all are subsets, so the caller puts together those with one relation.
    """
    found = set(relations(samples))
    if found == {"independent"}:
        return independent(replace(samples, cross=None))
    if found in ({"subset"}, {"superset"}):
        return Separated(samples, int("superset" in found), independent)
    if test not in ("chi2", "scan"):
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
    return PlainShared(samples) if method == "asymptotic" else CalibratedShared(samples)
