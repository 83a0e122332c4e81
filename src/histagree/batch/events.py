"""Events in a plan: trees become their columns, and the columns of its pairs are filled."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from histagree.batch.pair import Pair, Varied
from histagree.batch.plan import Plan
from histagree.batch.report import Entry
from histagree.comparison.cleaning import CLEAR
from histagree.comparison.selection import Mask
from histagree.io.events.dataset import Column
from histagree.io.events.filling import SAME_EVENTS, Filled, fill
from histagree.io.events.jobs import NotFilled, Request
from histagree.io.files import OpenFiles
from histagree.messages import option, some
from histagree.records.binned import Binned, variances
from histagree.records.measurements import full_covariance
from histagree.records.sums import merge

if TYPE_CHECKING:
    from concurrent.futures import Executor

NON_FINITE = "/non-finite"
"""What the name of a column's count of NaN and infinities ends in."""
ENTRIES = "/entries"
"""Likewise for an event's number of entries, where no multiplicity gives that."""


def with_columns_filled(
    plan: Plan, files: OpenFiles, executor: Executor | None, warn: Callable[[str], object]
) -> Plan:
    """The plan with histograms in place of its columns, and the pairs that the events call for."""
    by_name = {pair.name: pair for pair in plan.pairs if pair.name in plan.fillings}
    waiting = [_counted_on_both_sides(pair, by_name) for pair in by_name.values()]
    requests = [_request(pair, plan) for pair in waiting]
    answers = list(zip(waiting, fill(requests, files, executor, warn), strict=True))

    # Some multiplicities are known to be needed only now.
    too_few = [pair for pair, answer in answers if _has_no_shape(pair, answer)]
    counted = {pair.name: _multiplicity(pair, pair.name) for pair in too_few}
    if not plan.single:
        taken = {pair.name for pair in plan.pairs} | {entry.name for entry in plan.settled}
        for pair, name in _of_other_lengths(answers):
            if name not in taken and pair.name not in counted:
                counted[pair.name] = _multiplicity(pair, name)
    requests = []
    for origin, pair in counted.items():
        call, rule = (filling._replace(bins=()) for filling in plan.fillings[origin])
        requests.append(Request("", pair.sides, call, rule))
    answers = [(pair, answer) for pair, answer in answers if pair not in too_few]
    answers += zip(counted.values(), fill(requests, files, executor, warn), strict=True)

    pairs = [pair for pair in plan.pairs if pair.name not in plan.fillings]
    settled, runs = list(plan.settled), dict(plan.runs)
    answers = [(pair, _unless_unseen(pair, answer, files)) for pair, answer in answers]
    for pair, answer in answers:
        if isinstance(answer, NotFilled):
            settled.append(Entry(pair.name, answer.status, answer.reason))
            continue
        pairs.append(_with_histograms(pair, answer))
        if answer.non_finite and not (plan.single or pair.missing) and pair.options.blind is None:
            name = pair.name + NON_FINITE
            pairs.append(_with_histograms(_beside(pair, name), answer.non_finite))
            if pair.name in runs:
                run, inner = runs[pair.name]
                runs[name] = run, inner + NON_FINITE
    notes = [*plan.notes, *_notes(answers)]
    if too_few:
        notes.append(
            "One side has too few entries for a shape, so their number in each event was compared "
            f"instead, in {some([pair.name for pair in too_few])}."
        )
    return replace(plan, pairs=pairs, settled=settled, runs=runs, notes=notes, fillings={})


def _request(pair: Pair, plan: Plan) -> Request:
    """Variations get the same bins as the two sides."""
    varied = [recipe for recipe in pair.variations if isinstance(recipe, Varied)]
    sides = (*pair.sides, *(parts for recipe in varied for parts in (recipe.up, recipe.down)))
    call, rule = plan.fillings[pair.name]
    return Request(pair.name, sides, call, rule, is_chosen=plan.single)


def _unless_unseen(pair: Pair, answer: Filled | NotFilled, files: OpenFiles) -> Filled | NotFilled:
    """Skip a column of which the options leave nothing to compare: any two sides would agree."""
    are_columns = all(isinstance(part, Column) for side in pair.sides for part in side)
    if isinstance(answer, NotFilled) or answer.non_finite or pair.missing or not are_columns:
        return answer
    sides = [merge(files.read(side)) for side in answer.sides[:2]]
    first, second = (variances(side) > 0 for side in sides)
    axis = sides[0].axes[0]
    lacks_shape = pair.options.scale is None and _share_one_bin(first, second)
    has_one_given_bin = axis.size == 1 and (answer.asked_size == 1 or not answer.has_chosen_bins)
    if answer.is_cut and not (first | second).any():
        cause = f"no value passes {option('cut')}"
    elif lacks_shape and not first[axis.inner].any():
        cause = f"all values lie outside {option('bins')}"
    elif lacks_shape and has_one_given_bin and not pair.must_be_identical:
        cause = f"one bin has no shape, and only {option('scale', 1)} tests its total"
    else:
        return answer
    return NotFilled("skipped", f"Not compared, as {cause}.", cause)


def _share_one_bin(first: Mask, second: Mask) -> bool:
    """Whether that is all that two histograms have filled."""
    return bool(np.count_nonzero(first) == 1 and np.array_equal(first, second))


def _with_histograms(pair: Pair, filled: Filled) -> Pair:
    new, reference, *others = filled.sides
    varied = iter(others)
    variations = tuple(
        recipe._replace(up=next(varied), down=next(varied))
        if isinstance(recipe, Varied)
        else recipe
        for recipe in pair.variations
    )
    return replace(
        pair,
        sides=(new, reference),
        variations=variations,
        cross_term=pair.cross_term if filled.cross is None else (filled.cross,),
        changes=filled.changes if pair.options.blind is None else None,  # They count all events.
        reference_reused=False,
    )


