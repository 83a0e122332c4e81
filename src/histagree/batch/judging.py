"""From pairs to entries. Nothing that is wrong with one pair stops the others.

Each pair takes the stages of `compare`: `align`, `prepare` and `evaluate`. Those that are equal,
must be equal, or have an empty side need no test, and leave after the first. A group of pairs goes
through each stage together, so that the kernel gets many at once. Even the stages in plain Python
are a fifth quicker that way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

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
from histagree.batch.report import Entry, Status
from histagree.batch.series import Series
from histagree.comparison.alignment import (
    BEYOND_OTHER_AXIS,
    Aligned,
    has_measurement,
    no_shape_left,
)
from histagree.comparison.evaluation import evaluate
from histagree.comparison.good_runs import GoodRuns
from histagree.comparison.preparation import Prepared, prepare
from histagree.comparison.result import Comparison
from histagree.comparison.selection import Mask
from histagree.errors import AxisUsageError, BinningError, EmptyError, InputError
from histagree.io.files import OpenFiles
from histagree.io.source import LostFileError
from histagree.messages import option
from histagree.records.binned import Array, Binned, variances
from histagree.records.binning import LOST_FLOW
from histagree.records.contents import Contents
from histagree.records.diagnostic import Diagnostic, completed
from histagree.stats import unfilled_bins
from histagree.stats.toys import Progress

MOST_BINS = 1 << 20
"""How many bins are read before any is tested, which bounds the memory for large histograms."""

EQUAL = "Equal in every tested bin."
BOTH_EMPTY = "Both are empty in the tested bins."
NOTHING_LEFT = "The free normalisations fit every filled bin, so nothing is left to test."
LOSS_NOT_EXPECTED = (
    "A rule's expect covers a change, but not a loss of contents: use skip for that."
)


class _Finding(NamedTuple):
    """What became of a pair without a test.

    Attributes:
        equal: Its histograms, if they were found to be equal.
        is_loss: Whether the new side has lost its contents, which no rule can expect.
    """

    status: Status
    reason: str
    equal: Aligned | None = None
    is_loss: bool = False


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
            entries += _judge(list(group), files, _screen, test_each, progress)
        else:
            entries += _judge_runs(list(group), *key, files, test_each)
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
        return [_untested_entry(pair, _of_error(error), files) for pair in pairs]
    pairs = [replace(pair, sides=(pair.sides[0], (good_runs.template,))) for pair in pairs]
    screen = partial(_screen, good_runs=None if good_runs.is_empty else good_runs)
    return _judge(pairs, files, screen, test_each, None)


def _judge(
    pairs: Sequence[Pair],
    files: OpenFiles,
    screen: Callable[[Pair, Aligned], Prepared | _Finding],
    test_each: Callable[[Comparison], Any],
    progress: Progress | None,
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
            return [_untested_entry(pair, _of_error(error), files)]

    entries: dict[str, Entry] = {}
    for group in _read_in_groups(pairs, files):
        to_test = []
        for pair, aligned in group:
            screened = aligned if isinstance(aligned, _Finding) else screen(pair, aligned)
            if isinstance(screened, _Finding):
                entries[pair.name] = _untested_entry(pair, screened, files)
            else:
                to_test.append((pair, screened))
        entries |= {entry.name: entry for entry in test(to_test)}
    return [_with_changes(entries[pair.name], pair) for pair in pairs]


def _read_in_groups(
    pairs: Sequence[Pair], files: OpenFiles
) -> Iterator[list[tuple[Pair, Aligned | _Finding]]]:
    """Each pair with its histograms, in groups of about `MOST_BINS` bins at most."""
    group: list[tuple[Pair, Aligned | _Finding]] = []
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


def _read(pair: Pair, files: OpenFiles) -> Aligned | _Finding:
    if pair.missing:
        return _Finding("missing", pair.missing)
    try:
        return read_aligned(pair, files)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes this pair's entry.
        return _of_failed_stage(error)


def _screen(pair: Pair, aligned: Aligned, good_runs: GoodRuns | None = None) -> Prepared | _Finding:
    """A pair as the kernel takes it, or the reason why it needs no test or can have none."""
    try:
        if good_runs is not None and not pair.must_be_identical:
            return _of_dropped_bins(aligned) or _prepared_against(good_runs, aligned, pair.run)
        finding = _of_dropped_bins(aligned) or _by_equality(pair, aligned)
        return finding or _of_lost_points(aligned) or _prepared(aligned)
    except EmptyError as error:
        return _of_empty(aligned, error)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes this pair's entry.
        return _of_failed_stage(error)


def _prepared(aligned: Aligned) -> Prepared:
    """`prepare`, but what would make nearly every sound pair fail is an error."""
    prepared = prepare(aligned)
    for diagnostic in prepared.diagnostics:
        if diagnostic.code == "variations-as-bins":
            raise AxisUsageError(diagnostic.message)
    return prepared


def _prepared_against(good_runs: GoodRuns, aligned: Aligned, run: str) -> Prepared | _Finding:
    """A run against its baseline, unless it lacks points that the good runs have."""
    prepared = good_runs.prepare(aligned, run)
    points = prepared.baseline and prepared.baseline.points
    if points and aligned.histograms[0].kind == "measurement":
        gaps = points.expected & ~aligned.filled_bins(0)
        if gaps.any():
            return _of_gaps(aligned, 0, gaps)
    return prepared


# Entries


def _entry(
    pair: Pair, prepared: Prepared, result: Comparison | InputError, files: OpenFiles
) -> Entry:
    """The entry of a pair that went to the kernel."""
    if isinstance(result, EmptyError):
        finding = _of_empty(prepared.aligned, result)
    elif isinstance(result, InputError):
        finding = _of_error(result)
    elif result.dof < 1 and prepared.ddof:
        finding = _Finding("skipped", NOTHING_LEFT)
    elif result.dof < 1 and result.shape_only and _is_narrowed_to_one_bin(prepared.aligned):
        cause = "range" if pair.options.blind is None else "blind"
        finding = _Finding("error", no_shape_left(option(cause)))
    else:
        return _tested_entry(pair, prepared, result)
    return _untested_entry(pair, finding, files)


def _is_narrowed_to_one_bin(aligned: Aligned) -> bool:
    """`compare` takes that as it takes a slice of one bin, but a verdict must not pass on it."""
    return _is_narrowed(aligned) and aligned.is_cut_to_one_bin()


def _is_narrowed(aligned: Aligned) -> bool:
    return aligned.options.range is not None or aligned.options.blind is not None


def _tested_entry(pair: Pair, prepared: Prepared, result: Comparison) -> Entry:
    contents = prepared.load()
    band = None if prepared.baseline is None else prepared.baseline.band
    kept = to_keep(pair, {"both": contents}, tested=True, band=band)
    # With all details computed, the arrays of the whole chunk can go.
    result = replace(
        result,
        details=result.details.computed(),
        side_names=pair.side_names,
        source=kept if isinstance(kept, PairLoader) else contents,
    )
    pvalue, test, reason = _basis_of_verdict(prepared, result)
    return Entry(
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

    # A test of estimates leaves out the bins that only one side has, so they get their own.
    if not result.holds_estimates:
        return pvalue, test, ""
    first, second = prepared.rows[0].bins, prepared.rows[1].bins
    if first.entries is not None and second.entries is not None:
        one_sided = (first.entries == 0) != (second.entries == 0)
        of_unfilled = 1.0
        if one_sided.any():
            of_unfilled = unfilled_bins.pvalue_for_verdict(first.entries, second.entries)
        what = "entries"
    elif has_measurement(prepared.aligned.inputs):  # Only points of 0 ± 0 get so far.
        index = 1 if rivet.is_published(prepared.aligned.histograms[0].name) else 0
        one_sided, other = _gaps(prepared.aligned, index), prepared.rows[1 - index].bins
        noise = other.variances
        if prepared.baseline and prepared.baseline.points:
            one_sided = one_sided & prepared.baseline.points.expected
            noise = prepared.baseline.points.variances
        of_unfilled = unfilled_bins.of_zeros(other.sumw[one_sided], noise[one_sided])
        what = "values"
    else:
        return pvalue, test, ""
    if of_unfilled < pvalue:
        bins = prepared.aligned.selection.describe(one_sided)
        reason = f"Only one side has {what} in {bins}."
        if result.baseline is not None and what == "entries":  # It has judged those itself.
            return pvalue, test, "" if result.windows or result.trends else reason
        return of_unfilled, "lost-bins", reason
    return pvalue, test, ""


def _gaps(aligned: Aligned, index: int) -> Mask:
    """Where a scatter or a graph lacks a value that the other side has. Published data may."""
    histogram, lacking = aligned.histograms[index], ~aligned.filled_bins(index)
    if histogram.kind != "measurement" or rivet.is_published(histogram.name):
        return np.zeros_like(lacking)
    return lacking & aligned.filled_bins(1 - index)


def _untested_entry(pair: Pair, finding: _Finding, files: OpenFiles) -> Entry:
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
        drops_flow=equal is not None and _has_dropped(equal, LOST_FLOW),
        contents=to_keep(pair, contents, tested=False),
    )


def _has_emptied(contents: PlotContents) -> bool:
    """Whether the new side is empty and the reference is not, whatever else differs."""
    filled = [
        (histogram.sumw if histogram.entries is None else histogram.entries).any()
        for shown in contents.values()
        for histogram in shown.histograms
    ]
    return filled == [False, True]


def _with_changes(entry: Entry, pair: Pair) -> Entry:
    if pair.changes is None:
        return entry
    return replace(entry, changes=pair.changes, reason=f"{entry.reason} {pair.changes}".lstrip())


def _kind(contents: Contents) -> str:
    first = contents.histograms[0]
    return "profile" if first.kind == "means" and first.entries is not None else first.kind


# Pairs that get no test


def _of_error(error: Exception) -> _Finding:
    if isinstance(error, InputError):
        return _Finding("error", str(error))
    return _Finding("error", f"Testing it failed with {type(error).__name__}: {error}")


def _of_failed_stage(error: Exception) -> _Finding:
    """Binnings that don't fit each other are a difference, unless the user misused an axis."""
    if isinstance(error, BinningError) and not isinstance(error, AxisUsageError):
        return _Finding("differs", str(error))
    return _of_error(error)


