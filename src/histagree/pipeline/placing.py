"""Finding what a systematic applies to, and putting its arrays on the common axes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from histagree.adapters.align import Axes, common_axes, conform, laid_on
from histagree.adapters.categories import pick
from histagree.adapters.merge import component_names, merge
from histagree.binned import Array, Binned, altered, rearranged
from histagree.errors import InputError
from histagree.pipeline.lineup import Lineup
from histagree.suggesting import suggestion
from histagree.systematic import Component, Systematic


def nominal(systematic: Systematic, lineup: Lineup) -> tuple[Array, Axes]:
    """The part of the second histogram that a systematic applies to, and the axes that it had."""
    parts = lineup.parts[1]
    if systematic.of is None:
        return lineup.histograms[1].sumw, lineup.own_axes[0]
    if len(parts) > 1 and parts[0].kind != "events":
        raise InputError("of= needs a sum of events. Leave it out for estimates.")
    places: set[int] = set()
    for component in systematic.of:
        places.update(_find(component, lineup, places))
    contents: Array = np.sum([parts[place].sumw for place in sorted(places)], axis=0)
    return contents, lineup.own_axes[1 + min(places) if len(places) == 1 else 0]


def _find(component: Component, lineup: Lineup, taken: set[int]) -> list[int]:
    """Which components one entry of `of` means: by place, by name, or by contents."""
    parts = lineup.parts[1]
    names = component_names(parts)
    if isinstance(component, int):
        found = [component % len(parts)] if -len(parts) <= component < len(parts) else []
    elif isinstance(component, str):
        found = [i for i, name in enumerate(names) if f"/{name}".endswith(f"/{component}")]
    else:
        wanted = _on_axes(component, lineup).sumw
        found = [i for i, part in enumerate(parts) if _same(part.sumw, wanted)]
        # Of components with equal contents any one serves, and the next time another.
        found = sorted(found, key=taken.__contains__)[:1]
        if not found and _same(lineup.histograms[1].sumw, wanted):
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


def varied(variation: Binned | None, own: Axes, lineup: Lineup) -> Array | None:
    if variation is None:
        return None
    bare = all(axis.kind == "index" for axis in variation.axes)
    if bare and variation.sumw.shape == tuple(axis.size for axis in own):
        # A bare array is in the order of what it varies, which may not be that of the result.
        inner = tuple(replace(axis, underflow=False, overflow=False) for axis in own)
        variation = altered(variation, axes=inner)
    return _on_axes(variation, lineup).sumw


def _on_axes(histogram: Binned, lineup: Lineup) -> Binned:
    """Align a variation, summed over an axis of processes if it still has one."""
    axes = lineup.selection.axes
    if len(histogram.axes) == len(axes) + 1:
        histogram = _summed(histogram, lineup)
    common = common_axes(axes, histogram.axes, ("the second histogram", "its variation"))
    if [axis.size for axis in common] != [axis.size for axis in axes]:
        raise InputError("A variation has labels that the histograms lack. Select the same in all.")
    if lineup.selection.flow and [a.extent for a in common] != [a.extent for a in axes]:
        raise InputError("A variation has no flow bins. Give it some, or pass flow=False.")
    histogram = conform(histogram, common)
    padding = [
        (a.underflow - b.underflow, a.overflow - b.overflow)
        for a, b in zip(axes, common, strict=True)
    ]
    return rearranged(histogram, lambda array: np.pad(array, padding), axes)


def _summed(histogram: Binned, lineup: Lineup) -> Binned:
    tested = {axis.name for axis in lineup.selection.axes}
    for dimension, axis in enumerate(histogram.axes):
        if axis.labels is not None and axis.name not in tested:
            labels = list(map(str, axis.labels))
            names = [part.name for part in lineup.parts[1]]
            wanted = names if set(names) <= set(labels) else labels
            places = [labels.index(name) + axis.underflow for name in wanted]
            return merge([pick(histogram, dimension, place) for place in places])
    return histogram


def spread(values: Array, lineup: Lineup) -> Array:
    """One number, or one for each bin of the second histogram as it was given, on common axes."""
    if not values.ndim:
        return values
    placed = laid_on(values, lineup.own_axes[0], lineup.selection.axes)
    if placed is None:
        shape = tuple(axis.size for axis in lineup.own_axes[0])
        raise InputError(f"It has shape {values.shape}. Give one number, or the shape {shape}.")
    return placed


def modes_of(systematic: Systematic, lineup: Lineup) -> Array:
    """The independent shifts that add up to a covariance matrix."""
    axes, modes = lineup.own_axes[0], np.asarray(systematic.size)
    for shape in ([axis.size for axis in axes], [axis.extent for axis in axes]):
        if modes.shape[1] == np.prod(shape):
            return np.array([spread(mode.reshape(shape), lineup) for mode in modes])
    bins = np.prod([axis.size for axis in axes])
    raise InputError(f"The matrix has {modes.shape[1]} rows. Give one for each of the {bins} bins.")
