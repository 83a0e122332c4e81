"""Values with errors or a covariance: a `Binned` of the kind ``"measurement"``.

`measurement` checks and makes one, and `summed` adds several. YODA's scatters and estimates are
densities, per unit of bin width: `on_bins_of` puts one on a histogram's bins, and `per_width` and
`times` make a density of that histogram.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.limits import check_correlated
from histagree.records.axis import Axis
from histagree.records.binned import (
    Array,
    Binned,
    Indices,
    as_floats,
    assemble,
    error_bars,
    non_negative,
    variances,
)
from histagree.records.diagnostic import Diagnostic

TEXT_ROUNDING = 2e-6
"""Of a few numbers that were combined after YODA wrote them with 7 digits."""
APART = 1.25
"""Errors within this factor of a matrix's own restate it. Published ones can be 10% apart."""

ERRORS_UNUSED = Diagnostic(
    "errors-unused",
    "{name} has errors that are larger than its covariance says. The test uses the covariance "
    "alone. If the errors are a further uncertainty, add numpy.diag(errors**2) to it.",
    severity="warning",
)


def measurement(
    values: Array, errors: Any = None, covariance: Array | None = None, **fields: Any
) -> Binned:
    """Make a measurement. `errors` is one array, or two: below and above. Without, it is exact."""
    below, above = _bars(0 if errors is None else errors, values.shape)
    if covariance is None:
        sumw2 = (below**2 + above**2) / 2
        bars = None if np.array_equal(below, above, equal_nan=True) else (below, above)
    else:
        covariance = _checked(covariance, values.size)
        sumw2 = covariance.diagonal().reshape(values.shape)
        bars = None if errors is None else (below, above)
        note = _against_errors(np.sqrt(sumw2), below, above) if bars else None
        if note:
            fields["notes"] = (*fields.get("notes", ()), note)
    return assemble(
        sumw=values,
        sumw2=sumw2,
        kind="measurement",
        error_bars=bars,
        covariance=covariance,
        **fields,
    )


def summed(parts: Sequence[Binned], **fields: Any) -> Binned:
    """The sum of independent measurements on the same axes. It has a gap where any has one."""
    if len({part.density for part in parts}) > 1:
        raise InputError(
            "A density can't be added to values for whole bins. Sum those of one file format."
        )
    bars = np.sqrt(np.sum([np.square(error_bars(part)) for part in parts], axis=0))
    covariance = None
    if any(part.covariance is not None for part in parts):
        covariance = np.sum([full_covariance(part) for part in parts], axis=0)
    masks = [part.measured for part in parts if part.measured is not None]
    if masks:
        fields["measured"] = np.min(masks, axis=0)
    values = np.sum([part.sumw for part in parts], axis=0)
    return measurement(values, bars, covariance, density=parts[0].density, **fields)


def full_covariance(binned: Binned) -> Array:
    """The covariance as a matrix, which is diagonal if none was given."""
    return np.diag(variances(binned).ravel()) if binned.covariance is None else binned.covariance