def _by_equality(pair: Pair, aligned: Aligned) -> _Finding | None:
    """The finding for a pair that is equal or must be, and `None` for one that needs a test."""
    if pair.must_be_identical:
        inequality = _inequality(aligned)
        if not inequality and pair.changes and pair.changes.changed:
            inequality = "events have changed within their bins"
        if _has_dropped(aligned, LOST_FLOW):
            inequality = inequality or "one has a filled flow bin that the other lacks"
        if inequality:
            return _Finding("differs", f"A rule requires them to be identical, but {inequality}.")
    # Equal contents are no agreement where the first should be twice the second.
    elif pair.options.scale not in (None, 1) or not _are_equal_and_sound(aligned):
        return None
    return _of_equal(aligned)._replace(equal=aligned)


def _are_equal_and_sound(aligned: Aligned) -> bool:
    """Whether a pair is equal in every tested bin, and holds nothing that a test would refuse."""
    first, second = aligned.histograms
    cut = aligned.selection.cut
    if np.count_nonzero(cut(first.sumw != second.sumw)):
        return False
    sumw, sumw2 = cut(first.sumw), cut(variances(first))
    is_sound = np.isfinite(sumw).all() and np.isfinite(sumw2).all() and (sumw2 >= 0).all()
    return bool(is_sound) and not _inequality(aligned)


