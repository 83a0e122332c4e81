"""What each histogram of a plot is called in the legend, and which colour it has."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from matplotlib.colors import is_color_like

from histagree.errors import InputError
from histagree.messages import nearest, suggestion
from histagree.views.display import Display
from histagree.views.plots import lettering, marks
from histagree.views.sides import short_names


class Look(NamedTuple):
    """How one histogram appears.

    Attributes:
        label: Its entry in the legend.
        colour: Any of matplotlib's.
        name: What it is known by from plot to plot.
        aliases: All that `labels` and `colors` may call it.
    """

    label: str
    colour: Any
    name: str
    aliases: tuple[str, ...]


class Looks(NamedTuple):
    """The first histogram, then each component or other histogram; and the signals."""

    histograms: list[Look]
    signals: list[Look]


def default(display: Display, *, stacked: bool) -> Looks:
    names, shown = display.names(), list(display.histograms)
    if stacked and len(parts := display.inputs.components) > 1:
        shown[1:], names[1:] = parts, [f"component {i}" for i, _ in enumerate(parts)]
    labels = short_names(shown, names) if shown else names
    own: list[tuple[str, ...]] = [(h.name.rpartition("/")[2], h.name, h.title) for h in shown]
    own = own or [()] * len(names)
    leaves = [aliases[:1] for aliases in own]
    histograms = []
    for index, (label, aliases) in enumerate(zip(labels, own, strict=True)):
        colour = marks.colour(index)
        if stacked:
            colour = marks.colour(index - 1, pale=len(labels) == 2) if index else marks.ink()
        elif display.observed is not None:
            colour = marks.ink() if index == display.observed else marks.colour(0)
        name = aliases[0] if any(aliases[:1]) and leaves.count(aliases[:1]) == 1 else label
        aliases = (label, *filter(None, aliases), *["data", "Data"] * (index == 0))
        histograms.append(Look(lettering.shortened(label), colour, name, aliases))
    signals = [
        Look(lettering.shortened(name), marks.signal_colour(index), name, (name,))
        for index, name in enumerate(display.signals)
    ]
    return Looks(histograms, signals)


def palette(stacks: Iterable[Looks]) -> dict[str, Any]:
    """One colour for each process and signal of many plots: that of its place, if that is free."""
    processes: dict[str, int] = {}
    signals: dict[str, int] = {}
    for looks in stacks:
        parts = looks.histograms[1:] if len(looks.histograms) > 2 else []
        for places, members in ((processes, parts), (signals, looks.signals)):
            for index, look in enumerate(members):
                if look.name not in places:
                    taken = set(places.values())
                    places[look.name] = next(i for i in count(index) if i not in taken)
    colours = {name: marks.signal_colour(place) for name, place in signals.items()}
    return colours | {name: marks.colour(place) for name, place in processes.items()}


def restyled(looks: Looks, field: str, given: Any, skipped: int = 0) -> Looks:
    """Replace the labels or the colours: by name from a dict, or in turn from a list.

    A list may leave out the signals, and the first `skipped` histograms.
    """
    if given is None:
        return looks
    every, size = [*looks.histograms, *looks.signals], len(looks.histograms)
    option = "labels" if field == "label" else "colors"
    if isinstance(given, Mapping):
        chosen = {
            index: given[keys[0]]
            for index, look in enumerate(every)
            if (keys := [alias for alias in look.aliases if alias in given])
        }
    elif isinstance(given, list | tuple) and len(given) + skipped in (size, len(every)):
        chosen = dict(enumerate(given, skipped))
    else:
        names = ", ".join(look.label for look in every[skipped:size])
        raise InputError(f"{option} must be a dict, or a list of {size - skipped}, for {names}.")
    for index, value in chosen.items():
        if field == "label":
            every[index] = every[index]._replace(label=str(value))
        elif is_color_like(value):
            every[index] = every[index]._replace(colour=value)
        else:
            raise InputError(f"{value!r} is no colour. Give one such as 'gold' or '#5790fc'.")
    return Looks(every[:size], every[size:])


def check_keys(option: str, given: Any, plots: Sequence[Looks]) -> None:
    """One dict may serve plots with other processes, but not be for none, or mistype a name."""
    if not isinstance(given, Mapping) or not given or not plots:
        return
    every = [look for looks in plots for look in (*looks.histograms, *looks.signals)]
    unnamed = {look.name for look in every if not given.keys() & set(look.aliases)}
    unknown = given.keys() - {alias for look in every for alias in look.aliases}
    for key in map(str, (key for key in given if key in unknown)):
        if nearest(key, unnamed, 0.85) or len(unknown) == len(given):
            hint = suggestion(key, unnamed) or f" The names are {', '.join(sorted(unnamed)[:20])}."
            raise InputError(f"{option} names {key!r}, which is not drawn.{hint}")