def _bars(errors: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The errors below and above, from one number, one array or a pair of arrays."""
    given = as_floats([errors], "errors")[0, ...]
    if given.shape in ((), shape):
        return (non_negative(given, "errors", shape),) * 2
    if given.shape != (2, *shape):
        raise InputError(
            f"errors has shape {given.shape}, but the values have {shape}. Give one error for each "
            "bin, or a pair of such arrays: (below, above)."
        )
    return non_negative(given[0], "The error below"), non_negative(given[1], "The error above")


def _checked(matrix: Array, bins: int) -> Array:
    """A user's covariance, made exactly symmetric, if it is a covariance up to rounding."""
    if matrix.shape != (bins, bins):
        raise InputError(
            f"The covariance has shape {matrix.shape}, but there are {bins} values. "
            "Give a square matrix with a row for each."
        )
    check_correlated(bins)
    if not np.isfinite(matrix).all():
        raise InputError("The covariance holds NaN or infinity. Give finite numbers.")
    sigma = np.sqrt(non_negative(matrix.diagonal(), "The diagonal of the covariance"))
    if (np.abs(matrix - matrix.T) > 1e-2 * np.outer(sigma, sigma)).any():
        raise InputError(
            "The covariance is not symmetric. If only one triangle was published, mirror it."
        )
    symmetric: Array = (matrix + matrix.T) / 2
    sigma[sigma == 0] = sigma.max() or 1
    # Correlations that were printed with two decimals can leave one this far below zero.
    least = np.linalg.eigvalsh(symmetric / np.outer(sigma, sigma)).min()
    if least < -0.007 * bins**0.5:
        raise InputError(
            "The covariance is not positive semi-definite: its correlations have the eigenvalue "
            f"{least:.3g}. Give a covariance matrix, with enough digits."
        )
    return symmetric


def _against_errors(sigma: Array, below: Array, above: Array) -> Diagnostic | None:
    """Judge errors that come with a covariance, whose diagonal has the roots `sigma`."""
    larger = np.minimum(below, above) > APART * sigma
    apart = larger | (APART * np.maximum(below, above) < sigma)
    if apart.any() and any(np.allclose(sigma, unit, rtol=1e-3) for unit in (1, 10)):
        raise InputError(
            "The covariance looks like a matrix of correlations: its diagonal is constant, and "
            "isn't the square of the errors. Give correlations * numpy.outer(errors, errors)."
        )
    return ERRORS_UNUSED if larger.any() else None


def on_bins_of(density: Binned, other: Binned) -> Binned | None:
    """A scatter on the axes of another histogram, or `None` if its points don't fit those.

    A scatter leaves out the bins that it has no value for, and its edges are rounded twice.
    """
    if len(density.axes) != len(other.axes) or any(
        axis.extent > axis.size for axis in density.axes
    ):
        return None
    measured = np.ones(density.sumw.shape) if density.measured is None else density.measured
    filled = np.nonzero(measured)
    places = tuple(
        bins for bins in map(_bins, density.axes, other.axes, filled) if bins is not None
    )
    if len(places) < len(filled):
        return None
    axes = tuple(replace(axis, underflow=False, overflow=False) for axis in other.axes)

    def move(array: Array) -> Array:
        moved = np.zeros([axis.size for axis in axes])
        np.add.at(moved, places, array[filled])
        return moved

    if move(measured).max(initial=0) > 1:
        return None
    titles = (own.title or axis.title for own, axis in zip(density.axes, axes, strict=True))
    titled = tuple(replace(axis, title=title) for axis, title in zip(axes, titles, strict=True))
    return density.rearrange(move, titled)


def _bins(own: Axis, axis: Axis, indices: Indices) -> Indices | None:
    """Which bin of `axis` each of some bins or points is."""
    if not len(indices):
        return indices
    if own.kind == "points" and own.points is not None and axis.kind != "points":
        return _holding(axis, own.points[indices])
    if not own.kind == axis.kind == "continuous":
        return None
    limits = own.edges[[indices, indices + 1]]
    bins = _holding(axis, limits.mean(axis=0))
    if bins is None:
        return None
    slack = np.minimum(TEXT_ROUNDING * np.abs(limits).max(axis=0), 0.1 * (limits[1] - limits[0]))
    return bins if (np.abs(axis.edges[[bins, bins + 1]] - limits) <= slack).all() else None


def _holding(axis: Axis, x: Array) -> Indices | None:
    """The bin that holds each `x`, or `None` if any lies in no bin."""
    if axis.kind == "category":
        places: dict[object, int] = {label: i for i, label in enumerate(axis.labels or ())}
        bins = np.array([places.get(value, -1) for value in x.tolist()], np.intp)
    elif axis.kind in ("continuous", "integer") and axis.edges[0] < axis.edges[-1]:
        bins = np.searchsorted(axis.edges, x, side="right") - 1
    else:
        return None
    return bins if ((bins >= 0) & (bins < axis.size)).all() else None


def per_width(axes: tuple[Axis, ...]) -> Array:
    """One over the width, area or volume of each bin. It is 1 along labels and in endless bins."""
    factors = []
    for axis in axes:
        widths = np.abs(np.diff(axis.edges)) if axis.kind == "continuous" else np.ones(axis.size)
        inverse = np.where(np.isfinite(widths), 1 / widths, 1)
        factors.append(
            np.pad(inverse, (int(axis.underflow), int(axis.overflow)), constant_values=1)
        )
    product: Array = functools.reduce(np.multiply.outer, factors)
    return product


def times(events: Binned, factor: Array) -> Binned:
    """A histogram of events with each bin multiplied. Only counts imply their variances."""
    are_counts = not events.variances_lost and np.array_equal(events.sumw, np.rint(events.sumw))
    scaled = events.scale(factor)
    return scaled if are_counts or events.sumw2 is not None else scaled.replace(sumw2=None)
