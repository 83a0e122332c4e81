"""Events in a plan: trees become their columns, and the columns of its pairs are filled."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from histagree.batch.pair import Pair, Varied
from histagree.batch.plan import Plan
from histagree.batch.report import Entry
from histagree.io.events.dataset import Column
from histagree.io.events.filling import SAME_EVENTS, Filled, NotFilled, Request, fill
from histagree.io.files import OpenFiles
from histagree.messages import option, some

if TYPE_CHECKING:
    from concurrent.futures import Executor

NON_FINITE = "/non-finite"
"""What the name of a column's count of NaN and infinities ends in."""


def with_columns_filled(
    plan: Plan, files: OpenFiles, executor: Executor | None, warn: Callable[[str], object]
) -> Plan:
    """The plan with histograms in place of its columns, and the pairs that the events call for."""
    waiting = [pair for pair in plan.pairs if pair.name in plan.fillings]

    def filled(pairs: Sequence[Pair], plan: Plan) -> list[tuple[Pair, Filled | NotFilled]]:
        requests = [_request(pair, plan) for pair in pairs]
        return list(zip(pairs, fill(requests, files, executor, warn), strict=True))

    answers = filled(waiting, plan)
    if not plan.single:
        taken = {pair.name for pair in plan.pairs} | {entry.name for entry in plan.settled}
        others = {
            pair.name: (pair, origin)
            for pair, origin in _other_multiplicities(answers)
            if pair.name not in taken
        }
        fillings = {name: plan.fillings[origin] for name, (_, origin) in others.items()}
        answers += filled([pair for pair, _ in others.values()], replace(plan, fillings=fillings))

    pairs = [pair for pair in plan.pairs if pair.name not in plan.fillings]
    settled, runs = list(plan.settled), dict(plan.runs)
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
    return replace(plan, pairs=pairs, settled=settled, runs=runs, notes=notes, fillings={})


def _request(pair: Pair, plan: Plan) -> Request:
    """Variations get the same bins as the two sides."""
    varied = [recipe for recipe in pair.variations if isinstance(recipe, Varied)]
    sides = (*pair.sides, *(parts for recipe in varied for parts in (recipe.up, recipe.down)))
    call, rule = plan.fillings[pair.name]
    return Request(pair.name, sides, call, rule, is_chosen=plan.single)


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
        changes=filled.changes,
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


def _other_multiplicities(
    answers: Sequence[tuple[Pair, Filled | NotFilled]],
) -> Iterable[tuple[Pair, str]]:
    """Lists that are named like one collection, but differ in length, each get a multiplicity.

    With each comes the name of the pair that it is the multiplicity of.
    """
    lengths: dict[tuple[bytes, str], set[int]] = {}
    for pair, answer in answers:
        new, reference = pair.sides
        columns = [part for part in new + reference if isinstance(part, Column)]
        if isinstance(answer, NotFilled) or answer.lengths is None or pair.missing:
            continue
        if len(columns) < len(new + reference) or not all(c.leaf.multiplicity for c in columns):
            continue
        first = columns[0]
        seen = lengths.setdefault((first.dataset.token, first.leaf.multiplicity), set())
        if seen and answer.lengths not in seen and pair.options.blind is None:
            name = f"n{first.own_name}"
            counts = [replace(column, name=name, lengths=True) for column in columns]
            sides = tuple(counts[: len(new)]), tuple(counts[len(new) :])
            beside = _beside(pair, pair.name.removesuffix(first.own_name) + name)
            yield replace(beside, sides=sides), pair.name
        seen.add(answer.lengths)


def _notes(answers: Sequence[tuple[Pair, Filled | NotFilled]]) -> Iterable[str]:
    filled = [(pair, answer) for pair, answer in answers if isinstance(answer, Filled)]
    if any(answer.look_alike and not pair.cross_term for pair, answer in filled):
        yield SAME_EVENTS.format(key=option("key"))
    unweighted = dict.fromkeys(label for _, answer in filled for label in answer.unweighted)
    if unweighted:
        yield f"Taken as unweighted, for lack of the column of weights: {some(list(unweighted))}."
    identifiers = [
        pair.name
        for pair, answer in answers
        if isinstance(answer, NotFilled) and answer.status == "skipped"
    ]
    if identifiers:
        yield f"Not compared, as they only identify events: {some(identifiers)}."
