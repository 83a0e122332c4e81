"""What the histograms, processes and signals of a picture are called, and in what order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from histagree.errors import InputError
from histagree.messages import nearest, suggestion
from histagree.records.binned import Binned
from histagree.views.picture.bins import ShownBins
from histagree.views.picture.description import Member
from histagree.views.picture.series import unscaled_values
from histagree.views.titles import LONGEST, shortened

UNNAMED = ("first", "second")


def histogram_members(
    bins: ShownBins, *, stacked: bool, sides: Sequence[str] = (), always: bool = False
) -> list[Member]:
    """The first histogram, and then each process of a stack, or else each other histogram.

    Args:
        bins: What is shown.
        stacked: Whether the second histogram is a stack.
        sides: What a report calls its two sides. They label histograms that have no name, or the
            same one, as those of two files do.
        always: Whether `sides` label even histograms that have names of their own.
    """
    by_sides = always or (bool(sides) and _are_namesakes(bins))
    labels = list(sides) if by_sides else _default_labels(bins, sides)
    histograms = [] if bins.contents is None else list(bins.contents.histograms)
    processes = bins.needed_contents().components if stacked else ()
    if len(processes) > 1:
        histograms = [histograms[0], *processes]
        numbered = [f"component {number}" for number in range(len(processes))]
        labels = short_names(histograms, [labels[0], *numbered])
    elif histograms and not by_sides:
        labels = short_names(histograms, labels)

    leaves = [_leaf(histogram) for histogram in histograms]
    members = []
    for index, label in enumerate(labels):
        name, aliases = label, [label]
        if histograms:
            own = leaves[index], histograms[index].name, histograms[index].title
            aliases += filter(None, own)
            if leaves[index] and leaves.count(leaves[index]) == 1:
                name = leaves[index]
        if index == 0:
            aliases += ["data", "Data"]
        role, number = _role(bins, index, len(processes))
        members.append(Member(shortened(label), name, tuple(aliases), role, number))
    return members


def signal_members(signals: Sequence[Binned]) -> list[Member]:
    numbered = [f"Signal {number + 1}" for number in range(len(signals))]
    names = short_names(signals, ["Signal"] if len(signals) == 1 else numbered)
    return [
        Member(shortened(name), name, (name,), "signal", number)
        for number, name in enumerate(names)
    ]


def short_names(histograms: Sequence[Binned], fallbacks: Sequence[str]) -> list[str]:
    """For a legend: each one's title, the end of its name or its name, whichever is its own."""
    candidates = [
        [h.title if len(h.title) <= LONGEST or h.title == h.name else "" for h in histograms],
        [_leaf(histogram) for histogram in histograms],
        [histogram.name for histogram in histograms],
    ]
    chosen = []
    for index, fallback in enumerate(fallbacks):
        unique = (names[index] for names in candidates if names.count(names[index]) == 1)
        chosen.append(next(filter(None, unique), fallback))
    return chosen


def with_scale(label: str, scale: float) -> str:
    return label if scale == 1 else f"{label} × {scale:.4g}"


def stacking(members: Sequence[Member], order: list[str]) -> list[int]:
    """The indices of the stacked members, from the bottom up.

    Args:
        members: Those of one picture.
        order: The names of the processes in the pictures so far, from the bottom up. One that is
            new is put into it, right above the one that it lies on here.
    """
    places = {
        index: member.name
        for index, member in enumerate(members)
        if member.role in ("process", "reference")
    }
    if len(places) == 1:
        return list(places)
    above = 0
    for name in places.values():
        if name not in order:
            order.insert(above, name)
        above = order.index(name) + 1
    return sorted(places, key=lambda index: order.index(places[index]))


def by_yield(pictured: Iterable[ShownBins]) -> list[str]:
    """The processes of some stacks, the smallest first. Each stack has the same say."""
    shares: defaultdict[str, float] = defaultdict(float)
    for bins in pictured:
        if bins.contents is not None and bins.is_stackable:
            yields = [unscaled_values(bins, part).sum() for part in bins.contents.components]
            total = sum(map(abs, yields)) or 1
            _, *processes = histogram_members(bins, stacked=True)
            for process, events in zip(processes, yields, strict=True):
                shares[process.name] += events / total
    return sorted(shares, key=shares.__getitem__)


def relabelled(members: Sequence[Member], labels: Any) -> tuple[Member, ...]:
    """With the option `labels` applied."""
    chosen = by_member("labels", labels, members)
    return tuple(
        member._replace(label=str(chosen[index])) if index in chosen else member
        for index, member in enumerate(members)
    )


def by_member(
    option: str, given: Any, members: Sequence[Member], skipped: int = 0
) -> dict[int, Any]:
    """What `labels` or `colors` gives each member: by name from a dict, or in turn from a list.

    A list may leave out the signals, and it starts after the first `skipped` members.
    """
    if given is None:
        return {}
    if isinstance(given, Mapping):
        chosen = {}
        for index, member in enumerate(members):
            keys = [alias for alias in member.aliases if alias in given]
            if keys:
                chosen[index] = given[keys[0]]
        return chosen
    wanted = [member.label for member in members[skipped:] if member.role != "signal"]
    if isinstance(given, list | tuple) and len(given) in (len(wanted), len(members) - skipped):
        return dict(enumerate(given, skipped))
    raise InputError(
        f"{option} must be a dict, or a list of {len(wanted)}, for {', '.join(wanted)}."
    )


def check_keys(option: str, given: Any, members: Sequence[Member]) -> None:
    """One dict may serve plots with other processes, but not be for none, or mistype a name."""
    if not isinstance(given, Mapping) or not members:
        return
    unnamed = {member.name for member in members if not given.keys() & set(member.aliases)}
    aliases = {alias for member in members for alias in member.aliases}
    unknown = [str(key) for key in given if key not in aliases]
    for key in unknown:
        if nearest(key, unnamed, 0.85) or len(unknown) == len(given):
            hint = suggestion(key, unnamed) or f" The names are {', '.join(sorted(unnamed)[:20])}."
            raise InputError(f"{option} names {key!r}, which is not drawn.{hint}")


def _are_namesakes(bins: ShownBins) -> bool:
    names = [] if bins.contents is None else [h.name for h in bins.contents.histograms]
    return len(names) == 2 and names[0] == names[1] != ""


def _leaf(histogram: Binned) -> str:
    """Its name without the folders."""
    return histogram.name.rpartition("/")[2]


def _role(bins: ShownBins, index: int, processes: int) -> tuple[Any, int]:
    """A member's role and number, in a stack of so many processes, or in none."""
    if processes and index == 0:
        return "data", 0
    if processes:
        return "process" if processes > 1 else "reference", index - 1
    if not bins.is_over_line:
        return "overlaid", index
    return "prediction" if index == bins.base else "data", 0


def _default_labels(bins: ShownBins, sides: Sequence[str]) -> list[str]:
    """What to call each histogram, unless it has a title or a name of its own."""
    unnamed = sides or UNNAMED
    labels = list(unnamed[: bins.count] if bins.result is None or sides else bins.result.names)
    roles = ["Data", "Simulation"] if bins.weighting == "UW" else []
    if bins.observed is not None:
        predicted = bins.needed_contents().histograms[1 - bins.observed]
        if predicted.kind == "events":
            roles = ["Prediction", "Data"] if bins.observed else ["Data", "Prediction"]
    for index, role in enumerate(roles):
        if labels[index] == unnamed[index] and role not in labels:
            labels[index] = role
    return labels
