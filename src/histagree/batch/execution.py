"""Carrying out a plan: judging its pairs in chunks, here or on an executor, into a `Report`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.batch.each import plan_against_the_rest
from histagree.batch.judging import judge
from histagree.batch.pair import Find, Pair
from histagree.batch.plan import Plan
from histagree.batch.report import Entry, Report, decided
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io.files import InFile, OpenFiles
from histagree.io.source import LostFileError
from histagree.io.workers import Call
from histagree.messages import described
from histagree.progress import progress_bar
from histagree.stats import multiple_testing
from histagree.stats.toys import Progress, Toys

if TYPE_CHECKING:
    from concurrent.futures import Executor, Future

CHUNKS = 10
"""How many chunks to aim for, so that a few workers share the work evenly..."""
SMALLEST_CHUNK, LARGEST_CHUNK = 32, 500
"""...but with enough pairs to share a call of the kernel, and few enough to show progress."""


def carry_out(
    plan: Plan,
    files: OpenFiles,
    *,
    alpha: float,
    correction: str,
    executor: Executor | None = None,
    warn: Callable[[str], object] = lambda _: None,
) -> Report:
    """The report of a plan. What calls for a warning goes to `warn` as soon as it is known."""
    alpha = multiple_testing.checked_alpha(alpha)
    correction = multiple_testing.checked_correction(correction)
    executor = _checked_executor(executor)
    for complaint in plan.complaints:
        warn(complaint)
    plan = with_histograms(plan, files, executor, warn)
    _check_toys(plan.pairs, files, alpha, correction)

    entries, of_workers = _judge_all(plan.pairs, files, executor)
    of_variations = _complaints_of_variations(plan.pairs, entries)
    for complaint in of_variations + of_workers:
        warn(complaint)

    alphas = {pair.name: pair.alpha for pair in plan.pairs if pair.alpha is not None}
    new, reference = plan.labels
    return Report(
        [*decided(entries, alpha, correction, alphas), *plan.settled],
        new=new,
        reference=reference,
        alpha=alpha,
        correction=correction,
        notes=[*plan.notes, *plan.complaints, *of_variations],
        by=plan.by,
        runs=plan.runs,
        paths=plan.paths,
        alphas=alphas,
        one_for_many=plan.one_for_many,
    )


def with_histograms(
    plan: Plan, files: OpenFiles, executor: Executor | None, warn: Callable[[str], object]
) -> Plan:
    """The plan once any events have been read."""
    if not plan.fillings:
        return plan
    from histagree.batch.events import with_columns_filled  # Most comparisons do without it.

    return with_columns_filled(plan, files, executor, warn)


def each_against_the_rest(result: Comparison) -> Report:
    """What `Comparison.each` gives: a verdict on each histogram, with Holm's correction at 5%."""
    contents = result.contents
    if contents is None:
        raise InputError("This result holds no bins, as it is an annotation. Compare them again.")
    with OpenFiles() as files:
        return carry_out(
            plan_against_the_rest(result, contents), files, alpha=0.05, correction="holm"
        )


def _checked_executor(executor: Executor | None) -> Executor | None:
    if executor is None:
        return None
    if not (hasattr(executor, "submit") and hasattr(executor, "map")):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    # A Dask client's own futures are of another kind.
    return executor.get_executor() if hasattr(executor, "get_executor") else executor


def _check_toys(pairs: Sequence[Pair], files: OpenFiles, alpha: float, correction: str) -> None:
    """Refuse toys that can't fail a pair, before the time is spent on them."""
    toys = {
        pair.name: pair.options.method.n for pair in pairs if isinstance(pair.options.method, Toys)
    }
    if not toys:
        return
    alpha = min(pair.alpha or alpha for pair in pairs if pair.name in toys)
    if min(toys.values()) >= multiple_testing.toys_needed(len(pairs), alpha, correction):
        return
    # Only the pairs that get a p-value count, and a run with a single toy tells which those are.
    trial = [_with_one_toy(pair) if pair.name in toys else pair for pair in pairs]
    entries, _ = _judge_all(trial, files, None)
    tested = [entry.name for entry in entries if entry.comparison is not None]
    needed = multiple_testing.toys_needed(len(tested), alpha, correction)
    fewest = min((toys[name] for name in tested if name in toys), default=needed)
    if fewest < needed:
        is_corrected = correction != "none" and len(tested) > 1
        after = f" after the correction for {len(tested)} tests" if is_corrected else ""
        raise InputError(
            f"With {fewest} toys, no p-value can fall to alpha = {alpha:g}{after}, so nothing "
            f"could fail. Draw at least {needed} toys, or use the calibrated method."
        )


