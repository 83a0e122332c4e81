"""Many comparisons, and one verdict."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from histagree.batch.execution import execute
from histagree.batch.pair import Find, Pair
from histagree.batch.pairing import pair_up
from histagree.batch.plan import Plan
from histagree.batch.report import Entry, Report, decided
from histagree.batch.rules import Rules
from histagree.errors import HistagreeWarning, InputError
from histagree.io.files import OpenFiles
from histagree.messages import printable
from histagree.stats import multiple_testing
from histagree.stats.toys import Toys

if TYPE_CHECKING:
    import os
    from collections.abc import Callable, Iterable, Mapping, Sequence
    from concurrent.futures import Executor

    from histagree.batch.report import Status
    from histagree.distribution import Distribution


def compare_all(
    new: Any,
    reference: Any,
    *,
    by: str | int | Sequence[str | int] | None = None,
    only: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    alpha: float = 0.05,
    correction: str = "holm",
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    runs: bool = False,
    **options: Any,
) -> Report:
    """Compare two collections of histograms, name by name, and give one verdict.

    Args:
        new: A ROOT file, a directory in one (``"file.root:dir"``), a pattern in one
            (``"file.root:*/data"``), a folder of them, a dict of histograms or of further dicts,
            or one histogram. A list of these stands for their sum.
        reference: The same. Systematics apply to this one. If it is one histogram, or lacks an
            axis of `by`, it serves for every name or label of `new`.
        by: A category axis, or a list of them. Each label gets a test of its own.
        only: Shell-style patterns of the names to compare.
        exclude: Shell-style patterns of names to skip.
        alpha: A pair differs if its adjusted p-value is no higher than this.
        correction: For the number of tests. With ``"holm"``, `alpha` bounds the chance that
            collections which agree fail. With ``"bh"`` (Benjamini-Hochberg), it bounds the
            expected share of false alarms among the pairs that differ. ``"none"`` corrects nothing.
        config: A TOML file of rules by name pattern, or a dict laid out like one.
        executor: Any `concurrent.futures.Executor`. Its workers open the files themselves.
        runs: Whether each file of a folder, each item of a list or each outer key of a dict is a
            run of its own, to be compared with the whole `reference`.
        **options: Those of `compare`, but `method` is ``"calibrated"`` and `flow` is true unless
            they are given. With that method and no `test`, the verdict rests on the scan.

    Raises:
        InputError: An option or a rule is wrong, a collection can't be opened, or there are too
            few toys for anything to fail. A bad histogram only gets the status ``"error"``.

    Warns:
        HistagreeWarning: A pattern matches nothing, or workers failed and their part was redone.

    Examples:
        >>> new = {"pt": [300, 510, 190], "eta": [400, 250, 350], "phi": [9, 7, 8]}
        >>> old = {"pt": [310, 495, 195], "eta": [330, 340, 330], "phi": [9, 7, 8]}
        >>> report = compare_all(new, old)
        >>> report.passed, {name: entry.status for name, entry in report.items()}
        (False, {'eta': 'differs', 'pt': 'agrees', 'phi': 'identical'})
    """
    with OpenFiles() as files:
        plan = pair_up(new, reference, by, runs, Rules(options, only, exclude, config), files)
        return _warned(plan, alpha, correction, executor)


def compare_distributions(
    distributions: Mapping[str, Distribution],
    *,
    unfit: Mapping[str, tuple[Status, str]] | None = None,
    notes: Iterable[str] = (),
    labels: tuple[str, str] = ("data", "prediction"),
    only: str | Iterable[str] = (),
    exclude: str | Iterable[str] = (),
    alpha: float = 0.05,
    correction: str = "holm",
    config: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Report:
    """`compare_all` for the plots of an analysis, each with its own systematics and signals.

    `unfit` has the status and the reason of each name that could not become a plot.
    """
    with OpenFiles() as files:
        plan = Plan(labels, Rules({"scale": 1} | options, only, exclude, config), files)
        plan.notes += notes
        for name, one in distributions.items():
            processes = tuple(part.replace(name=key) for key, part in one.processes.items())
            plan.add(Pair(name, ((one.data,), processes)), name, one)
        for name, (status, reason) in (unfit or {}).items():
            plan.settle(name, status, reason)
        return _warned(plan, alpha, correction, executor)


def assert_agree(new: Any, reference: Any, *, alpha: float = 0.001, **options: Any) -> None:
    """Fail a test unless two histograms, or two collections of them, agree.

    Args:
        new: As for `compare_all`.
        reference: The same.
        alpha: The chance of failing although they agree. It is small, as a suite has many tests.
        **options: Those of `compare_all`.

    Raises:
        AssertionError: Something differs, is missing or can't be tested, or nothing was compared.
            The message names each, and where it differs.

    Examples:
        >>> assert_agree({"pt": [300, 510, 190]}, {"pt": [310, 495, 195]})
    """
    __tracebackhide__ = True
    report = compare_all(new, reference, alpha=alpha, **options)
    if not report.passed:
        raise AssertionError(report.failure_message())


def _warned(plan: Plan, alpha: float, correction: str, executor: Executor | None) -> Report:
    complaints: list[str] = []
    report = carry_out(plan, alpha, correction, executor, complaints.append)
    if complaints:
        warnings.warn(printable(" ".join(complaints)), HistagreeWarning, stacklevel=3)
    return report


def carry_out(
    plan: Plan,
    alpha: float,
    correction: str,
    executor: Executor | None,
    complain: Callable[[str], object],
) -> Report:
    """The report of a plan. What calls for a warning is told as soon as it is known."""
    alpha, correction = (
        multiple_testing.checked_alpha(alpha),
        multiple_testing.checked_correction(correction),
    )
    if executor is not None and not all(hasattr(executor, name) for name in ("submit", "map")):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    # A Dask client's own futures are of another kind.
    if executor is not None and hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    idle = plan.rules.complaints(plan.names)
    for complaint in idle:
        complain(complaint)
    _check_toys(plan.pairs, plan.files, alpha, correction)
    entries, failures = execute(plan.pairs, plan.files, executor)
    unvaried = _unvaried(plan.pairs, entries)
    for complaint in unvaried + failures:
        complain(complaint)
    alphas = {pair.name: pair.alpha for pair in plan.pairs if pair.alpha is not None}
    remarks = dict.fromkeys(remark for one in plan.collections for remark in one.remarks)
    return Report(
        decided(entries, alpha, correction, alphas) + plan.settled,
        new=plan.labels[0],
        reference=plan.labels[1],
        alpha=alpha,
        correction=correction,
        notes=[*plan.notes, *remarks, *idle, *unvaried],
        by=plan.by,
        runs=plan.runs,
        paths=plan.paths(),
        alphas=alphas,
        one_for_many=plan.one_for_many,
    )


def _unvaried(pairs: list[Pair], entries: list[Entry]) -> list[str]:
    """A complaint if variations were to be found, and some test ran without any."""
    names = [
        pair.name
        for pair, entry in zip(pairs, entries, strict=True)
        if entry.comparison is not None
        and any(isinstance(one, Find) for one in pair.pending)
        and entry.comparison.pulls.keys() <= {one.name for one in pair.options.systematics}
    ]
    text = "No variations were found for {:,} of the tests, such as {}. "
    cure = "They are sought beside each component, as <process>_<name>Up and Down."
    return [text.format(len(names), names[0]) + cure] if names else []


def _check_toys(pairs: list[Pair], files: OpenFiles, alpha: float, correction: str) -> None:
    """Refuse toys that can't fail a pair, before the time is spent on them."""
    toys = {p.name: p.options.method.n for p in pairs if isinstance(p.options.method, Toys)}
    if not toys:
        return
    alpha = min(pair.alpha or alpha for pair in pairs if pair.name in toys)
    if min(toys.values()) >= multiple_testing.toys_needed(len(pairs), alpha, correction):
        return
    # Only the pairs that get a p-value count, and a run with a single toy tells which those are.
    quick = [
        replace(pair, options=replace(pair.options, method=Toys(1, 0)))
        if pair.name in toys
        else pair
        for pair in pairs
    ]
    tested = [entry.name for entry in execute(quick, files, None)[0] if entry.comparison]
    needed = multiple_testing.toys_needed(len(tested), alpha, correction)
    fewest = min((toys[name] for name in tested if name in toys), default=needed)
    if fewest < needed:
        many = correction != "none" and len(tested) > 1
        after = f" after the correction for {len(tested)} tests" if many else ""
        raise InputError(
            f"With {fewest} toys, no p-value can fall to alpha = {alpha:g}{after}, so nothing "
            f"could fail. Draw at least {needed} toys, or use the calibrated method."
        )
