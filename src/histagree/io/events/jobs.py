"""What is to be read for one comparison: a `Request` with its options resolved is a `Job`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from histagree.errors import InputError
from histagree.io.events import bins
from histagree.io.events.bins import Binning
from histagree.io.events.chunks import Stream
from histagree.io.events.dataset import Column
from histagree.io.events.options import Bins, Filling
from histagree.io.files import OpenFiles, Part
from histagree.messages import nearest, option

IDENTIFIERS = frozenset(
    ("run", "event", "lumi", "luminosityblock", "lumiblock", "runnumber", "eventnumber")
)
"""Columns of whole numbers by these names, in any case, differ between any two samples."""

Sides = tuple[tuple[Part, ...], ...]


class Request(NamedTuple):
    """The histograms that are to have the same bins.

    Attributes:
        name: That of the comparison.
        sides: The components of each. A key matches the first two.
        call: The options that a dataset's own override.
        rule: Those that override a dataset's own.
        is_chosen: Whether the user asked for this very column, and not for a whole table.
    """

    name: str
    sides: Sides
    call: Filling = Filling()
    rule: Filling = Filling()
    is_chosen: bool = False


class NotFilled(NamedTuple):
    """Why a request gets no test. A remark names all that are skipped for one `cause`."""

    status: Literal["error", "skipped"]
    reason: str
    cause: str = ""


class Job(NamedTuple):
    """What is to be read for one request.

    Attributes:
        streams: One for each of its columns, side after side.
        sides: The side of each.
        binning: Its bins, unless they are to be chosen.
        size: How many to choose, if the user said.
        key: The columns that match events, if any.
    """

    title: str
    streams: tuple[Stream, ...]
    sides: tuple[int, ...]
    binning: Binning | None
    size: int | None
    key: tuple[str, ...]

    def of_side(self, side: int) -> list[Stream]:
        return [stream for stream, own in zip(self.streams, self.sides, strict=True) if own == side]


def job_for(request: Request, files: OpenFiles, checked: set[tuple[bytes, str]]) -> Job | NotFilled:
    """`checked` gathers the weights, cuts and keys that were found sound, by their dataset."""
    placed = [
        (side, part)
        for side, parts in enumerate(request.sides)
        for part in parts
        if isinstance(part, Column)
    ]
    columns = [column for _, column in placed]
    title = columns[0].own_name
    fillings = [filling_of(request, column) for column in columns]
    try:
        asked = _bins_asked(request, columns, by_name=columns[0].lengths)
        key = _one_of({filling.key for filling in fillings if filling.key}, "key") or ()
        is_wanted = request.is_chosen or _bins_asked(request, columns, by_name=True)
        if _is_identifier(columns[0], key) and all(request.sides[:2]) and not is_wanted:
            reason = f"It only identifies events. To compare it, give it {option('bins')}."
            return NotFilled("skipped", reason, "they only identify events")
        streams = _streams(columns, _weighted(request, columns, fillings), key, checked)
        binning = bins.as_given(asked, title) or _like_histogram(request.sides, files)
    except InputError as error:
        return NotFilled("error", str(error))
    sides = tuple(side for side, _ in placed)
    if not {0, 1} <= set(sides):
        key = ()
    return Job(title, streams, sides, binning, asked.size if asked else None, key)


def filling_of(request: Request, column: Column) -> Filling:
    """A rule's options override a dataset's own, and those override the call's."""
    return request.rule.over(column.dataset.filling).over(request.call)


def _one_of(given: set[Any], argument: str) -> Any:
    if len(given) > 1:
        raise InputError(f"The sides differ in their {argument}. Give the same to all, or to one.")
    return next(iter(given), None)


def _bins_asked(request: Request, columns: Sequence[Column], *, by_name: bool) -> Bins | None:
    """With `by_name`, bins for all columns don't count: they are meant for measured values."""
    names = request.name, columns[0].own_name
    of_rule = request.rule.bins_of(*names)
    fillings = [request.call, *(column.dataset.filling for column in columns)]
    if by_name:
        fillings = [filling.without_bins_for_all() for filling in fillings]
    of_call, *of_datasets = fillings
    own = {filling.bins_of(columns[0].own_name) for filling in of_datasets} - {None}
    return of_rule or _one_of(own, "bins") or of_call.bins_of(*names)


def _is_identifier(column: Column, key: Sequence[str]) -> bool:
    """Matched events should have the same run and luminosity block, so those are compared."""
    if key:
        return column.own_name in key
    leaf = column.leaf
    is_number = leaf.holds == "whole numbers" and not leaf.jagged
    short = leaf.name.rpartition(".")[2].lower().replace("_", "")
    return is_number and short in IDENTIFIERS


def _weighted(
    request: Request, columns: Sequence[Column], fillings: Sequence[Filling]
) -> Sequence[Filling]:
    """Data come first and have no weights, so the first side alone may lack that column.

    It may not if it has one of its own by a similar name, which is likelier a renamed weight.
    """
    count = sum(isinstance(part, Column) for part in request.sides[0])
    weight = fillings[0].weight
    if not isinstance(weight, str) or (count == len(columns) and any(request.sides[1:])):
        return fillings
    first = [column.dataset.leaves for column in columns[:count]]
    others = [column.dataset.leaves for column in columns[count:]]
    if any(weight in leaves for leaves in first) or not all(weight in leaves for leaves in others):
        return fillings
    if others and nearest(weight, set().union(*first).difference(*others), cutoff=0.75):
        return fillings
    return [*(filling._replace(weight=None) for filling in fillings[:count]), *fillings[count:]]


def _streams(
    columns: Sequence[Column],
    fillings: Sequence[Filling],
    key: Sequence[str],
    checked: set[tuple[bytes, str]],
) -> tuple[Stream, ...]:
    streams = []
    for column, filling in zip(columns, fillings, strict=True):
        if column.fault:
            raise InputError(column.fault)
        dataset, weight, cut = column.dataset, filling.weight or None, filling.cut or None
        for argument, name in [("weight", weight), ("cut", cut), *(("key", name) for name in key)]:
            if isinstance(name, str) and (dataset.token, name) not in checked:
                dataset.check_per_event(argument, name)
                checked.add((dataset.token, name))
        streams.append(Stream(column, weight, cut))
    return tuple(streams)


def _like_histogram(sides: Sides, files: OpenFiles) -> Binning | None:
    """A histogram among the sides has the bins that the columns must have."""
    ready = tuple(part for side in sides for part in side if not isinstance(part, Column))
    for histogram in files.read(ready):
        if histogram.function is None and len(histogram.axes) == 1:
            return bins.like(histogram.axes[0])
    return None