def _inequality(aligned: Aligned) -> str:
    """What is not the same in a pair, if anything. NaN equals NaN here."""
    first, second = aligned.histograms
    if first.kind != second.kind:
        return "their kinds differ"
    arrays = {
        "contents": (first.sumw, second.sumw),
        "errors": (variances(first), variances(second)),
        "entries": (first.entries, second.entries),
        "lower errors": (_lower_errors(first), _lower_errors(second)),
    }
    if first.measured is not None or second.measured is not None:
        arrays["gaps"] = _measured(first), _measured(second)
    for what, (a, b) in arrays.items():
        if a is not None and b is not None and a.tobytes() != b.tobytes():
            both_nan = np.isnan(a) & np.isnan(b)
            unequal = aligned.selection.cut((a != b) & ~both_nan).astype(bool)
            if unequal.any():
                return f"their {what} differ in {aligned.selection.describe(unequal)}"
    if first.covariance is None or second.covariance is None:
        return ""
    return "" if np.array_equal(first.covariance, second.covariance) else "their covariances differ"


def _has_dropped(aligned: Aligned, note: Diagnostic) -> bool:
    """Whether a side has a note of bins that were dropped, though all bins were to be tested."""
    wants_all = aligned.options.flow and aligned.options.range is None
    return wants_all and any(note in side.histogram.notes for side in aligned.inputs)


