"""`compare_all` and its kin: many comparisons, and one verdict."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

from histagree.batch.execution import carry_out
from histagree.batch.pairing import pair_up
from histagree.batch.plan import Obstacle, Place, Plan, Planner
from histagree.batch.report import Report, Status
from histagree.batch.rules import Rules
from histagree.comparison.alignment import DATA_AND_PREDICTION
from histagree.errors import HistagreeWarning
from histagree.io.files import OpenFiles
from histagree.messages import printable

if TYPE_CHECKING:
    import os
    from collections.abc import Iterable, Mapping, Sequence
    from concurrent.futures import Executor

    from histagree.batch.distribution import Distribution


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
    conclusive: bool = False,
    trees: bool = False,
    **options: Any,
) -> Report:
    """Compare two collections of histograms, name by name, and give one verdict.

    Args:
        new: A ROOT file, a directory in one (``"file.root:dir"``), a pattern in one
            (``"file.root:*/data"``), a folder of them, a dict of histograms or of further dicts,
            `Events` or a tree (``"file.root:Events"``), or one histogram. A list of these stands
            for their sum.
        reference: The same. Systematics apply to this one. If it is one histogram, or lacks an
            axis of `by`, it serves for every name or label of `new`. Or a `Baseline` of good runs.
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
        conclusive: Whether an entry with a tolerance, `rtol` or `atol`, fails if it has too few
            events to show that its size lies within that.
        trees: Whether to compare the trees that lie beside histograms too, column by column.
        **options: Those of `Events`, for events that don't have their own, and
            those of `compare`, but `method` is ``"calibrated"`` and `flow` is true unless
            they are given. With that method and no `test`, the verdict rests on the scan.
            The `scale` of a collection leaves its profiles and efficiencies alone.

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
    rules = Rules(options | {"conclusive": conclusive}, only=only, exclude=exclude, config=config)
    with OpenFiles() as files:
        plan = pair_up(new, reference, by=by, runs=runs, rules=rules, files=files, trees=trees)
        return _report_with_warning(plan, files, alpha, correction, executor)


def compare_distributions(
    distributions: Mapping[str, Distribution],
    *,
    unfit: Mapping[str, tuple[Status, str]] | None = None,
    notes: Iterable[str] = (),
    labels: tuple[str, str] = DATA_AND_PREDICTION,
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
    rules = Rules({"scale": 1} | options, only=only, exclude=exclude, config=config)
    with OpenFiles() as files:
        planner = Planner(rules, files)
        for name, plot in distributions.items():
            processes = tuple(part.replace(name=key) for key, part in plot.processes.items())
            planner.add(Place(name), ((plot.data,), processes), distribution=plot)
        for name, (status, reason) in (unfit or {}).items():
            planner.settle(Place(name), Obstacle(status, reason))
        plan = planner.finished(labels, notes=notes)
        return _report_with_warning(plan, files, alpha, correction, executor)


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


def _report_with_warning(
    plan: Plan, files: OpenFiles, alpha: float, correction: str, executor: Executor | None
) -> Report:
    """Carry out a plan, and give the caller's caller one warning for all that went amiss."""
    complaints: list[str] = []
    report = carry_out(
        plan, files, alpha=alpha, correction=correction, executor=executor, warn=complaints.append
    )
    if complaints:
        warnings.warn(printable(" ".join(complaints)), HistagreeWarning, stacklevel=3)
    return report
