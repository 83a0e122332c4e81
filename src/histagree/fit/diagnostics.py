"""What a reader of a fit should know, about the whole fit and about each region.

What is known before the fit is among the notes of the `Model`, which its reader wrote.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import compress, pairwise
from typing import TYPE_CHECKING

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.errors import InputError
from histagree.fit.formula import UNDEFINED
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
TOLERATED_SHIFT = 0.25
"""The aim for a calibrated Z is to be this near to the truth."""
FEW_EVENTS = 10
FAR_SIGNIFICANCE = 2
"""Tuned: with a free normalisation and no more events, a Z beyond this can miss that aim."""


def of_fit(
    model: Model, likelihood: Likelihood, goodness: Goodness, method: str
) -> list[Diagnostic]:
    """Those that concern no single region."""
    diagnostics = [*_of_minimum(likelihood, goodness, method), *model.notes]
    with_flow = [name for name, region in model.regions.items() if region.has_flow]
    if with_flow:
        text = f"The flow bins of {some(with_flow)} hold data, and are not fitted."
        diagnostics.append(Diagnostic("flow-left-out", text))
    return diagnostics


def of_regions(
    model: Model, likelihood: Likelihood, goodness: Goodness, method: str
) -> list[list[Diagnostic]]:
    """Those of each region."""
    regions = zip(model.regions.items(), likelihood.layout.regions, strict=True)
    return [
        [*_of_bins(name, region, bins=bins, goodness=goodness, method=method), *region.notes]
        for (name, region), bins in regions
    ]


def of_independence(plots: Mapping[str, Distribution]) -> Iterator[Diagnostic]:
    """Say so if it is a guess that no event is in two of the plots.

    Plots in different directories say that they are regions, unless their totals are much alike.
    """
    guessed = {name: plot for name, plot in plots.items() if plot.region_is_guess}
    directory = {name: name.rpartition("/")[0] for name in guessed}
    crowded = {key for key, count in Counter(directory.values()).items() if count > 1}
    unstated = [name for name in guessed if directory[name] in crowded]
    totals = {
        name: np.array([plot.data.sumw.sum(), sum(p.sumw.sum() for p in plot.processes.values())])
        for name, plot in guessed.items()
    }
    neighbours = pairwise(sorted(totals, key=lambda name: totals[name][0]))
    alike = [(a, b) for a, b in neighbours if np.allclose(totals[a], totals[b], rtol=0.02, atol=1)]
    if not (alike or unstated):
        return
    suspects = [pair for pair in alike if set(pair) <= set(unstated)]
    names = next(iter(suspects or alike), unstated)
    text = (
        f"That {some(list(names))} share no events is a guess"
        f"{', and their totals are much alike' if alike else ''}. If they share any, the p-value "
        "is wrong: choose one with only=. If not, say so with names such as 'sr/mass' and "
        "'cr/mass', or with by= in from_hists."
    )
    yield Diagnostic("independence-assumed", text, severity="warning" if suspects else "note")


def check_positive(model: Model, likelihood: Likelihood, goodness: Goodness) -> None:
    """A count can't have a negative mean, and any number for such a fit would be made up."""
    for (name, region), bins in zip(model.regions.items(), likelihood.layout.regions, strict=True):
        places = _places(region, goodness.negative[bins])
        if places:
            raise InputError(
                f"In {name}, the prediction is negative in {_named(region, places)}, and no "
                "parameter of the fit can lift it to zero. Merge bins with "
                f"{option('rebin', 'auto')}, give the negative process its errors, or leave the "
                "region out."
            )


def _places(region: FitRegion, where: Mask) -> list[tuple[int, ...]]:
    shape = [axis.size for axis in region.axes]
    return [tuple(index) for index in np.argwhere(where.reshape(shape)).tolist()]


def _named(region: FitRegion, places: list[tuple[int, ...]]) -> str:
    if len(region.data) == 1:
        return "the only bin"
    return some([describe_bin(region.axes, place) for place in places])


def too_few_toys(toys: int) -> Diagnostic:
    text = f"With {toys:,} toys no p-value is below {1 / (toys + 1):.2g}, so no region can differ."
    return Diagnostic("too-few-toys", text)