def _beside(pair: Pair, name: str) -> Pair:
    """A pair on another axis than a column's values, without the options that refer to those."""
    systematics = tuple(each for each in pair.options.systematics if each.kind != "shape")
    test = "chi2" if pair.options.test in ("ks", "ad") else pair.options.test
    options = replace(
        pair.options, test=test, range=None, rebin=None, ddof=0, systematics=systematics
    )
    return replace(pair, name=name, options=options, variations=(), cross_term=())


def _jagged_columns(pair: Pair) -> list[Column]:
    """The parts of a whole pair, if all are jagged columns."""
    parts = [part for side in pair.sides for part in side]
    columns = [part for part in parts if isinstance(part, Column) and part.is_jagged]
    is_usable = len(columns) == len(parts) and not pair.missing and pair.options.blind is None
    return columns if is_usable else []


def _counts(pair: Pair, *, innermost: bool) -> tuple[tuple[Column, ...], tuple[Column, ...]]:
    """The sides of a pair of jagged columns, with lengths in place of values."""
    columns = _jagged_columns(pair)
    counts = [replace(column, lengths=True, innermost=innermost) for column in columns]
    new, _ = pair.sides
    return tuple(counts[: len(new)]), tuple(counts[len(new) :])


def _multiplicity(pair: Pair, name: str) -> Pair:
    return replace(_beside(pair, name), sides=_counts(pair, innermost=True))


def _counted_on_both_sides(pair: Pair, by_name: Mapping[str, Pair]) -> Pair:
    """A multiplicity is not missing from a side that has its list.

    That side may count the list in a branch of another name, or store it with a fixed length.
    """
    count = next((part for side in pair.sides for part in side), None)
    if not (pair.missing and isinstance(count, Column) and count.own_name.startswith("n")):
        return pair
    counted = count.leaf.name if count.lengths else count.own_name[1:]  # As uproot's ``nJet_pt``.
    of_values = by_name.get(pair.name.removesuffix(count.own_name) + counted)
    if of_values is None or not _jagged_columns(of_values):
        return pair
    return replace(pair, sides=_counts(of_values, innermost=False), missing="")


def _has_no_shape(pair: Pair, answer: Filled | NotFilled) -> bool:
    """Whether a side has no entries, or weights that cancel. For a rare object that is chance."""
    if isinstance(answer, NotFilled) or not _jagged_columns(pair):
        return False
    sides = [merge(cast("Sequence[Binned]", side)) for side in answer.sides[:2]]
    if not any(variances(side).any() for side in sides):
        return False
    for side in sides:
        sumw, sumw2 = side.event_sums or (side.sumw, variances(side))
        cancel = (sumw * np.abs(sumw) < 0.99 * sumw2).any()
        error = np.sqrt(full_covariance(side).sum()) if cancel else 0
        if side.sumw.sum() <= CLEAR * error:
            return True
    return False


def _of_other_lengths(
    answers: Sequence[tuple[Pair, Filled | NotFilled]],
) -> Iterable[tuple[Pair, str]]:
    """Columns whose number of entries no multiplicity tests, with a name for that number.

    They hold lists within lists, have fixed lengths that differ between the sides, or are named
    like a collection of another length.
    """
    lengths: dict[tuple[bytes, str], set[int]] = {}
    for pair, answer in answers:
        first = next(iter(_jagged_columns(pair)), None)
        if isinstance(answer, NotFilled) or answer.lengths is None or first is None:
            continue
        seen = lengths.setdefault((first.dataset.token, first.leaf.multiplicity), set())
        if answer.lengths in seen:
            continue
        shapes = {column.leaf.shape for column in _jagged_columns(pair)}
        fixed = {shape for shape in shapes if None not in shape}
        if len(fixed) > 1 or any(len(shape) > 1 for shape in shapes - fixed):
            yield pair, pair.name + ENTRIES
        elif first.leaf.multiplicity and seen:
            yield pair, f"{pair.name.removesuffix(first.own_name)}n{first.own_name}"
        seen.add(answer.lengths)


def _notes(answers: Sequence[tuple[Pair, Filled | NotFilled]]) -> Iterable[str]:
    filled = [(pair, answer) for pair, answer in answers if isinstance(answer, Filled)]
    if any(answer.look_alike and not pair.cross_term for pair, answer in filled):
        yield SAME_EVENTS.format(key=option("key"))
    unweighted = dict.fromkeys(label for _, answer in filled for label in answer.unweighted)
    if unweighted:
        yield f"Taken as data, for lack of the column of weights: {some(list(unweighted))}."
    unblinded = [(pair, answer) for pair, answer in filled if pair.options.blind is None]
    changes = {pair.name: answer.changes for pair, answer in unblinded if answer.changes}
    changed = [name for name, own in changes.items() if own.changed]
    if changed:
        yield f"Matched events have changed in {some(changed)}."
    lost, new = max(((own.lost, own.new) for own in changes.values()), default=(0, 0))
    if lost or new:
        yield f"The key leaves events unmatched: {lost:,} lost, {new:,} new."
    skipped: dict[str, list[str]] = {}
    for pair, answer in answers:
        if isinstance(answer, NotFilled) and answer.status == "skipped":
            skipped.setdefault(answer.cause, []).append(pair.name)
    for cause, names in skipped.items():
        yield f"Not compared, as {cause}: {some(names)}."
