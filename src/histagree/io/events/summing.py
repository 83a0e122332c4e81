"""Adding up the events of many jobs at once, so that each chunk of each column is read once.

`add_up` takes two steps:

1. For each job, it reads the first, middle and last chunk of each dataset, chooses the bins
   from those, and fills them.
2. For each other chunk, it fills the columns of all jobs.

A job with a key is done in one step, with its whole columns in memory. Each step is a list of
tasks, whose results are added in a fixed order: no split of the work changes even the rounding.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.io.events import bins, matching, sums
from histagree.io.events.bins import Binning
from histagree.io.events.chunks import Chunk, Stream
from histagree.io.events.dataset import Dataset
from histagree.io.events.jobs import Job, NotFilled
from histagree.io.events.matching import Matching
from histagree.io.events.sums import Sums
from histagree.io.events.tasks import Runner, Task, Workspace
from histagree.io.files import InFile, OpenFiles
from histagree.io.source import LostFileError
from histagree.records.binned import Array
from histagree.records.changes import Changes

FEWEST_POOLED = 200
"""With fewer values from a dataset, as after a tight cut, further chunks are read for its bins."""
GROUPS = 16
"""Into how many tasks the jobs are split."""


class Totals(NamedTuple):
    """The sums of one job, one for each stream. The last fields become those of `Filled`."""

    binning: Binning
    sums: tuple[Sums, ...]
    cross: Array | None = None
    changes: Changes | None = None
    look_alike: bool = False
    lengths: int | None = None

    def plus(self, index: int, more: Sums) -> Totals:
        """With more events in the stream of this index."""
        added = list(self.sums)
        added[index] = added[index].plus(more)
        return self._replace(sums=tuple(added))


def add_up(jobs: dict[int, Job], runner: Runner) -> dict[int, Totals | NotFilled]:
    """The totals of each job, by the same key, or why it has none."""
    states = _begin_all(jobs, runner)
    _finish_all(jobs, states, runner)
    return states


def _first_chunks(dataset: Dataset) -> list[int]:
    """Files are often sorted, by run or by process, so the bins are not chosen from the start."""
    count = len(dataset.spans)
    return sorted({0, count // 2, count - 1}) if count else []


def _begin_all(jobs: dict[int, Job], runner: Runner) -> dict[int, Any]:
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


def _chunks_of_step_one(job: Job, dataset: Dataset) -> Sequence[int]:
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


def _begin(job: Job, workspace: Workspace) -> Totals:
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

    totals = []
    for stream, own in zip(job.streams, read, strict=True):
        total = Sums.empty(binning, jagged=stream.column.is_jagged)
        for entries, weights in own:
            total = total.plus(sums.sums_of(entries, weights, binning))
        totals.append(total)
    lengths = _checksum([entries.counts for own in read for entries, _ in own])
    heads = {side: own[0][0] for side, own in zip(job.sides, read, strict=True) if own}
    look_alike = 0 in heads and 1 in heads and matching.look_alike(heads[0], heads[1])
    return Totals(binning, tuple(totals), look_alike=look_alike, lengths=lengths)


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
    jobs: dict[int, Job], states: dict[int, Any]
) -> dict[Dataset, list[tuple[int, int]]]:
    """For each dataset, its streams: the place of the job, and that of the stream in the job."""
    by_dataset: dict[Dataset, list[tuple[int, int]]] = {}
    for place, job in jobs.items():
        if isinstance(states[place], Totals) and not job.key:
            for index, stream in enumerate(job.streams):
                by_dataset.setdefault(stream.column.dataset, []).append((place, index))
    return by_dataset


def _finish_all(jobs: dict[int, Job], states: dict[int, Any], runner: Runner) -> None:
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
                states[place] = state.plus(index, result)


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


def _matching(job: Job, workspace: Workspace) -> Matching:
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


def _matched(job: Job, workspace: Workspace) -> Totals:
    matched = _matching(job, workspace)
    read = [_whole(stream, workspace) for stream in job.streams]
    binning = job.binning
    if binning is None:
        pool = [bins.thinned([np.sort(part.entries.values)]) for part in read]
        binning = bins.choose(np.concatenate(pool), job.title, job.size)
    sums.check_size_of_covariance(binning)

    totals = []
    unplaced = dict(enumerate(matched.numbers))
    vectors: dict[int, Any] = {0: 0, 1: 0}
    for side, stream, part in zip(job.sides, job.streams, read, strict=True):
        if side not in unplaced:
            totals.append(sums.sums_of(*part, binning))
            continue
        numbers, unplaced[side] = np.split(unplaced[side], [len(part.counts)])
        own, x = part.in_key_order(numbers, matched.events, binning)
        totals.append(own if stream.column.is_jagged else own._replace(covariance=None))
        vectors[side] = x + vectors[side]
    cross = (vectors[0].T @ vectors[1]).toarray()
    first, second = (
        matching.Side.joined(
            [part for part, own in zip(read, job.sides, strict=True) if own == side]
        )
        for side in (0, 1)
    )
    return Totals(
        binning,
        tuple(totals),
        cross=cross,
        changes=matching.changes(first, second, matched),
        lengths=_checksum([part.entries.counts for part in read]),
    )
