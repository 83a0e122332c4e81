"""Reading and testing some pairs. Nothing that is wrong with one stops the others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from histagree.batch import bins
from histagree.batch.bins import Bins, Reread
from histagree.batch.entry import BOTH_EMPTY, EQUAL, Entry, Status
from histagree.batch.pair import Pair, load
from histagree.binned import variances
from histagree.diagnostic import completed
from histagree.errors import BinningError, EmptyError, InputError
from histagree.pipeline.evaluate import evaluate
from histagree.pipeline.lineup import Lineup, line_up
from histagree.pipeline.options import Options
from histagree.pipeline.prepare import Prepared, prepare
from histagree.readers.files import OpenFiles
from histagree.result import Comparison, settled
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
            size += step.lineup.histograms[0].sumw.size * len(pair.sides[1])
        if waiting and (size > MOST_BINS or pair is pairs[-1]):
            entries.update((entry.name, entry) for entry in _test(waiting, files, progress))
            waiting, size = [], 0
    return [entries[pair.name] for pair in pairs]


def _screen(pair: Pair, files: OpenFiles) -> Entry | Prepared:
    """Settle whatever needs no test."""
    if pair.missing:
        return _untested(pair, "missing", pair.missing, files)
    try:
        sides, options = load(pair, files)
        lineup = line_up(sides, options)
        # Equal contents are no agreement where the first should be twice the second.
        if (options.scale in (None, 1) or pair.exact) and lineup.identical():
            status, reason = _equality(lineup, options)
            return Entry(
                pair.name, status, reason, _bins=_kept(pair, bins.lined_up(lineup, options))
            )
        if pair.exact:
            return _untested(pair, "differs", _inequality(lineup), files)
        try:
            return prepare(lineup, options)
        except EmptyError as error:
            return _untested(pair, *_emptiness(lineup, options, error), files)
    except BinningError as error:
        # The components of one sum must fit each other; that is no difference between the sides.
        within = str(error).startswith("In the ")
        return _untested(pair, "error" if within else "differs", str(error), files)
    except Exception as error:  # noqa: BLE001
        return _untested(pair, "error", _reason(error), files)


def _test(
    waiting: list[tuple[Pair, Prepared]], files: OpenFiles, progress: Progress | None
) -> Iterator[Entry]:
    try:
        results = evaluate([prepared for _, prepared in waiting], progress)
        yield from [
            _tested(pair, result)
            if isinstance(result, Comparison)
            else _untested(pair, "error", str(result), files)
            for (pair, _), result in zip(waiting, results, strict=True)
        ]
    except Exception as error:  # noqa: BLE001
        if len(waiting) == 1:
            yield _untested(waiting[0][0], "error", _reason(error), files)
        else:
            for one in waiting:
                yield from _test([one], files, progress)


def _tested(pair: Pair, result: Comparison) -> Entry:
    assert result._inputs is not None
    kept = _kept(pair, Bins.of(result._inputs))
    result = settled(result, kept if isinstance(kept, Reread) else result._inputs)
    return Entry(pair.name, "agrees", "", result, None, kept)


def _untested(pair: Pair, status: Status, reason: str, files: OpenFiles) -> Entry:
    try:
        kept = _kept(pair, bins.read(pair, files))
    except Exception:  # noqa: BLE001 - The reason already tells of it.
        kept = None
    return Entry(pair.name, status, reason, _bins=kept)


def _kept(pair: Pair, found: Bins) -> Bins | Reread:
    return Reread(pair, found.checksum()) if pair.is_in_files() else found


def _is_filled(lineup: Lineup, index: int = 0) -> bool:
    one, cut = lineup.histograms[index], lineup.selection.cut
    if one.entries is not None:
        return bool(cut(one.entries).any())
    return bool(cut(one.sumw).any() or (one.kind != "events" and cut(variances(one)).any()))


def _emptiness(lineup: Lineup, options: Options, error: EmptyError) -> tuple[Status, str]:
    filled = [_is_filled(lineup, index) for index in (0, 1)]
    if not any(filled):
        return _equality(lineup, options)
    if all(filled):
        return "error", str(error)
    empty, other = ("second", "first") if filled[0] else ("first", "second")
    return "differs", f"The {empty} histogram is empty in the tested bins, and the {other} is not."


def _equality(lineup: Lineup, options: Options) -> tuple[Status, str]:
    filled, narrowed = _is_filled(lineup), options.range is not None or options.blind is not None
    if not filled and narrowed and any(one.sumw.any() for one in lineup.histograms):
        return "skipped", "All that is filled lies outside the range, or is blinded."
    # No test will tell of what the adapters noticed, such as a flow bin that was left out.
    noticed = [
        completed(note, {"name": f"the {role} histogram"}).message
        for role, one in zip(("first", "second"), lineup.histograms, strict=True)
        for note in one.notes
        if note.code != "recovered"  # The report says that once for the file.
    ]
    return "identical", " ".join([EQUAL if filled else BOTH_EMPTY, *noticed])


def _inequality(lineup: Lineup) -> str:
    first, second = lineup.histograms
    cut = lineup.selection.cut
    for what, unequal in (
        ("contents", cut(first.sumw) != cut(second.sumw)),
        ("errors", cut(variances(first)) != cut(variances(second))),
    ):
        if unequal.any():
            where = lineup.selection.describe(unequal)
            return f"A rule requires them to be identical, but their {what} differ in {where}."
    return "A rule requires them to be identical, but their kinds or entries differ."


def _reason(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    return f"Testing it failed with {type(error).__name__}: {error}"
