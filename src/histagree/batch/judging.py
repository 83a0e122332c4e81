"""From pairs to entries. Nothing that is wrong with one pair stops the others.

Each pair takes the stages of `compare`: `align`, `prepare` and `evaluate`. Those that `screening`
finds to need no test leave after the first. A group of pairs goes through each stage together, so
that the kernel gets many at once. Even the stages in plain Python are a fifth quicker that way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

from histagree.batch import rivet
from histagree.batch.categories import Category
from histagree.batch.pair import (
    Pair,
    PairLoader,
    PlotContents,
    contents_of,
    read_aligned,
    read_contents,
    to_keep,
)
from histagree.batch.report import Entry
from histagree.batch.screening import (
    Finding,
    gaps_of,
    has_dropped,
    is_narrowed_to_one_bin,
    of_empty,
    of_error,
    of_failed_stage,
    screen,
)
from histagree.batch.series import Series
from histagree.comparison.alignment import (
    Aligned,
    has_measurement,
    no_shape_left,
)
from histagree.comparison.diagnosing import NOTHING_LEFT
from histagree.comparison.evaluation import evaluate
from histagree.comparison.good_runs import GoodRuns
from histagree.comparison.preparation import Prepared
from histagree.comparison.result import Comparison
from histagree.comparison.selection import Mask
from histagree.errors import EmptyError, InputError
from histagree.io.files import OpenFiles
from histagree.io.source import LostFileError
from histagree.messages import option
from histagree.records import frozen
from histagree.records.binned import occupancy
from histagree.records.binning import LOST_FLOW
from histagree.records.contents import Contents
from histagree.stats import unfilled_bins
from histagree.stats.toys import Progress

MOST_BINS = 1 << 20
"""How many bins are read before any is tested, which bounds the memory for large histograms."""

LOSS_NOT_EXPECTED = (
    "A rule's expect covers a change, but not a loss of contents: use skip for that."
)

_new_entry = frozen.constructor(Entry)


def judge(
    pairs: Sequence[Pair],
    files: OpenFiles,
    *,
    test_each: Callable[[Comparison], Any],
    progress: Progress | None = None,
) -> list[Entry]:
    """An entry for each pair, in their order. One that was tested agrees until it is `decided`.

    `test_each` and `progress` are passed on to `evaluate`.
    """
    entries = []
    for key, group in groupby(pairs, key=lambda pair: pair.baseline_key):
        if key is None:
            entries += _judge(list(group), files, test_each, progress=progress)
        else:
            series, category = key
            entries += _judge_runs(list(group), series, category, files, test_each)
    return entries


def _judge_runs(
    pairs: Sequence[Pair],
    series: Series,
    category: Category,
    files: OpenFiles,
    test_each: Callable[[Comparison], Any],
) -> list[Entry]:
    """One histogram of some runs, against its baseline."""
    try:
        good_runs = series.read(files, category)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes the entry of each pair.
        return [_untested_entry(pair, of_error(error), files) for pair in pairs]
    pairs = [replace(pair, sides=(pair.sides[0], (good_runs.template,))) for pair in pairs]
    return _judge(pairs, files, test_each, good_runs=None if good_runs.is_empty else good_runs)


def _judge(
    pairs: Sequence[Pair],
    files: OpenFiles,
    test_each: Callable[[Comparison], Any],
    *,
    progress: Progress | None = None,
    good_runs: GoodRuns | None = None,
) -> list[Entry]:
    def test(group: list[tuple[Pair, Prepared]]) -> list[Entry]:
        try:
            results = evaluate([prepared for _, prepared in group], progress, test_each)
            return [
                _entry(pair, prepared, result, files)
                for (pair, prepared), result in zip(group, results, strict=True)
            ]
        except Exception as error:  # noqa: BLE001 - It becomes the entry of the pair at fault.
            if len(group) > 1:
                return [entry for member in group for entry in test([member])]
            ((pair, _),) = group
            return [_untested_entry(pair, of_error(error), files)]

    entries: dict[str, Entry] = {}
    for group in _read_in_groups(pairs, files):
        to_test = []
        for pair, aligned in group:
            screened = aligned if isinstance(aligned, Finding) else screen(pair, aligned, good_runs)
            if isinstance(screened, Finding):
                entries[pair.name] = _untested_entry(pair, screened, files)
            else:
                to_test.append((pair, screened))
        entries |= {entry.name: entry for entry in test(to_test)}
    return [_with_changes(entries[pair.name], pair) for pair in pairs]


def _read_in_groups(
    pairs: Sequence[Pair], files: OpenFiles
) -> Iterator[list[tuple[Pair, Aligned | Finding]]]:
    """Each pair with its histograms, in groups of about `MOST_BINS` bins at most."""
    group: list[tuple[Pair, Aligned | Finding]] = []
    bins = 0
    for pair in pairs:
        aligned = _read(pair, files)
        group.append((pair, aligned))
        if isinstance(aligned, Aligned):
            _, reference = aligned.inputs
            bins += reference.histogram.sumw.size * len(reference.components)
        if bins > MOST_BINS or pair is pairs[-1]:
            yield group
            group, bins = [], 0


def _read(pair: Pair, files: OpenFiles) -> Aligned | Finding:
    if pair.missing:
        return Finding("missing", pair.missing)
    try:
        return read_aligned(pair, files)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes this pair's entry.
        return of_failed_stage(error)


# Entries


def _entry(
    pair: Pair, prepared: Prepared, result: Comparison | InputError, files: OpenFiles
) -> Entry:
    """The entry of a pair that went to the kernel."""
    if isinstance(result, EmptyError):
        finding = of_empty(prepared.aligned, result)
    elif isinstance(result, InputError):
        finding = of_error(result)
    elif result.dof < 1 and prepared.ddof:
        finding = Finding("skipped", NOTHING_LEFT)
    elif result.dof < 1 and result.shape_only and is_narrowed_to_one_bin(prepared.aligned):
        cause = "range" if pair.options.blind is None else "blind"
        finding = Finding("error", no_shape_left(option(cause)))
    else:
        return _tested_entry(pair, prepared, result)
    return _untested_entry(pair, finding, files)


def _tested_entry(pair: Pair, prepared: Prepared, result: Comparison) -> Entry:
    contents = prepared.tested_contents()
    band = None if prepared.baseline is None else prepared.baseline.band
    kept = to_keep(pair, {"both": contents}, tested=True, band=band)
    if not isinstance(kept, PairLoader):  # It can't be read again, so keep all that a plot needs.
        contents = kept["both"] = prepared.with_missed_variances(contents)
    # With all details computed, the arrays of the whole chunk can go.
    result = frozen.changed(
        result,
        details=result.details.computed(),
        side_names=pair.side_names,
        source=kept if isinstance(kept, PairLoader) else contents,
    )
    pvalue, test, reason = _basis_of_verdict(prepared, result)
    return _new_entry(
        name=pair.name,
        status="agrees",
        reason=reason,
        comparison=result,
        pvalue=pvalue,
        test=test,
        # The data of an analysis are tested even if they are empty.
        expected=None if pair.expected and _has_emptied({"both": contents}) else pair.expected,
        conclusive=result.is_within_tolerance,
        must_be_conclusive=pair.must_be_conclusive,
        expectation_is_bounded=pair.expectation_is_bounded,
        kind=_kind(contents),
        contents=kept,
    )


def _basis_of_verdict(prepared: Prepared, result: Comparison) -> tuple[float, str, str]:
    """The p-value on which the verdict rests, its test, and a reason if the result gives none."""
    scan = result.crosschecks.get("scan")
    pvalue, test = (result.pvalue, result.test) if scan is None else (scan.pvalue, "scan")

    unfilled = _test_of_unfilled_bins(prepared) if result.holds_estimates else None
    if unfilled is None or not unfilled.pvalue < pvalue:
        return pvalue, test, ""
    bins = prepared.aligned.selection.describe(unfilled.bins)
    reason = f"Only one side has {unfilled.lacking} in {bins}."
    if result.baseline is not None and unfilled.lacking == "entries":  # It has judged those itself.
        return pvalue, test, "" if result.windows or result.trends else reason
    return unfilled.pvalue, "lost-bins", reason


class _Unfilled(NamedTuple):
    """The bins that only one side has, what the other is `lacking` there, and their p-value."""

    bins: Mask
    lacking: str
    pvalue: float


def _test_of_unfilled_bins(prepared: Prepared) -> _Unfilled | None:
    """A test of estimates leaves out the bins that only one side has, so they get their own."""
    first, second = (row.bins.entries for row in prepared.rows)
    if first is not None and second is not None:
        one_sided = (first == 0) != (second == 0)
        if not one_sided.any():
            return None
        return _Unfilled(one_sided, "entries", unfilled_bins.pvalue_for_verdict(first, second))
    if not has_measurement(prepared.aligned.inputs):
        return None
    # Only points of 0 ± 0 get so far.
    index = 1 if rivet.is_published(prepared.aligned.histograms[0].name) else 0
    one_sided, other = gaps_of(prepared.aligned, index), prepared.rows[1 - index].bins
    noise = other.variances
    if prepared.baseline and prepared.baseline.points:
        one_sided = one_sided & prepared.baseline.points.expected
        noise = prepared.baseline.points.variances
    pvalue = unfilled_bins.of_zeros(other.sumw[one_sided], noise[one_sided])
    return _Unfilled(one_sided, "values", pvalue)


def _untested_entry(pair: Pair, finding: Finding, files: OpenFiles) -> Entry:
    equal = finding.equal
    if pair.series is not None and pair.options.blind is not None:
        pair = replace(pair, sides=(pair.sides[0], ()))  # The other side is data too.
    try:
        contents = read_contents(pair, files) if equal is None else {"both": contents_of(equal)}
    except Exception:  # noqa: BLE001 - The reason already tells of it.
        contents = {}
    reason, expected = finding.reason, pair.expected
    if expected and finding.status == "differs" and (finding.is_loss or _has_emptied(contents)):
        reason, expected = f"{reason} {LOSS_NOT_EXPECTED}", None
    return Entry(
        name=pair.name,
        status=finding.status,
        reason=reason,
        expected=expected,
        conclusive=True if finding.status == "identical" and pair.options.has_tolerance else None,
        must_be_conclusive=pair.must_be_conclusive,
        expectation_is_bounded=pair.expectation_is_bounded,
        kind=next(map(_kind, contents.values()), ""),
        is_copy=equal is not None and equal.is_filled(0) and equal.options.shared is None,
        drops_flow=equal is not None and has_dropped(equal, LOST_FLOW),
        contents=to_keep(pair, contents, tested=False),
    )


def _has_emptied(contents: PlotContents) -> bool:
    """Whether the new side is empty and the reference is not, whatever else differs."""
    filled = [
        occupancy(histogram).any() for shown in contents.values() for histogram in shown.histograms
    ]
    return filled == [False, True]


def _with_changes(entry: Entry, pair: Pair) -> Entry:
    if pair.changes is None:
        return entry
    return replace(entry, changes=pair.changes, reason=f"{entry.reason} {pair.changes}".lstrip())


def _kind(contents: Contents) -> str:
    first = contents.histograms[0]
    return "profile" if first.kind == "means" and first.entries is not None else first.kind