def _of_minimum(likelihood: Likelihood, goodness: Goodness, method: str) -> Iterator[Diagnostic]:
    shared, minimum = likelihood.shared, goodness.minimum
    if not minimum.converged:
        text = (
            "The fit did not converge, so the statistic may be too high. Look for a process that "
            "is negative, and start the free parameters nearer to the data."
        )
        yield Diagnostic("fit-failed", text, severity="invalid")
    if np.isnan(goodness.pvalue[0]):
        text = (
            "The free parameters can match every filled bin, so there is nothing to test. "
            "Add bins or regions, or fix a parameter."
            if goodness.used.any()
            else "No bin holds events or expects any, so there is nothing to test."
        )
        yield Diagnostic("nothing-to-test", text, severity="invalid")
    values = dict(zip(shared.names, minimum.point.theta.tolist(), strict=True))
    for _, _, formula in likelihood.layout.formulas:
        if not formula.is_defined(values):
            text = (
                f"The fit ends where the formula of {some(formula.parameters)} {UNDEFINED}. Give "
                "its arguments ranges that keep them from there."
            )
            yield Diagnostic("fit-failed", text, severity="invalid")
    yield from _on_bounds(likelihood, goodness, method)
    undetermined = list(compress(shared.names, goodness.errors.undetermined))
    if undetermined:
        text = (
            f"The data don't determine {some(undetermined)}: other values "
            "fit as well. Only what they do determine costs degrees of freedom."
        )
        yield Diagnostic("undetermined", text)
    yield from of_calibration(goodness)
    if method == "calibrated":
        yield from _of_few_events(likelihood, goodness)
    if goodness.failed_toys:
        text = (
            f"The fits of {goodness.failed_toys:,} toys did not converge. "
            "They are counted as found."
        )
        yield Diagnostic("toys-failed", text, severity="warning")


def of_calibration(goodness: Goodness) -> Iterator[Diagnostic]:
    """Where toys and formulas disagree, and neither can be trusted, the p-value is not valid."""
    shift = goodness.moved_by_toys
    if abs(shift) <= TOLERATED_SHIFT:
        return
    text = (
        f"The p-value follows toys, which put Z about {abs(shift):.1f} "
        f"{'lower' if shift > 0 else 'higher'} than the formulas do."
    )
    if not goodness.toys_are_biased:
        yield Diagnostic("rough-calibration", text)
        return
    text += (
        " The parameters decide much of what many thin bins expect, which biases toys, so it may "
        "be off by that much. Merge those bins."
    )
    yield Diagnostic("rough-calibration", text, severity="invalid")


def _of_few_events(likelihood: Likelihood, goodness: Goodness) -> Iterator[Diagnostic]:
    """A free normalisation fixes the number of events, but the tail takes bins as independent."""
    events, bins = likelihood.data.sum(), np.count_nonzero(goodness.used)
    has_free_parameter = goodness.dof[0] < bins
    is_far_out = goodness.significance[0] > FAR_SIGNIFICANCE
    if events <= FEW_EVENTS < bins and has_free_parameter and is_far_out:
        text = (
            f"Free parameters were fitted to so few events, {events:g} in {bins:,} bins, that a "
            "small p-value is rough: Z may be off by up to about 1, either way."
        )
        yield Diagnostic("rough-calibration", text, severity="warning")


def _on_bounds(likelihood: Likelihood, goodness: Goodness, method: str) -> Iterator[Diagnostic]:
    shared, terms, point = likelihood.shared, likelihood.terms, goodness.minimum.point
    gamma = point.bins.gamma
    ends, is_nuisance = [], False
    for parameters, values, on_bound in (
        (shared, point.theta, goodness.minimum.on_bound),
        (terms, gamma, (gamma <= terms.low) | (gamma >= terms.high)),
    ):
        # Zero is where the mean of an empty count belongs, and no alarm for a bin's factor.
        at_zero = np.abs(values) < 1e-6
        on_bound = on_bound & ~(parameters.poisson & at_zero)
        named = compress(zip(parameters.names, values.round(9), strict=True), on_bound)
        ends += [f"{name} = {value:.4g}" for name, value in named]
        constrained = (parameters.normal | parameters.poisson) & ~(at_zero & (parameters is terms))
        is_nuisance |= bool((on_bound & constrained).any())
    if ends:
        text = f"The fit ends on a bound: {some(ends)}."
        if method == "asymptotic":
            text += " The asymptotic p-value doesn't allow for that."
        # A nuisance's range is many standard deviations wide.
        yield Diagnostic("on-bound", text, severity="warning" if is_nuisance else "note")


def _of_bins(
    name: str, region: FitRegion, *, bins: slice, goodness: Goodness, method: str
) -> Iterator[Diagnostic]:
    def located(
        code: str, where: Mask, text: str, severity: Severity = "invalid"
    ) -> Iterator[Diagnostic]:
        """A diagnostic if any bin is marked. Their names go where `text` has braces."""
        places = _places(region, where)
        if places:
            flat = tuple(place if len(place) > 1 else place[0] for place in places)
            text = text.format(_named(region, places))
            yield Diagnostic(code, f"In {name}, {text}", flat, severity)

    yield from located(
        "exact-zero",
        goodness.impossible[bins],
        "there are events in {}, where the model allows none. Each adds about 40 to the "
        f"statistic, in place of infinity. Merge bins with {option('rebin', 'auto')}, or give the "
        "prediction an error.",
    )
    yield from located(
        "on-bound",
        goodness.emptied[bins],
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
            goodness.used[bins] & (goodness.minimum.point.bins.expected[bins] < WELL_FILLED),
            f"under {WELL_FILLED} events are expected in {{}}. "
            f"Use {option('method', 'calibrated')}.",
        )
