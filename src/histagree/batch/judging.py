"""Reading and testing some pairs. Nothing that is wrong with one stops the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from histagree.batch import equality, loading
from histagree.batch.pair import Pair, lined_up
from histagree.batch.report import Entry, Status
from histagree.comparison.alignment import Aligned
from histagree.comparison.evaluation import evaluate
from histagree.comparison.preparation import Prepared, prepare
from histagree.comparison.result import Comparison
from histagree.errors import AxisUsageError, BinningError, EmptyError, InputError
from histagree.io.files import OpenFiles
from histagree.io.source import LostFileError
from histagree.records.contents import Contents
from histagree.stats import unfilled_bins
from histagree.stats.toys import Progress

MOST_BINS = 1 << 20
"""How many bins may wait for the kernel, which bounds the memory for large histograms."""


def judge(pairs: Sequence[Pair], files: OpenFiles, progress: Progress | None = None) -> list[Entry]:
    """An entry for each pair, in their order. One that was tested agrees until it is corrected."""
    entries: dict[str, Entry] = {}
    waiting: list[tuple[Pair, Prepared]] = []
    size = 0
    for pair in pairs:
        step = _screen(pair, files)
        if isinstance(step, Entry):
            entries[pair.name] = step
        else:
            waiting.append((pair, step))
            size += step.rows[0].bins.sumw.size * len(pair.sides[1])
        if waiting and (size > MOST_BINS or pair is pairs[-1]):
            entries.update((entry.name, entry) for entry in _test(waiting, files, progress))
            waiting, size = [], 0
    return [entries[pair.name] for pair in pairs]


def _screen(pair: Pair, files: OpenFiles) -> Entry | Prepared:
    """Settle whatever needs no test."""
    if pair.missing:
        return _untested(pair, "missing", pair.missing, files)
    try:
        problem = lined_up(pair, files)
        if pair.exact and (unequal := equality.inequality(problem)):
            reason = f"A rule requires them to be identical, but {unequal}."
            return _untested(pair, "differs", reason, files)
        # Equal contents are no agreement where the first should be twice the second.
        if pair.exact or (pair.options.scale in (None, 1) and equality.are_equal_numbers(problem)):
            return _untested(pair, *equality.of_equal(problem), files, problem)
        try:
            return prepare(problem)
        except EmptyError as error:
            return _untested(pair, *equality.of_empty(problem, str(error)), files)
    except BinningError as error:
        return _untested(
            pair, "error" if isinstance(error, AxisUsageError) else "differs", str(error), files
        )
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001
        return _untested(pair, "error", _reason(error), files)


def _test(
    waiting: list[tuple[Pair, Prepared]], files: OpenFiles, progress: Progress | None
) -> list[Entry]:
    try:
        results = evaluate([problem for _, problem in waiting], progress)
        entries = []
        for (pair, problem), result in zip(waiting, results, strict=True):
            if isinstance(result, Comparison) and result.dof < 1 <= problem.ddof:
                reason = "The free normalisations fit every filled bin, so nothing is left to test."
                entries.append(_untested(pair, "skipped", reason, files))
            elif isinstance(result, Comparison):
                entries.append(_tested(pair, problem, result))
            elif isinstance(result, EmptyError):
                entries.append(
                    _untested(pair, *equality.of_empty(problem.aligned, str(result)), files)
                )
            else:
                entries.append(_untested(pair, "error", str(result), files))
    except Exception as error:  # noqa: BLE001
        if len(waiting) == 1:
            return [_untested(waiting[0][0], "error", _reason(error), files)]
        return [entry for one in waiting for entry in _test([one], files, progress)]
    return entries


def _tested(pair: Pair, problem: Prepared, result: Comparison) -> Entry:
    contents = problem.load()
    kept = loading.kept(pair, {"both": contents}, tested=True)
    # With all details computed, the arrays of the whole chunk can go.
    source = contents if isinstance(kept, dict) else kept
    result = replace(result, details=result.details.computed(), source=source)
    pvalue, test, reason = result.pvalue, result.test, ""
    if (scan := result.details.crosschecks.get("scan")) is not None:
        pvalue, test = scan.pvalue, "scan"
    if "E" in result.weighting and (gone := _lost_bins(problem))[0] < pvalue:
        (pvalue, reason), test = gone, "lost-bins"
    kind = _kind(contents)
    return Entry(
        name=pair.name,
        status="agrees",
        reason=reason,
        comparison=result,
        pvalue=pvalue,
        test=test,
        expected=pair.expected,
        kind=kind,
        contents=kept,
    )


def _lost_bins(problem: Prepared) -> tuple[float, str]:
    """A test of estimates leaves out the bins that only one side has, so they get their own."""
    first, second = (row.bins.entries for row in problem.rows)
    if first is None or second is None or not (gone := (first == 0) != (second == 0)).any():
        return 1.0, ""
    reason = f"Only one side has entries in {problem.aligned.selection.describe(gone)}."
    return unfilled_bins.pvalue_for_verdict(first, second), reason


def _untested(
    pair: Pair, status: Status, reason: str, files: OpenFiles, equal: Aligned | None = None
) -> Entry:
    try:
        problems = loading.read(pair, files) if equal is None else {"both": loading.drawable(equal)}
    except Exception:  # noqa: BLE001 - The reason already tells of it.
        problems = {}
    return Entry(
        pair.name,
        status,
        reason,
        expected=pair.expected,
        kind=next(map(_kind, problems.values()), ""),
        is_copy=equal is not None and equal.is_filled(0) and equal.options.shared is None,
        contents=loading.kept(pair, problems),
    )


def _kind(contents: Contents) -> str:
    first = contents.histograms[0]
    return "profile" if first.kind == "means" and first.entries is not None else first.kind


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"Testing it failed with {type(error).__name__}: {error}"
