"""Values with errors or a covariance, as a `Binned` of the kind ``"measurement"``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.records.binned import (
    Array,
    Binned,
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
        if bars and (doubt := _against_errors(np.sqrt(sumw2), *bars)):
            fields["notes"] = (*fields.get("notes", ()), doubt)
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
    if masks := [part.measured for part in parts if part.measured is not None]:
        fields["measured"] = np.min(masks, axis=0)
    values = np.sum([part.sumw for part in parts], axis=0)
    return measurement(values, bars, covariance, density=parts[0].density, **fields)


def full_covariance(binned: Binned) -> Array:
    """The covariance as a matrix, which is diagonal if none was given."""
    return np.diag(variances(binned).ravel()) if binned.covariance is None else binned.covariance


def _bars(errors: Any, shape: tuple[int, ...]) -> tuple[Array, Array]:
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
    if matrix.shape != (bins, bins):
        raise InputError(
            f"The covariance has shape {matrix.shape}, but there are {bins} values. "
            "Give a square matrix with a row for each."
        )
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
    if (least := np.linalg.eigvalsh(symmetric / np.outer(sigma, sigma))[0]) < -0.007 * bins**0.5:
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
