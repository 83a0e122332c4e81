"""The one resolver of systematics: what each applies to, and what it does on the common axes.

`compare` makes an `Effect` a linear shift, and a fit morphs by it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from histagree.comparison.alignment import Aligned, beside, without_flow
from histagree.comparison.cleaning import Cleaned, without_floors
from histagree.comparison.rebinning import laid, on_given_axes
from histagree.comparison.systematic import Component, Kind, Systematic
from histagree.errors import InputError
from histagree.messages import option, suggestion
from histagree.records.axis import Axes
from histagree.records.binned import Array, Binned
from histagree.records.binning import laid_on
from histagree.records.sums import component_names

MAY_SHARE_A_NAME = ({"shape", "norm", "lognormal"}, {"per_bin"}, {"free"})


class Effect(NamedTuple):
    """What one systematic does to the second histogram. Arrays have the flow bins of its axes.

    Attributes:
        name: Effects with one name are fully correlated.
        kind: That of the `Systematic`.
        components: The places of the components that it applies to.
        nominal: Their sum.
        up: For a shape, what that sum becomes at plus one standard deviation, if it was given.
        down: The same at minus one.
        size: A ``"norm"`` has its fraction, a ``"lognormal"`` its factors (down, up), a ``"free"``
            one its bounds, a ``"per_bin"`` its fractions, and a ``"covariance"`` its independent
            shifts, along a leading axis. A shape has none.
    """

    name: str
    kind: Kind
    components: tuple[int, ...]
    nominal: Array
    up: Array | None
    down: Array | None
    size: Array


def resolve(cleaned: Cleaned) -> tuple[Effect, ...]:
    """The effect of each systematic among the options, in their order."""
    aligned = cleaned.aligned
    if len(aligned.inputs) > 2:
        raise InputError("Systematics need a pair. Compare two histograms at a time.")
    if not aligned.options.for_fit:
        _check_shared_names(aligned.options.systematics)
    resolver, effects = _Resolver(aligned), []
    for systematic in aligned.options.systematics:
        with _naming(systematic.name):
            effects.append(resolver.effect(systematic))
    return tuple(effects)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the systematic {name!r}: {error}") from None


def _check_shared_names(systematics: Sequence[Systematic]) -> None:
    by_name: dict[str, list[str]] = {}
    for systematic in systematics:
        by_name.setdefault(systematic.name, []).append(systematic.kind)
    for name, kinds in by_name.items():
        if len(kinds) > 1 and not any(set(kinds) <= allowed for allowed in MAY_SHARE_A_NAME):
            with _naming(name):
                both = " and ".join(sorted(set(kinds)))
                raise InputError(f"{both} can't share a name. Rename one.")


def find_components(of: int | str, names: Sequence[str]) -> list[int]:
    """The components that a place or a name means. A name may leave out the directories."""
    if isinstance(of, int):
        places = [of % len(names)] if -len(names) <= of < len(names) else []
    else:
        places = [place for place, name in enumerate(names) if f"/{name}".endswith(f"/{of}")]
    if not places:
        leaves = [name.rpartition("/")[2] for name in names]
        raise _no_component(of, names, suggestion(of, leaves) if isinstance(of, str) else "")
    return places


def find_equal(contents: Array, components: Sequence[Binned]) -> list[int]:
    """The components that a histogram means: those with its contents, but for rounding."""
    return [
        place
        for place, component in enumerate(components)
        if component.sumw.shape == contents.shape
        and np.allclose(component.sumw, contents, rtol=1e-9, atol=0, equal_nan=True)
    ]


def _no_component(of: Component, names: Sequence[str], hint: str) -> InputError:
    return InputError(
        f"It applies to {of!r}, which is no component of the second histogram: "
        f"those are {', '.join(names)}.{hint}"
    )


class _Resolver:
    """The second histogram of a pair, and how to lay a systematic's arrays beside it."""

    def __init__(self, aligned: Aligned) -> None:
        self.second, self.contents = aligned.inputs[1], aligned.contents
        self.selection, self.options = aligned.selection, aligned.options
        self.names = component_names(self.second.components)

    def effect(self, systematic: Systematic) -> Effect:
        places, second = self._places(systematic.of), self.second
        if len(places) == len(second.components):
            nominal = second.histogram.sumw
        else:
            nominal = np.sum([second.components[place].sumw for place in places], axis=0)
        axes = second.component_axes[places[0]] if len(places) == 1 else second.given_axes
        up, down = (
            None if varied is None else self._variation(varied, axes)
            for varied in (systematic.up, systematic.down)
        )
        size = np.empty(0) if systematic.size is None else systematic.size
        if systematic.kind == "per_bin":
            size = self._fractions(size)
        elif systematic.kind == "covariance":
            size = self._modes(size)
        return Effect(systematic.name, systematic.kind, places, nominal, up, down, size)

    def _places(self, of: tuple[Component, ...] | None) -> tuple[int, ...]:
        parts = self.second.components
        if of is None:
            return tuple(range(len(parts)))
        if len(parts) > 1 and parts[0].kind != "events":
            raise InputError("of= needs a sum of events. Leave it out for estimates.")
        places: set[int] = set()
        for component in of:
            if isinstance(component, int | str):
                places.update(find_components(component, self.names))
            else:
                places.update(self._by_contents(component, places))
        return tuple(sorted(places))

    def _by_contents(self, component: Binned, taken: set[int]) -> list[int]:
        """The component that a histogram is, or all of them if it is their sum."""
        wanted, parts = self._cleaned(component), self.second.components
        equal = find_equal(wanted, parts)
        if equal:  # Of components with equal contents any one serves, and the next time another.
            return [min(equal, key=taken.__contains__)]
        if find_equal(wanted, [self.second.histogram]):
            return list(range(len(parts)))
        raise _no_component(component, self.names, " Select the same categories in both.")

    def _variation(self, varied: Binned, given_axes: Axes) -> Array:
        is_bare = all(axis.kind == "index" for axis in varied.axes)
        if is_bare and varied.sumw.shape == tuple(axis.size for axis in given_axes):
            # A bare array is in the order of what it varies, which may not be that of the result.
            varied = varied.replace(axes=without_flow(given_axes))
        contents = self._cleaned(varied)
        broken = ~np.isfinite(self.selection.cut(contents))
        if broken.any():
            where = self.selection.describe(broken)
            raise InputError(f"It is NaN or infinite in {where}. Repair it.")
        return contents

    def _cleaned(self, histogram: Binned) -> Array:
        """The contents on the common axes, without floors, as those of the components are."""
        if self.contents.rebinned:
            histogram = on_given_axes(histogram, self.second.given_axes)
        histogram = beside(histogram, self.contents)
        if histogram.sumw2 is None or histogram.kind != "events" or self.options.asks_for_estimates:
            return histogram.sumw
        return without_floors(histogram, self.selection)[0].sumw

    def _fractions(self, fractions: Array) -> Array:
        if not fractions.ndim:
            return fractions
        # The fraction of a merged bin can't be had from those of its parts.
        axes = self.selection.axes if self.contents.rebinned else self.second.given_axes
        placed = laid_on(fractions, axes, self.selection.axes)
        if placed is None:
            shape = tuple(axis.size for axis in axes)
            raise InputError(
                f"It has shape {fractions.shape}. Give one number, or the shape {shape}."
            )
        return placed

    def _modes(self, modes: Array) -> Array:
        axes, rebinned = self.second.given_axes, self.contents.rebinned
        if rebinned and self.second.histogram.kind != "events":
            raise InputError(
                f"The covariance of estimates can't be rebinned. Leave {option('rebin')} out."
            )
        sizes, extents = [axis.size for axis in axes], [axis.extent for axis in axes]
        if modes.shape[1] not in (np.prod(sizes), np.prod(extents)):
            raise InputError(
                f"The matrix has {modes.shape[1]} rows. "
                f"Give one for each of the {np.prod(sizes)} bins."
            )
        shape = sizes if modes.shape[1] == np.prod(sizes) else extents
        placed = np.array(
            [laid(mode.reshape(shape), axes, self.selection.axes, rebinned) for mode in modes]
        )
        return placed if self.second.per_width is None else placed * self.second.per_width