def _of_dropped_bins(aligned: Aligned) -> _Finding | None:
    """Merging can bring two binnings together, but not if that leaves out filled bins."""
    if aligned.options.rebin is None or not _has_dropped(aligned, BEYOND_OTHER_AXIS):
        return None
    reason = (
        "One histogram has filled bins past the end of the other's axis, and one lacks the flow "
        f"bin to test them in. Give {option('flow', False)} to compare only what both cover."
    )
    return _Finding("differs", reason)


def _measured(histogram: Binned) -> Array:
    return np.ones(histogram.sumw.shape) if histogram.measured is None else histogram.measured


def _lower_errors(histogram: Binned) -> Array | None:
    if histogram.error_bars is None:
        return None
    lower, _ = histogram.error_bars
    return lower


def _of_equal(aligned: Aligned) -> _Finding:
    is_filled = aligned.is_filled(0)
    if (
        _is_narrowed(aligned)
        and not is_filled
        and any(side.sumw.any() for side in aligned.histograms)
    ):
        return _Finding("skipped", "All that is filled lies outside the range, or is blinded.")
    # No test will tell of what the readers noticed, such as a flow bin that was left out.
    noticed = [
        completed(note, {"name": side.role}).message
        for side in aligned.inputs
        for note in side.histogram.notes
        # The report says the one once for the file, and the other bears only on a test.
        if note.code not in ("recovered", "counts-assumed")
    ]
    return _Finding("identical", " ".join([EQUAL if is_filled else BOTH_EMPTY, *noticed]))


def _of_lost_points(aligned: Aligned) -> _Finding | None:
    """A scatter that lacks points differs, as a graph does. The test would leave them out."""
    first, _ = aligned.histograms
    if not has_measurement(aligned.inputs):
        return None
    # A reference that meets a histogram is a measurement of it, and may cover only some bins.
    is_prediction = first.kind != "measurement" and not rivet.is_published(first.name)
    for index in (0,) if is_prediction else (0, 1):
        gaps = _gaps(aligned, index)
        if gaps.any():
            return _of_gaps(aligned, index, gaps)
    return None


def _of_gaps(aligned: Aligned, index: int, gaps: Mask) -> _Finding:
    whose, bins = aligned.inputs[index].role.capitalize(), aligned.selection.describe(gaps)
    reason = f"{whose} has no value in {bins}, and the other has."
    return _Finding("differs", reason, is_loss=index == 0)


def _of_empty(aligned: Aligned, error: EmptyError) -> _Finding:
    """`compare` refuses a pair with nothing to test. In a batch that may well be a difference."""
    first, second = aligned.filled_bins(0), aligned.filled_bins(1)
    if (first & second).any():
        return _of_error(error)
    if first.any() and second.any():
        return _Finding("differs", "No bin is filled in both.")
    if not (first.any() or second.any()):
        return _of_equal(aligned)
    new, reference = (side.role for side in aligned.inputs)
    empty, other = (reference, new) if first.any() else (new, reference)
    reason = f"{empty.capitalize()} is empty in the tested bins, and {other} is not."
    return _Finding("differs", reason, is_loss=not first.any())
