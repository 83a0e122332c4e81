"""From pairs to entries. Nothing that is wrong with one pair stops the others.

Each pair takes the stages of `compare`: `align`, `prepare` and `evaluate`. Those that are equal,
must be equal, or have an empty side need no test, and leave after the first. A group of pairs goes
through each stage together, so that the kernel gets many at once. Even the stages in plain Python
are a fifth quicker that way.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from histagree.batch.pair import (
    Pair,
    PairLoader,
    contents_of,
    read_aligned,
    read_contents,
    to_keep,
)
from histagree.batch.report import Entry, Status
from histagree.comparison.alignment import Aligned
from histagree.comparison.evaluation import evaluate
from histagree.comparison.preparation import Prepared, prepare
from histagree.comparison.result import Comparison
from histagree.errors import AxisUsageError, BinningError, EmptyError, InputError
from histagree.io.files import OpenFiles
from histagree.io.source import LostFileError
from histagree.records.binned import Array, Binned, variances
from histagree.records.contents import Contents
from histagree.records.diagnostic import completed
from histagree.stats import unfilled_bins
from histagree.stats.toys import Progress

MOST_BINS = 1 << 20
"""How many bins are read before any is tested, which bounds the memory for large histograms."""

EQUAL = "Equal in every tested bin."
BOTH_EMPTY = "Both are empty in the tested bins."
NOTHING_LEFT = "The free normalisations fit every filled bin, so nothing is left to test."


class _Finding(NamedTuple):
    """What became of a pair without a test.

    Attributes:
        equal: Its histograms, if they were found to be equal.
    """

    status: Status
    reason: str
    equal: Aligned | None = None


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
            screened = aligned if isinstance(aligned, _Finding) else _screen(pair, aligned)
            if isinstance(screened, _Finding):
                entries[pair.name] = _untested_entry(pair, screened, files)
            else:
                to_test.append((pair, screened))
        entries |= {entry.name: entry for entry in test(to_test)}
    return [entries[pair.name] for pair in pairs]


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


def _screen(pair: Pair, aligned: Aligned) -> Prepared | _Finding:
    """A pair as the kernel takes it, or the reason why it needs no test or can have none."""
    try:
        return _by_equality(pair, aligned) or prepare(aligned)
    except EmptyError as error:
        return _of_empty(aligned, error)
    except LostFileError:
        raise
    except Exception as error:  # noqa: BLE001 - It becomes this pair's entry.
        return _of_failed_stage(error)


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
    else:
        return _tested_entry(pair, prepared, result)
    return _untested_entry(pair, finding, files)


def _tested_entry(pair: Pair, prepared: Prepared, result: Comparison) -> Entry:
    contents = prepared.load()
    kept = to_keep(pair, {"both": contents}, tested=True)
    # With all details computed, the arrays of the whole chunk can go.
    result = replace(
        result,
        details=result.details.computed(),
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
        expected=pair.expected,
        kind=_kind(contents),
        contents=kept,
    )


def _basis_of_verdict(prepared: Prepared, result: Comparison) -> tuple[float, str, str]:
    """The p-value on which the verdict rests, its test, and a reason if the result gives none."""
    scan = result.crosschecks.get("scan")
    pvalue, test = (result.pvalue, result.test) if scan is None else (scan.pvalue, "scan")

    # A test of estimates leaves out the bins that only one side has, so they get their own.
    first, second = prepared.rows[0].bins.entries, prepared.rows[1].bins.entries
    if first is None or second is None or not result.holds_estimates:
        return pvalue, test, ""
    one_sided = (first == 0) != (second == 0)
    of_unfilled = unfilled_bins.pvalue_for_verdict(first, second) if one_sided.any() else 1.0
    if of_unfilled < pvalue:
        bins = prepared.aligned.selection.describe(one_sided)
        return of_unfilled, "lost-bins", f"Only one side has entries in {bins}."
    return pvalue, test, ""


def _untested_entry(pair: Pair, finding: _Finding, files: OpenFiles) -> Entry:
    equal = finding.equal
    try:
        contents = read_contents(pair, files) if equal is None else {"both": contents_of(equal)}
    except Exception:  # noqa: BLE001 - The reason already tells of it.
        contents = {}
    return Entry(
        name=pair.name,
        status=finding.status,
        reason=finding.reason,
        expected=pair.expected,
        kind=next(map(_kind, contents.values()), ""),
        is_copy=equal is not None and equal.is_filled(0) and equal.options.shared is None,
        contents=to_keep(pair, contents, tested=False),
    )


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
    for what, (a, b) in arrays.items():
        if a is not None and b is not None and a.tobytes() != b.tobytes():
            both_nan = np.isnan(a) & np.isnan(b)
            unequal = aligned.selection.cut((a != b) & ~both_nan).astype(bool)
            if unequal.any():
                return f"their {what} differ in {aligned.selection.describe(unequal)}"
    if first.covariance is None or second.covariance is None:
        return ""
    return "" if np.array_equal(first.covariance, second.covariance) else "their covariances differ"


def _lower_errors(histogram: Binned) -> Array | None:
    if histogram.error_bars is None:
        return None
    lower, _ = histogram.error_bars
    return lower


def _of_equal(aligned: Aligned) -> _Finding:
    is_narrowed = aligned.options.range is not None or aligned.options.blind is not None
    is_filled = aligned.is_filled(0)
    if is_narrowed and not is_filled and any(side.sumw.any() for side in aligned.histograms):
        return _Finding("skipped", "All that is filled lies outside the range, or is blinded.")
    # No test will tell of what the readers noticed, such as a flow bin that was left out.
    noticed = [
        completed(note, {"name": side.role}).message
        for side in aligned.inputs
        for note in side.histogram.notes
        if note.code != "recovered"  # The report says that once for the file.
    ]
    return _Finding("identical", " ".join([EQUAL if is_filled else BOTH_EMPTY, *noticed]))


def _of_empty(aligned: Aligned, error: EmptyError) -> _Finding:
    """`compare` refuses a pair with nothing to test. In a batch that may well be a difference."""
    first, second = aligned.filled_bins(0), aligned.filled_bins(1)
    if (first & second).any():
        return _of_error(error)
    if first.any() and second.any():
        return _Finding("differs", "No bin is filled in both.")
    if not (first.any() or second.any()):
        return _of_equal(aligned)
    empty, other = ("second", "first") if first.any() else ("first", "second")
    reason = f"The {empty} histogram is empty in the tested bins, and the {other} is not."
    return _Finding("differs", reason)