def _with_one_toy(pair: Pair) -> Pair:
    return replace(pair, options=replace(pair.options, method=Toys(1, 0)))


def _complaints_of_variations(pairs: Sequence[Pair], entries: Sequence[Entry]) -> list[str]:
    """A complaint if variations were to be found, and some test ran without any."""
    unvaried = []
    for pair, entry in zip(pairs, entries, strict=True):
        if entry.comparison is not None and Find in map(type, pair.variations):
            given = {systematic.name for systematic in pair.options.systematics}
            if given.issuperset(entry.comparison.pulls):
                unvaried.append(pair.name)
    if not unvaried:
        return []
    complaint = (
        f"No variations were found for {len(unvaried):,} of the tests, such as {unvaried[0]}. "
        "They are sought beside each component, as <process>_<name>Up and Down."
    )
    return [complaint]


def _judge_all(
    pairs: Sequence[Pair], files: OpenFiles, executor: Executor | None
) -> tuple[list[Entry], list[str]]:
    """An entry for each pair, in their order, and a complaint if workers failed."""
    if len(pairs) == 1 and executor is None and isinstance(pairs[0].options.method, Toys):
        with progress_bar(pairs[0].options.method.n, "toys") as advance:
            return judge(pairs, files, test_each=each_against_the_rest, progress=advance), []
    chunks = list(_chunks(pairs))
    done: dict[int, list[Entry]] = {}
    complaints = []
    with progress_bar(len(pairs), "histograms") as advance:
        if executor is not None:
            done, failure = _judge_on_workers(chunks, files, executor, advance)
            if failure:
                left = len(pairs) - sum(map(len, done.values()))
                complaints.append(
                    f"The workers failed on {left:,} of {len(pairs):,} pairs ({failure}). "
                    "Those were compared in the main process instead."
                )
        for index, chunk in enumerate(chunks):
            if index not in done:
                done[index] = judge(chunk, files, test_each=each_against_the_rest)
                advance(len(chunk))
    return [entry for index in sorted(done) for entry in done[index]], complaints


def _chunks(pairs: Sequence[Pair]) -> Iterator[Sequence[Pair]]:
    """The same chunks whoever works on them, so that not even the rounding depends on that."""
    size = min(max(len(pairs) // CHUNKS, SMALLEST_CHUNK), LARGEST_CHUNK)
    start, load = 0, 0.0
    for stop, pair in enumerate(pairs, start=1):
        # Toys are so slow that two such pairs fill a chunk.
        load += size / 2 if isinstance(pair.options.method, Toys) else 1
        key = pair.baseline_key  # A baseline is learnt once, so its pairs stay together.
        if stop == len(pairs) or (load >= size and (not key or key != pairs[stop].baseline_key)):
            yield pairs[start:stop]
            start, load = stop, 0


class Task:
    """A chunk for a worker. Dask would search a plain list of pairs for futures, and slowly."""

    def __init__(self, pairs: Sequence[Pair], call: Call) -> None:
        self.pairs, self.call = pairs, call

    def judge(self) -> list[Entry]:
        parts = (part for pair in self.pairs for side in pair.sides for part in side)
        needed = {part.file for part in parts if isinstance(part, InFile)}
        with self.call.on_worker(lambda files: files) as files:
            if self.pairs[0].series is not None:
                files.make_room(len(needed))
            for file in needed:
                files.open(file)  # If this worker can't, that is no fault of the histograms.
            return judge(self.pairs, files, test_each=each_against_the_rest)


def _judge_on_workers(
    chunks: Sequence[Sequence[Pair]], files: OpenFiles, executor: Executor, advance: Progress
) -> tuple[dict[int, list[Entry]], str]:
    """The entries of the chunks that the workers finish, and what went wrong with the rest."""
    from concurrent.futures import BrokenExecutor, as_completed

    call = Call(files)
    futures: dict[Future[list[Entry]], int] = {}
    done: dict[int, list[Entry]] = {}
    failure = ""
    try:
        try:
            for index, chunk in enumerate(chunks):
                futures[executor.submit(Task(chunk, call).judge)] = index
        except BrokenExecutor as error:
            failure = described(error)
        for future in as_completed(futures):
            try:
                entries = future.result()
            except LostFileError:
                raise
            except Exception as error:  # noqa: BLE001 - The main process redoes the chunk.
                failure = failure or described(error)
            else:
                done[futures[future]] = entries
                advance(len(entries))
    finally:
        for future in futures:
            future.cancel()
    return done, failure
