"""An efficiency, from the histograms of the events that passed and of all events."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from histagree.errors import InputError
from histagree.records.axis import describe_bin
from histagree.records.binned import Array, Binned, proportions, ratio, saturation, variances
from histagree.records.binning import align
from histagree.records.diagnostic import Diagnostic

STEADYING_EVENTS = 30
"""So many are added to a bin's own in judging their weight, in `binomial_sumw2`."""
ROUNDING = 1e-6
"""By so much a sum in single precision may exceed the total that it equals."""

ODD_FLOW = Diagnostic(
    "flow-unmatched", "{name} has a flow bin that holds no proportion; it is left out."
)


def efficiency(passed: Binned, total: Binned) -> Binned:
    """Check that the first histogram can be a part of the second, and divide them."""
    names = "passed", "total"
    for name, histogram in zip(names, (passed, total), strict=True):
        if histogram.kind != "events":
            raise InputError(f"{name} holds {histogram.kind}. Give a histogram of events.")
        if histogram.variances_lost and (histogram.sumw != np.rint(histogram.sumw)).any():
            raise InputError(f"{name} is weighted, but has no variances. Use Weight storage.")
    axes, (passed, total) = align((passed, total), names)
    inner = np.zeros(total.sumw.shape, bool)
    inner[tuple(axis.inner for axis in axes)] = True
    odd = np.zeros_like(inner)
    for what, where, cure in _faults(passed, total):
        if (where & inner).any():
            place = describe_bin(axes, tuple(np.argwhere(where & inner)[0].tolist()))
            raise InputError(f"{what} in bin {place.removeprefix('bin ')}. {cure}".strip())
        odd |= where
    notes = [*passed.notes, *total.notes]
    if odd.any():
        notes.append(ODD_FLOW)
    notes += saturation(total)
    passed, total = (
        histogram.rearrange(lambda array: np.where(odd, 0, array), axes)
        for histogram in (passed, total)
    )
    with np.errstate(all="ignore"):
        return proportions(
            np.minimum(passed.sumw, total.sumw),
            total.sumw,
            binomial_sumw2(passed, total),
            axes=axes,
            name=passed.name,
            title=passed.title,
            notes=tuple(dict.fromkeys(notes)),
        )


def _faults(passed: Binned, total: Binned) -> list[tuple[str, NDArray[np.bool_], str]]:
    """Each way in which two histograms are no proportion: its words, its bins and its cure."""
    order = "Give the events that passed first, and all events second, with the same weights."
    signed = (
        "If weights are negative, merge bins, or compare the two histograms with shared='subset'."
    )
    weighted = passed.sumw2 is not None or total.sumw2 is not None
    slack = 1 + ROUNDING if weighted else 1
    excess = f"{order} {signed}" if weighted else order
    sign = signed if weighted else "It must be 0 or more."
    return [
        ("total is negative", total.sumw < 0, sign),
        ("passed is negative", passed.sumw < 0, sign),
        ("passed exceeds total", passed.sumw > total.sumw * slack, excess),
        (
            "The Σw² of passed exceeds that of total",
            variances(passed) > variances(total) * slack,
            order,
        ),
        ("total has no variance", (variances(total) == 0) & (total.sumw != 0), "Give its Σw²."),
    ]


def binomial_sumw2(passed: Binned, total: Binned) -> Array | None:
    """The Σw² at which the binomial variance is that of a weighted efficiency ε.

    It is Σw × ((1 − ε) × a passing event's weight + ε × a failing one's), which differs from the
    stored Σw² if passing depends on the weight. Each weight is Σw over the effective entries.
    A few events tell it poorly, so some are added with the relative weight that all bins show.
    """
    if total.sumw2 is None or np.array_equal(total.sumw2, total.sumw):
        return None
    typical, value = ratio(total.sumw2, total.sumw), ratio(passed.sumw, total.sumw)

    def weight(sumw: Array, sumw2: Array) -> Array:
        overall = (np.nansum(ratio(sumw2, typical**2)) + 1) / (np.nansum(ratio(sumw, typical)) + 1)
        prior = STEADYING_EVENTS * overall * typical
        return (sumw + prior) / (ratio(sumw**2, sumw2) + STEADYING_EVENTS)

    passing = weight(passed.sumw, variances(passed))
    failing = weight(total.sumw - passed.sumw, total.sumw2 - variances(passed))
    matched = total.sumw * ((1 - value) * passing + value * failing)
    return np.where((value > 0) & (value < 1) & (matched > 0), matched, total.sumw2)
