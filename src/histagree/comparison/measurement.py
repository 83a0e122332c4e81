"""Comparisons in which a side is a measurement. Nothing is normalised, and all are estimates."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.comparison.alignment import Aligned, Input
from histagree.comparison.cleaning import Cleaned, TestedBins
from histagree.comparison.selection import Mask, Selection
from histagree.errors import InputError
from histagree.messages import option
from histagree.records.binned import Array, Binned
from histagree.records.diagnostic import Diagnostic
from histagree.stats.least_squares import Parts, fit_correlated_normalisations
from histagree.stats.measurements import (
    expected_variance,
    facing_variance,
    variance_of_events,
    variance_of_proportions,
)

ENOUGH_EVENTS = 10
"""With fewer, a prediction's own variance may be far from the one that it would have on average."""


class Uncertainties(NamedTuple):
    """The fields of `Samples` by these names, for one comparison."""

    sumw2: tuple[Array, ...]
    entries: tuple[Array, ...]
    covariance: tuple[Array | None, ...] | None


def uncertainties(cleaned: Cleaned) -> tuple[Uncertainties, list[Diagnostic]]:
    """The uncertainties that the kernel is to take, and the diagnostics about them."""
    aligned = cleaned.aligned
    if aligned.options.shared is not None:
        raise InputError(f"A measurement has no events to share. Leave {option('shared')} out.")
    sumw2, diagnostics = [bins.variances for bins in cleaned.bins], list[Diagnostic]()
    if len(sumw2) == 2:
        sumw2, diagnostics = _variances_of_pair(cleaned)
    matrices = tuple(
        tested_covariance(histogram, aligned.selection) for histogram in aligned.histograms
    )
    entries = (_entries(index, bins, aligned) for index, bins in enumerate(cleaned.bins))
    return Uncertainties(
        sumw2=tuple(variance[None] for variance in sumw2),
        entries=tuple(count[None] for count in entries),
        covariance=None if all(matrix is None for matrix in matrices) else matrices,
    ), diagnostics


def holdings(side: Input, bins: TestedBins) -> str:
    """What a side of such a comparison holds, in a few words."""
    if side.histogram.covariance is not None:
        return "values with a covariance"
    if not bins.total_variance and bins.entries is None:
        what = "exact values"
    else:
        names = {"events": "events", "efficiency": "efficiencies"}
        what = names.get(side.histogram.kind, "values with errors")
    return what if side.per_width is None else f"{what} divided by bin width"


def _variances_of_pair(cleaned: Cleaned) -> tuple[list[Array], list[Diagnostic]]:
    """A measurement takes its error bar towards the other side, and events their expected one."""
    aligned, bins = cleaned.aligned, cleaned.bins
    scales = 1.0, aligned.options.scale or 1.0
    excess = bins[0].sumw - scales[1] * bins[1].sumw
    sumw2 = [_facing(cleaned, 0, excess), _facing(cleaned, 1, -excess)]
    diagnostics = []
    for own, other in ((0, 1), (1, 0)):
        c = scales[other] / scales[own]
        value, variance = c * bins[other].sumw, c * c * sumw2[other]
        expected, few = _expected_variance(cleaned, own, sumw2[own], value, variance)
        if aligned.options.method != "asymptotic":
            sumw2[own] = expected
            continue
        understated = few & (expected + variance > 1.5 * (sumw2[own] + variance))
        if understated.any():
            text = f"{bins[own].label} has too few events in {{bins}} to show its own error."
            diagnostics.append(
                aligned.selection.diagnostic("few-entries", text, understated, "invalid")
            )
    return sumw2, diagnostics


def _facing(cleaned: Cleaned, index: int, excess: Array) -> Array:
    histogram = cleaned.aligned.inputs[index].histogram
    if histogram.error_bars is None or histogram.covariance is not None:
        return cleaned.bins[index].variances
    below, above = map(cleaned.aligned.selection.cut, histogram.error_bars)
    return facing_variance(below, above, excess)


def _expected_variance(
    cleaned: Cleaned, index: int, own: Array, value: Array, variance: Array
) -> tuple[Array, Mask]:
    """What events or an efficiency should have beside a measured value, and where they are few."""
    side, bins = cleaned.aligned.inputs[index], cleaned.bins[index]
    selection = cleaned.aligned.selection
    if side.histogram.kind == "efficiency" and bins.entries is not None:
        variance_at = variance_of_proportions(bins.entries)
        few = bins.entries * np.minimum(bins.sumw, 1 - bins.sumw) < ENOUGH_EVENTS
    elif side.histogram.kind == "events" and cleaned.aligned.options.weighting == "auto":
        unit = np.ones(len(own)) if side.per_width is None else selection.cut(side.per_width)
        unit = np.where(unit > 0, unit, 1)  # It is 0 in blinded bins.
        variance_at = variance_of_events(bins.sumw, own, unit, selection.geometry)
        few = bins.sumw**2 <= ENOUGH_EVENTS * own
    else:
        return own, np.zeros(len(own), bool)
    return expected_variance(bins.sumw, own, variance_at, value, variance), few


def _entries(index: int, bins: TestedBins, aligned: Aligned) -> Array:
    """They are infinite where the error is taken as known, and 0 where there is no value."""
    kind = aligned.inputs[index].histogram.kind
    if kind == "means" and bins.entries is not None:
        return bins.entries
    # An empty bin of events predicts 0, and so is tested wherever another side has a value.
    sides = range(len(aligned.inputs)) if kind == "events" else [index]
    return np.where(np.any([aligned.filled_bins(side) for side in sides], axis=0), np.inf, 0)


def tested_covariance(histogram: Binned, selection: Selection) -> Array | None:
    """That of the tested bins, as a row of `Samples`."""
    if histogram.covariance is None:
        return None
    return selection.cut_matrix(histogram.covariance)[None]


def free_factors(parts: Parts, cleaned: Cleaned) -> tuple[Array, int]:
    """The factors of some free parts of the second input, and the degrees of freedom they take."""
    (first, _), aligned = cleaned.bins, cleaned.aligned
    c = float(aligned.options.scale or 1)
    matrix = tested_covariance(aligned.inputs[0].histogram, aligned.selection)
    given = np.diag(first.variances) if matrix is None else matrix[0]
    return fit_correlated_normalisations(first.sumw, given, parts, c, aligned.filled_bins(0))
