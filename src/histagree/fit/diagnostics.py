"""What a reader of a fit should know."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from histagree.errors import InputError
from histagree.fit.model import FitRegion, Model
from histagree.messages import option, some
from histagree.records.axis import describe_bin
from histagree.records.diagnostic import Diagnostic, Severity
from histagree.stats.samples import Mask

if TYPE_CHECKING:
    from histagree.fit.goodness import Goodness
    from histagree.fit.likelihood import Likelihood

WELL_FILLED = 5
"""From this many expected events on, a bin's deviance is nearly a chi-square."""


def diagnose(
    model: Model, likelihood: Likelihood, found: Goodness, method: str
) -> tuple[list[Diagnostic], list[list[Diagnostic]]]:
    """Those of the whole fit, and those of each region."""
    places = zip(model.regions.items(), likelihood.layout.regions, strict=True)
    flowing = [name for name, region in model.regions.items() if region.has_flow]
    text = f"The flow bins of {some(flowing)} hold data, and are not fitted."
    flow = [Diagnostic("flow-left-out", text)] * bool(flowing)
    return [*_of_fit(likelihood, found, method), *model.notes, *flow], [
        [*_of_region(name, region, bins, found, method), *region.notes]
        for (name, region), bins in places
    ]


def check_positive(model: Model, likelihood: Likelihood, found: Goodness) -> None:
    """A count can't have a negative mean, and any number for such a fit would be made up."""
    for (name, region), bins in zip(model.regions.items(), likelihood.layout.regions, strict=True):
        if places := _places(region, found.negative[bins]):
            raise InputError(
                f"In {name}, the prediction is negative in {_named(region, places)}, and no "
                "parameter of the fit can lift it to zero. Merge bins, give the negative process "
                "its errors, or leave the region out."
            )


def _places(region: FitRegion, where: Mask) -> list[tuple[int, ...]]:
    shape = [axis.size for axis in region.axes]
    return [tuple(index) for index in np.argwhere(where.reshape(shape)).tolist()]


def _named(region: FitRegion, places: list[tuple[int, ...]]) -> str:
    if len(region.data) == 1:
        return "the only bin"
    return some([describe_bin(region.axes, one) for one in places])


def too_few_toys(toys: int) -> Diagnostic:
    text = f"With {toys:,} toys no p-value is below {1 / (toys + 1):.2g}, so no region can differ."
    return Diagnostic("too-few-toys", text)


def _of_fit(likelihood: Likelihood, found: Goodness, method: str) -> Iterator[Diagnostic]:
    shared, minimum = likelihood.shared, found.minimum
    if not minimum.converged:
        text = (
            "The fit did not converge, so the statistic may be too high. Look for a process that "
            "is negative, and start the free parameters nearer to the data."
        )
        yield Diagnostic("fit-failed", text, (), "invalid")
    if np.isnan(found.pvalue[0]):
        text = (
            "The free parameters can match every filled bin, so there is nothing to test. "
            "Add bins or regions, or fix a parameter."
            if found.used.any()
            else "No bin holds events or expects any, so there is nothing to test."
        )
        yield Diagnostic("nothing-to-test", text, (), "invalid")
    ends = [
        f"{name} = {x:.4g}"
        for name, x in zip(shared.names, minimum.point.theta.round(9), strict=True)
    ]
    if (where := minimum.on_bound).any():
        text = f"The fit ends on a bound: {some(list(compress(ends, where)))}."
        if method == "asymptotic":
            text += " The asymptotic p-value doesn't allow for that."
        # A nuisance's range is many standard deviations wide.
        yield Diagnostic(
            "on-bound", text, (), "warning" if (where & shared.normal).any() else "note"
        )
    if (where := found.errors.undetermined).any():
        text = (
            f"The data don't determine {some(list(compress(shared.names, where)))}: other values "
            "fit as well. Only what they do determine costs degrees of freedom."
        )
        yield Diagnostic("undetermined", text)
    if found.failed_toys:
        text = (
            f"The fits of {found.failed_toys:,} toys did not converge. They are counted as found."
        )
        yield Diagnostic("toys-failed", text, (), "warning")


def _of_region(
    name: str, region: FitRegion, bins: slice, found: Goodness, method: str
) -> Iterator[Diagnostic]:
    def located(
        code: str, where: Mask, text: str, severity: Severity = "invalid"
    ) -> Iterator[Diagnostic]:
        if places := _places(region, where):
            flat = tuple(one if len(one) > 1 else one[0] for one in places)
            text = text.format(_named(region, places))
            yield Diagnostic(code, f"In {name}, {text}", flat, severity)

    yield from located(
        "exact-zero",
        found.impossible[bins],
        "there are events in {}, where the model allows none. Each adds about 40 to the "
        "statistic, in place of infinity. Merge bins, or give the prediction an error.",
    )
    yield from located(
        "on-bound",
        found.emptied[bins],
        "the fit takes the prediction down to zero in {}, and would go lower. That acts as a "
        "bound, and makes the errors of the parameters that it holds too small.",
        "note",
    )
    yield from located(
        "weighted-data",
        np.abs(region.data - np.rint(region.data)) > 1e-3 + 1e-6 * region.data,
        "the data are no whole numbers in {}. The p-value is for counts, not for weighted events "
        "or an Asimov set.",
    )
    if method == "asymptotic":
        yield from located(
            "low-expected-count",
            found.used[bins] & (found.minimum.point.bins.expected[bins] < WELL_FILLED),
            f"under {WELL_FILLED} events are expected in {{}}. "
            f"Use {option('method', 'calibrated')}.",
        )
