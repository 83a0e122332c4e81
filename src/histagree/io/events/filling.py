"""Filling the columns of many comparisons: from each `Request` to its histograms.

A request becomes a job (`jobs`), the events of all jobs are added up together (`summing`), and the
totals become a `Binned` in the place of each column.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from histagree.errors import InputError
from histagree.io.events import sums
from histagree.io.events.chunks import Stream
from histagree.io.events.dataset import Column
from histagree.io.events.jobs import Job, NotFilled, Request, Sides, filling_of, job_for
from histagree.io.events.summing import Totals, add_up
from histagree.io.events.sums import Layout, Sums
from histagree.io.events.tasks import Runner
from histagree.io.files import OpenFiles
from histagree.progress import progress_bar
from histagree.records.binned import Binned, assemble
from histagree.records.changes import Changes
from histagree.records.diagnostic import Diagnostic

if TYPE_CHECKING:
    from concurrent.futures import Executor

SAME_EVENTS = (
    "The two sides look like the same events, so tests for independent samples overstate their "
    "agreement. Give the columns that identify an event as {key}."
)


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
    answers: list[Any] = [job_for(request, files, checked) for request in requests]
    jobs = {place: job for place, job in enumerate(answers) if isinstance(job, Job)}
    datasets = {stream.column.dataset for job in jobs.values() for stream in job.streams}
    events = sum(dataset.events for dataset in datasets)
    values = sum(stream.column.dataset.events for job in jobs.values() for stream in job.streams)
    with progress_bar(events, "events") as advance:
        runner = Runner(files, executor, lambda read: advance(read * events // max(values, 1)))
        totals = add_up(jobs, runner)
    if runner.failure:
        warn(f"The workers failed to read events ({runner.failure}). The main process read them.")
    for place, own in totals.items():
        answers[place] = (
            own if isinstance(own, NotFilled) else _filled(requests[place], jobs[place], own)
        )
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


def _filled(request: Request, job: Job, totals: Totals) -> Filled:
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
        if totals.cross is None:
            return Filled(sides)
        axes = layout.axis, replace(layout.axis, title="")
        return Filled(sides, assemble(sumw=layout.matrix(totals.cross), sumw2=None, axes=axes))

    are_all_columns = len(job.streams) == sum(map(len, request.sides))
    all_sums = sums.alike(totals.sums)
    non_finite = None
    if are_all_columns and any(own.non_finite.any() for own in totals.sums):
        non_finite = laid_out(Layout.of_non_finite(totals.binning), with_notes=False)
    return laid_out(Layout.of_values(totals.binning), with_notes=True)._replace(
        changes=totals.changes,
        non_finite=non_finite,
        look_alike=totals.look_alike,
        lengths=totals.lengths,
        is_cut=any(stream.cut is not None for stream in job.streams),
        has_chosen_bins=job.binning is None,
        asked_size=job.size,
        unweighted=tuple(
            stream.column.dataset.label
            for stream in job.streams
            if stream.weight is None
            and filling_of(request, stream.column).weight
            and 1 in job.sides
        ),
    )
