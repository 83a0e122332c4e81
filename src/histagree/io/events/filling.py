"""Filling many columns at once, so that each chunk of each is read once.

A `Request` holds the sides of one comparison. `fill` takes two steps:

1. For each request, it reads the first, middle and last chunk of each dataset, chooses the bins
   from those, and fills them.
2. For each other chunk, it fills the columns of all requests.

A request with a key is done in one step, with its whole columns in memory. Each step is a list of
tasks, whose results are added in a fixed order: no split of the work changes even the rounding.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.io.events import bins, matching, sums
from histagree.io.events.bins import Binning
from histagree.io.events.chunks import Chunk, Stream
from histagree.io.events.dataset import Column, Dataset
from histagree.io.events.matching import Matching
from histagree.io.events.options import Bins, Filling
from histagree.io.events.sums import Layout, Sums
from histagree.io.events.tasks import Runner, Task, Workspace
from histagree.io.files import InFile, OpenFiles, Part
from histagree.io.source import LostFileError
from histagree.messages import nearest, option
from histagree.progress import progress_bar
from histagree.records.binned import Array, Binned, assemble
from histagree.records.changes import Changes
from histagree.records.diagnostic import Diagnostic

if TYPE_CHECKING:
    from concurrent.futures import Executor

IDENTIFIERS = frozenset(
    ("run", "event", "lumi", "luminosityblock", "lumiblock", "runnumber", "eventnumber")
)
"""Columns of whole numbers by these names, in any case, differ between any two samples."""
FEWEST_POOLED = 200
"""With fewer values from a dataset, as after a tight cut, further chunks are read for its bins."""
GROUPS = 16
"""Into how many tasks the requests are split."""
SAME_EVENTS = (
    "The two sides look like the same events, so tests for independent samples overstate their "
    "agreement. Give the columns that identify an event as {key}."
)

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


class Filled(NamedTuple):
    """A request with histograms in place of its columns.

    Attributes:
        cross: The cross term of matched events.
        changes: What became of those.
        non_finite: The same events by whether they are finite, if any is not.
        look_alike: Whether the sides seem to hold the same events, though no key was given.
        lengths: A checksum of a jagged column's multiplicities, to tell it from other collections.
        has_chosen_bins: Whether the events alone decided where its flow bins begin.
        unweighted: The datasets that lack the column of weights that others have.
        is_cut: Whether a cut chose among the events.
        asked_size: How many bins were to be chosen, if the user said.
    """

    sides: Sides
    cross: Binned | None = None
    changes: Changes | None = None
    non_finite: Filled | None = None
    look_alike: bool = False
    lengths: int | None = None
    has_chosen_bins: bool = False
    unweighted: tuple[str, ...] = ()
    is_cut: bool = False
    asked_size: int | None = None


class NotFilled(NamedTuple):
    """Why a request gets no test. A remark names all that are skipped for one `cause`."""

    status: Literal["error", "skipped"]
    reason: str
    cause: str = ""


def fill(
    requests: Sequence[Request],
    files: OpenFiles,
    executor: Executor | None = None,
    warn: Callable[[str], object] = lambda _: None,
) -> list[Filled | NotFilled]:
    """An answer for each request. What is wrong with one column stops no other.

    Raises:
        InputError: A key is repeated, or a file changed while it was read.
    """
    checked: set[tuple[bytes, str]] = set()
    answers: list[Any] = [_job(request, files, checked) for request in requests]
    jobs = {place: job for place, job in enumerate(answers) if isinstance(job, _Job)}
    datasets = {stream.column.dataset for job in jobs.values() for stream in job.streams}
    events = sum(dataset.events for dataset in datasets)
    values = sum(stream.column.dataset.events for job in jobs.values() for stream in job.streams)
    with progress_bar(events, "events") as advance:
        runner = Runner(files, executor, lambda read: advance(read * events // max(values, 1)))
        states = _begin_all(jobs, runner)
        _finish_all(jobs, states, runner)
    if runner.failure:
        warn(f"The workers failed to read events ({runner.failure}). The main process read them.")
    for place, state in states.items():
        is_error = isinstance(state, NotFilled)
        answers[place] = state if is_error else _filled(requests[place], jobs[place], state)
    return answers


def fill_one(sides: Sides, files: OpenFiles, *, is_blinded: bool) -> Filled:
    """The columns of one comparison. What a report would say in its entry becomes a note."""
    (filled,) = fill([Request("", sides, is_chosen=True)], files)
    if isinstance(filled, NotFilled):
        raise InputError(filled.reason)
    (first, *others), *rest = filled.sides
    if filled.changes is not None and not is_blinded:  # They count the blinded events too.
        note = Diagnostic("matched-events", str(filled.changes))
    elif filled.look_alike:
        note = Diagnostic("same-events", SAME_EVENTS.format(key="key"), severity="warning")
    else:
        return filled
    (first,) = files.read((first,))
    return filled._replace(sides=((first.replace(notes=(*first.notes, note)), *others), *rest))


# From a request to a job


class _Job(NamedTuple):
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


def _job(request: Request, files: OpenFiles, checked: set[tuple[bytes, str]]) -> _Job | NotFilled:
    placed = [
        (side, part)
        for side, parts in enumerate(request.sides)
        for part in parts
        if isinstance(part, Column)
    ]
    columns = [column for _, column in placed]
    title = columns[0].own_name
    fillings = [_filling(request, column) for column in columns]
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
    return _Job(title, streams, sides, binning, asked.size if asked else None, key)


def _filling(request: Request, column: Column) -> Filling:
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


# The two steps


@dataclass
class _State:
    """The sums of one job so far. The last fields become those of `Filled`."""

    binning: Binning
    sums: list[Sums]
    cross: Array | None = None
    changes: Changes | None = None
    look_alike: bool = False
    lengths: int | None = None


def _first_chunks(dataset: Dataset) -> list[int]:
    """Files are often sorted, by run or by process, so the bins are not chosen from the start."""
    count = len(dataset.spans)
    return sorted({0, count // 2, count - 1}) if count else []


def _begin_all(jobs: dict[int, _Job], runner: Runner) -> dict[int, Any]:
    in_order, size = list(jobs.values()), max(math.ceil(len(jobs) / GROUPS), 1)
    tasks = []
    for start in range(0, len(in_order), size):
        group = in_order[start : start + size]
        read = [
            (stream, stream.column.dataset.spans[place])
            for job in group
            for stream in job.streams
            for place in _chunks_of_step_one(job, stream.column.dataset)
        ]
        values = sum(span.stop - span.start for _, span in read)
        streams = [stream for job in group for stream in job.streams]
        tasks.append(Task(partial(_each, _begin, group), values, _are_in_files(streams)))
    states = [state for group in runner.results(tasks) for state in group]
    return dict(zip(jobs, states, strict=True))


def _chunks_of_step_one(job: _Job, dataset: Dataset) -> Sequence[int]:
    return range(len(dataset.spans)) if job.key else _first_chunks(dataset)


def _are_in_files(streams: Sequence[Stream]) -> bool:
    datasets = {stream.column.dataset for stream in streams}
    return all(isinstance(span.source, InFile) for dataset in datasets for span in dataset.spans)


def _each(work: Callable[[Any, Any], Any], items: Sequence[Any], context: Any) -> list[Any]:
    """Do the same for each item. A fault of one becomes its result."""
    results = []
    for item in items:
        try:
            results.append(work(item, context))
        except (LostFileError, matching.RepeatedKeyError):
            raise
        except InputError as error:
            results.append(NotFilled("error", str(error)))
    return results


def _begin(job: _Job, workspace: Workspace) -> _State:
    if job.key:
        return _matched(job, workspace)
    read = []
    for stream in job.streams:
        dataset = stream.column.dataset
        chunks = [workspace.chunk(dataset, place) for place in _first_chunks(dataset)]
        read.append([(chunk.entries(stream), chunk.weights(stream)) for chunk in chunks])
    binning = job.binning
    if binning is None:
        pool = [
            _pooled(stream, [entries.values for entries, _ in chunks], workspace.files)
            for stream, chunks in zip(job.streams, read, strict=True)
        ]
        binning = bins.choose(np.concatenate(pool), job.title, job.size)

    state = _State(binning, [])
    for stream, own in zip(job.streams, read, strict=True):
        total = Sums.empty(binning, jagged=stream.column.is_jagged)
        for entries, weights in own:
            total = total.plus(sums.sums_of(entries, weights, binning))
        state.sums.append(total)
    state.lengths = _checksum([entries.counts for own in read for entries, _ in own])
    heads = {side: own[0][0] for side, own in zip(job.sides, read, strict=True) if own}
    state.look_alike = 0 in heads and 1 in heads and matching.look_alike(heads[0], heads[1])
    return state


def _pooled(stream: Stream, values: list[Any], files: OpenFiles) -> Array:
    dataset, pool = stream.column.dataset, bins.thinned(values)
    first = _first_chunks(dataset)
    for place, span in enumerate(dataset.spans):
        if len(pool) >= FEWEST_POOLED:
            break
        if place not in first:
            more = Chunk(dataset, span, files).entries(stream).values
            pool = np.append(pool, bins.thinned([more]))
    return pool


def _checksum(lengths: Sequence[Any]) -> int | None:
    checksum = None
    for counts in lengths:
        if counts is not None:
            checksum = zlib.crc32(counts.tobytes(), checksum or 0)
    return checksum


def _unfinished(
    jobs: dict[int, _Job], states: dict[int, Any]
) -> dict[Dataset, list[tuple[int, int]]]:
    """For each dataset, its streams: the place of the job, and that of the stream in the job."""
    by_dataset: dict[Dataset, list[tuple[int, int]]] = {}
    for place, job in jobs.items():
        if isinstance(states[place], _State) and not job.key:
            for index, stream in enumerate(job.streams):
                by_dataset.setdefault(stream.column.dataset, []).append((place, index))
    return by_dataset


def _finish_all(jobs: dict[int, _Job], states: dict[int, Any], runner: Runner) -> None:
    tasks, owners = [], []
    for dataset, places in _unfinished(jobs, states).items():
        work = [(jobs[place].streams[index], states[place].binning) for place, index in places]
        first, is_in_files = _first_chunks(dataset), _are_in_files([work[0][0]])
        for place, span in enumerate(dataset.spans):
            if place not in first:
                values = len(work) * (span.stop - span.start)
                tasks.append(Task(partial(_fill_chunk, dataset, place, work), values, is_in_files))
                owners.append(places)
    for places, results in zip(owners, runner.results(tasks), strict=True):
        for (place, index), result in zip(places, results, strict=True):
            state = states[place]
            if isinstance(state, NotFilled):
                continue
            if isinstance(result, NotFilled):
                states[place] = result  # No part of a sample is tested.
            else:
                state.sums[index] = state.sums[index].plus(result)


def _fill_chunk(
    dataset: Dataset, place: int, work: Sequence[tuple[Stream, Binning]], workspace: Workspace
) -> list[Any]:
    def summed(item: tuple[Stream, Binning], chunk: Chunk) -> Sums:
        stream, binning = item
        return sums.sums_of(chunk.entries(stream), chunk.weights(stream), binning)

    return _each(summed, work, Chunk(dataset, dataset.spans[place], workspace.files))


# Matched events


def _whole(stream: Stream, workspace: Workspace) -> matching.Side:
    dataset = stream.column.dataset
    chunks = (workspace.chunk(dataset, place) for place in range(len(dataset.spans)))
    parts = [matching.Side(chunk.entries(stream), chunk.weights(stream)) for chunk in chunks]
    return matching.Side.joined(parts)


def _matching(job: _Job, workspace: Workspace) -> Matching:
    sides = job.of_side(0), job.of_side(1)
    identity = job.key, *(tuple((s.column.dataset.token, s.cut) for s in side) for side in sides)

    def key_column(name: str, streams: Sequence[Stream]) -> Any:
        own = [Stream(stream.column.dataset.column(name), None, stream.cut) for stream in streams]
        return matching.Side.joined([_whole(stream, workspace) for stream in own]).entries.values

    if identity not in workspace.matchings:
        keys = [[key_column(name, side) for name in job.key] for side in sides]
        labels = [" + ".join(stream.column.dataset.label for stream in side) for side in sides]
        workspace.matchings[identity] = matching.match(keys, job.key, labels)
    return workspace.matchings[identity]


def _matched(job: _Job, workspace: Workspace) -> _State:
    matched = _matching(job, workspace)
    read = [_whole(stream, workspace) for stream in job.streams]
    binning = job.binning
    if binning is None:
        pool = [bins.thinned([np.sort(part.entries.values)]) for part in read]
        binning = bins.choose(np.concatenate(pool), job.title, job.size)
    sums.check_size_of_covariance(binning)

    state = _State(binning, [], lengths=_checksum([part.entries.counts for part in read]))
    unplaced = dict(enumerate(matched.numbers))
    vectors: dict[int, Any] = {0: 0, 1: 0}
    for side, stream, part in zip(job.sides, job.streams, read, strict=True):
        if side not in unplaced:
            state.sums.append(sums.sums_of(*part, binning))
            continue
        numbers, unplaced[side] = np.split(unplaced[side], [len(part.counts)])
        own, x = part.in_key_order(numbers, matched.events, binning)
        state.sums.append(own if stream.column.is_jagged else own._replace(covariance=None))
        vectors[side] = x + vectors[side]
    state.cross = (vectors[0].T @ vectors[1]).toarray()
    first, second = (
        matching.Side.joined(
            [part for part, own in zip(read, job.sides, strict=True) if own == side]
        )
        for side in (0, 1)
    )
    state.changes = matching.changes(first, second, matched)
    return state


# From sums to histograms


def _filled(request: Request, job: _Job, state: _State) -> Filled:
    def laid_out(layout: Layout, *, with_notes: bool) -> Filled:
        def histogram(stream: Stream, own: Sums) -> Binned:
            binned = layout.histogram(own, is_weighted=stream.weight is not None)
            notes = sums.non_finite_notes(own) if with_notes else ()
            return binned.replace(name=stream.column.name, notes=notes)

        histograms = map(histogram, job.streams, all_sums)
        sides = tuple(
            tuple([next(histograms) if isinstance(part, Column) else part for part in side])
            for side in request.sides
        )
        if state.cross is None:
            return Filled(sides)
        axes = layout.axis, replace(layout.axis, title="")
        return Filled(sides, assemble(sumw=layout.matrix(state.cross), sumw2=None, axes=axes))

    are_all_columns = len(job.streams) == sum(map(len, request.sides))
    all_sums = sums.alike(state.sums)
    non_finite = None
    if are_all_columns and any(own.non_finite.any() for own in state.sums):
        non_finite = laid_out(Layout.of_non_finite(state.binning), with_notes=False)
    return laid_out(Layout.of_values(state.binning), with_notes=True)._replace(
        changes=state.changes,
        non_finite=non_finite,
        look_alike=state.look_alike,
        lengths=state.lengths,
        is_cut=any(stream.cut is not None for stream in job.streams),
        has_chosen_bins=job.binning is None,
        asked_size=job.size,
        unweighted=tuple(
            stream.column.dataset.label
            for stream in job.streams
            if stream.weight is None and _filling(request, stream.column).weight and 1 in job.sides
        ),
    )
