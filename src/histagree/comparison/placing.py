"""Finding what a systematic applies to, and putting its arrays on the common axes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.comparison import measurement, rebinning
from histagree.comparison.problem import Problem
from histagree.comparison.selection import laid
from histagree.errors import InputError
from histagree.messages import option, suggestion
from histagree.records.axis import Axes
from histagree.records.binned import Array, Binned
from histagree.records.binning import common_axes, conform, laid_on
from histagree.records.sparse import from_dense, is_sparse
from histagree.records.sums import component_names, merge, pick
from histagree.stats import floors
from histagree.systematic import Component, Systematic


def places_of(systematic: Systematic, problem: Problem) -> list[int]:
    """The components of the second histogram that a systematic applies to."""
    parts = problem.components
    if systematic.of is None:
        return list(range(len(parts)))
    if len(parts) > 1 and parts[0].kind != "events":
        raise InputError("of= needs a sum of events. Leave it out for estimates.")
    places: set[int] = set()
    for component in systematic.of:
        places.update(_find(component, problem, places))
    return sorted(places)


def nominal(places: list[int], problem: Problem) -> tuple[Array, Axes]:
    """The sum of some components of the second histogram, and the axes that it had."""
    second = problem.inputs[1]
    own = second.own_axes[1 + places[0] if len(places) == 1 else 0]
    if len(places) == len(second.components):
        return second.histogram.sumw, own
    return np.sum([second.components[place].sumw for place in places], axis=0), own


def _find(component: Component, problem: Problem, taken: set[int]) -> list[int]:
    """Which components one entry of `of` means: by place, by name, or by contents."""
    parts = problem.components
    names = component_names(parts)
    if isinstance(component, int):
        found = [component % len(parts)] if -len(parts) <= component < len(parts) else []
    elif isinstance(component, str):
        found = [i for i, name in enumerate(names) if f"/{name}".endswith(f"/{component}")]
    else:
        wanted = _without_floors(on_axes(component, problem), problem)
        found = [i for i, part in enumerate(parts) if _same(part.sumw, wanted)]
        # Of components with equal contents any one serves, and the next time another.
        found = sorted(found, key=taken.__contains__)[:1]
        if not found and _same(problem.inputs[1].histogram.sumw, wanted):
            found = list(range(len(parts)))
    if not found:
        leaves = [name.rpartition("/")[2] for name in names]
        hint = suggestion(component, leaves) if isinstance(component, str) else ""
        sliced = " Select the same categories in both." * isinstance(component, Binned)
        raise InputError(
            f"It applies to {component!r}, which is no component of the second histogram: "
            f"those are {', '.join(names)}.{hint}{sliced}"
        )
    return found


def _same(a: Array, b: Array) -> bool:
    return np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)


def varied(variation: Binned | None, own: Axes, problem: Problem) -> Array | None:
    if variation is None:
        return None
    bare = all(axis.kind == "index" for axis in variation.axes)
    if bare and variation.sumw.shape == tuple(axis.size for axis in own):
        # A bare array is in the order of what it varies, which may not be that of the result.
        inner = tuple(replace(axis, underflow=False, overflow=False) for axis in own)
        variation = variation.replace(axes=inner)
    return _without_floors(on_axes(variation, problem), problem)


def _without_floors(histogram: Binned, problem: Problem) -> Array:
    if histogram.sumw2 is None or histogram.kind != "events" or "E" in problem.options.weighting:
        return histogram.sumw
    sumw, sumw2 = map(problem.selection.cut, (histogram.sumw, histogram.sumw2))
    if not floors.may_be_floored(sumw.min(), sumw2.max()):
        return histogram.sumw
    where = problem.selection.uncut(floors.floored(sumw[None], sumw2[None])[0])
    return np.where(where, 0.0, histogram.sumw)


def on_axes(histogram: Binned, problem: Problem) -> Binned:
    """Align a variation, summed over an axis of processes if it still has one."""
    return measurement.like_second(_aligned(histogram, problem), problem)


def _aligned(histogram: Binned, problem: Problem) -> Binned:
    axes = problem.selection.axes
    if is_sparse(axes):
        common_axes(axes, from_dense(histogram).axes, ("the second histogram", "its variation"))
        return conform(histogram, axes)
    if len(histogram.axes) == len(axes) + 1:
        histogram = _summed(histogram, problem)
    if problem.options.rebin is not None:
        histogram = rebinning.onto(histogram, axes)
    common = common_axes(axes, histogram.axes, ("the second histogram", "its variation"))
    if [axis.size for axis in common] != [axis.size for axis in axes]:
        raise InputError("A variation has labels that the histograms lack. Select the same in all.")
    if problem.selection.flow and [a.extent for a in common] != [a.extent for a in axes]:
        raise InputError(
            f"A variation has no flow bins. Give it some, or pass {option('flow', False)}."
        )
    histogram = conform(histogram, common)
    if [a.extent for a in common] == [a.extent for a in axes]:
        return histogram
    padding = [
        (a.underflow - b.underflow, a.overflow - b.overflow)
        for a, b in zip(axes, common, strict=True)
    ]
    return histogram.rearrange(lambda array: np.pad(array, padding), axes)


def _summed(histogram: Binned, problem: Problem) -> Binned:
    tested = {axis.name for axis in problem.selection.axes}
    for dimension, axis in enumerate(histogram.axes):
        if axis.labels is not None and axis.name not in tested:
            labels = list(map(str, axis.labels))
            names = [part.name for part in problem.components]
            wanted = names if set(names) <= set(labels) else labels
            places = [labels.index(name) + axis.underflow for name in wanted]
            return merge([pick(histogram, dimension, place) for place in places])
    return histogram


def fractions(values: Array, problem: Problem) -> Array:
    """One number, or one for each bin of the second histogram, on the common axes."""
    if not values.ndim:
        return values
    axes = problem.selection.axes  # A fraction of merged bins can't be had from their own.
    own = problem.inputs[1].own_axes[0] if problem.options.rebin is None else axes
    placed = laid_on(values, own, axes)
    if placed is None:
        shape = tuple(axis.size for axis in own)
        raise InputError(f"It has shape {values.shape}. Give one number, or the shape {shape}.")
    return placed


def modes_of(systematic: Systematic, problem: Problem) -> Array:
    """The independent shifts that add up to a covariance matrix."""
    axes, modes = problem.inputs[1].own_axes[0], np.asarray(systematic.size)
    rebinned = problem.options.rebin is not None
    if rebinned and problem.inputs[1].histogram.kind != "events":
        raise InputError(
            f"The covariance of estimates can't be rebinned. Leave {option('rebin')} out."
        )
    for shape in ([axis.size for axis in axes], [axis.extent for axis in axes]):
        if modes.shape[1] == np.prod(shape):
            rows = [laid(m.reshape(shape), axes, problem.selection.axes, rebinned) for m in modes]
            per_width = problem.inputs[1].per_width
            return np.asarray(np.array(rows) * (1 if per_width is None else per_width))
    bins = np.prod([axis.size for axis in axes])
    raise InputError(f"The matrix has {modes.shape[1]} rows. Give one for each of the {bins} bins.")
