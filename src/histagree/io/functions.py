"""A function, a frozen SciPy distribution or a number, as an exact prediction for another's bins.

It has no bins of its own, so it comes in two steps. `from_object` or `constant` makes a `Binned`
that only holds it. Once the common axes are known, `predicted` integrates it over their bins: a
distribution by its cumulative function, and all else by Gauss-Legendre quadrature.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.records.axis import Axes, Axis, describe_bin
from histagree.records.binned import Array, Binned, assemble
from histagree.records.binning import conform
from histagree.records.diagnostic import Diagnostic
from histagree.stats import exact

NODES = 8
"""Of the Gauss-Legendre rule in each part of a bin."""
FIRST_POINTS, MOST_POINTS = 20_000, 4_000_000
"""Bins are halved until the integrals settle. A fine start finds narrow peaks."""

ROUGH = Diagnostic(
    "rough-function",
    "{name} changes too quickly to be integrated to four digits. Give its integrals as "
    "Binned(values, 0).",
    severity="invalid",
)


def from_object(obj: Any) -> Binned | None:
    """A histogram that waits for its bins, which `predicted` gives it."""
    is_distribution = callable(getattr(obj, "cdf", None))
    if hasattr(obj, "axes") or isinstance(obj, type) or not (is_distribution or callable(obj)):
        return None
    if (
        is_distribution
        and hasattr(obj, "freeze")
        and hasattr(sys.modules["scipy.stats"], getattr(obj, "name", "norm"))
    ):
        raise InputError(
            "Freeze the distribution with its parameters, as in scipy.stats.norm(0, 1)."
        )
    name = getattr(getattr(obj, "dist", None), "name", getattr(obj, "__name__", ""))
    name = name if isinstance(name, str) and name.isidentifier() else "function"
    return assemble(sumw=np.zeros(()), sumw2=None, axes=(), name=name, function=obj)


def is_number(obj: Any) -> bool:
    return isinstance(obj, Real) and not isinstance(obj, bool)


def constant(value: float) -> Binned:
    """One number for every bin of the estimates that it is compared with."""
    return assemble(sumw=np.zeros(()), sumw2=None, axes=(), name=f"{value:g}", function=value)


def integrated_among(parts: Sequence[Binned]) -> list[Binned]:
    """The components of a sum, with each function on the bins of the first histogram there."""
    like = next((part for part in parts if part.function is None), None)
    if like is None:
        raise InputError("Functions can't be summed in a list. Give one function that adds them.")
    if any(hasattr(part.function, "cdf") for part in parts):
        raise InputError(
            "A distribution has a total of 1, and so is lost in a sum. Give its number of events "
            "too, as in lambda x: 500 * distribution.pdf(x)."
        )
    return [part if part.function is None else predicted(part, like.axes, like) for part in parts]


def predicted(waiting: Binned, axes: Axes, like: Binned) -> Binned:
    """The integral over each bin if `like` holds events, and the mean if it holds estimates.

    Only a distribution says what lies beyond the axis, so a function has no flow bins.
    """
    function, notes = waiting.function, []
    if isinstance(function, float):
        if like.kind == "events":
            raise InputError(
                "A float is not a histogram. "
                "A number can be compared with an efficiency or a profile, but not with events. "
                "For a flat spectrum give a function, and for a subset give shared='subset' and "
                "the number as the scale."
            )
        return _exact(np.full(like.sumw.shape, function), axes, like, waiting.name, notes=[])
    if any(axis.kind not in ("continuous", "integer", "points") or axis.labels for axis in axes):
        raise InputError(
            "A function needs bins with coordinates. Give the histogram's edges, as in "
            "Binned(counts, edges=edges), or give the expected contents as Binned(values, 0)."
        )
    if getattr(function, "dim", len(axes)) != len(axes):
        raise InputError(
            f"The distribution has {function.dim} dimensions, but there are {len(axes)} axes."
        )
    if hasattr(function, "cdf") and len(axes) == 1 and like.kind == "events":
        values = _probabilities(function, axes[0])
    else:
        axes = tuple(replace(axis, underflow=False, overflow=False, source=None) for axis in axes)
        values, settled = _means(density(function), axes)
        notes = [] if settled else [ROUGH]
        if like.kind == "events":
            values *= math.prod(np.ix_(*(np.abs(np.diff(axis.edges)) for axis in axes)))
    if not np.isfinite(values).all():
        where = describe_bin(axes, tuple(np.argwhere(~np.isfinite(values))[0].tolist()))
        raise InputError(
            f"The function is NaN or infinite in {where}. Check its parameters, or slice it off."
        )
    if like.kind == "events" and (values < 0).any():
        where = describe_bin(axes, tuple(np.argwhere(values < 0)[0].tolist()))
        raise InputError(
            f"The function is negative in {where}, and so predicts no events. Slice that bin off. "
            "If the histogram holds values with errors, give it as Binned.means."
        )
    return _exact(values, axes, like, waiting.name, notes)


def _exact(values: Array, axes: Axes, like: Binned, name: str, notes: list[Diagnostic]) -> Binned:
    """A prediction without errors. An efficiency has very many entries wherever `like` has any."""
    sumw2, entries = np.zeros(values.shape), None
    if like.kind == "efficiency":
        if not ((values >= 0) & (values <= 1)).all():
            raise InputError(f"An efficiency is a fraction between 0 and 1, but {name} is not.")
        entries = exact.EVENTS * np.asarray(conform(like, axes).entries, bool)
    elif like.kind == "means":  # Else an exact 0 would count as an unfilled bin.
        sumw2[values == 0] = exact.VARIANCE_OF_ZERO
    fields = {"axes": axes, "kind": like.kind, "name": name, "notes": tuple(notes)}
    return assemble(sumw=values, sumw2=sumw2, entries=entries, **fields)


def density(function: Any) -> Callable[..., Array]:
    """What is integrated, as a function of one array for each axis."""
    return partial(_called, function)


def _called(function: Any, *coordinates: Array) -> Array:
    shape = np.broadcast_shapes(*(array.shape for array in coordinates))
    flat = [np.broadcast_to(array, shape).ravel() for array in coordinates]
    if hasattr(function, "cdf"):
        function = function.pmf if _is_discrete(function) else function.pdf
        flat = flat if len(flat) == 1 else [np.stack(flat, axis=-1)]
    try:
        try:
            values = np.asarray(function(*flat), np.float64)
        except (TypeError, ValueError):  # It takes single numbers, as math.exp does.
            values = np.array([function(*point) for point in zip(*flat, strict=True)], np.float64)
        return np.broadcast_to(values, math.prod(shape)).reshape(shape)
    except (TypeError, ValueError, ArithmeticError) as error:
        raise InputError(
            f"The function fails on the histogram's coordinates ({error}). It must take one "
            f"array for each of the {len(coordinates)} axes, and give a number for each point."
        ) from error


def _is_discrete(distribution: Any) -> bool:
    return hasattr(distribution, "pmf") and not hasattr(distribution, "pdf")


def _probabilities(distribution: Any, axis: Axis) -> Array:
    """The probability of each bin, flow bins included."""
    far = np.inf if axis.edges[-1] > axis.edges[0] else -np.inf
    first, last = [-far] if axis.underflow else [], [far] if axis.overflow else []
    edges = np.concatenate([first, axis.edges, last])
    if _is_discrete(distribution):  # A bin holds its lower edge.
        edges = np.ceil(edges) - 1
    below = distribution.cdf(edges)
    survival = getattr(distribution, "sf", None) or getattr(distribution, "ccdf", None)
    above = 1 - below if survival is None else survival(edges)
    # Each tail keeps its digits only when it is counted from its own end.
    chances: Array = np.where(below[1:] + below[:-1] < 1, np.diff(below), np.diff(above))
    return np.abs(chances)


def _means(function: Callable[..., Array], axes: Axes) -> tuple[Array, bool]:
    """The mean in each bin, and whether that settled."""
    if not all(np.isfinite(axis.edges).all() for axis in axes):
        raise InputError("A function can't be integrated over an endless bin. Slice that bin off.")
    smooth = sum(axis.kind == "continuous" for axis in axes)
    points = math.prod(axis.size for axis in axes) * NODES**smooth
    parts = max(int((FIRST_POINTS / points) ** (1 / max(smooth, 1))), 1)
    values = _quadrature(function, axes, parts)
    while True:
        parts *= 2
        coarse, values = values, _quadrature(function, axes, parts)
        change = np.abs(values - coarse).max() / (np.abs(values).max() or 1)
        if not change > 1e-9 or points * (2 * parts) ** smooth > MOST_POINTS:
            return values, not change > 1e-4


def _quadrature(function: Callable[..., Array], axes: Axes, parts: int) -> Array:
    """The mean in each bin, from `NODES` points in each of its equal `parts` along each axis."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    places = ((np.arange(parts)[:, None] + (nodes + 1) / 2) / parts).ravel()
    rule = places, np.tile(weights / (2 * parts), parts)
    # The bin of a whole number holds the function's value at that number.
    rules = [rule if axis.kind == "continuous" else (np.zeros(1), np.ones(1)) for axis in axes]
    grid = [
        (axis.edges[:-1, None] + np.diff(axis.edges)[:, None] * within).ravel()
        if axis.points is None
        else axis.points
        for axis, (within, _) in zip(axes, rules, strict=True)
    ]
    values = function(*np.ix_(*grid))
    for dimension, (axis, (_, shares)) in enumerate(zip(axes, rules, strict=True)):
        along = np.moveaxis(values, dimension, -1)
        by_bin = along.reshape(*along.shape[:-1], axis.size, -1)
        values = np.moveaxis(by_bin @ shares, -1, dimension)
    return np.ascontiguousarray(values)
