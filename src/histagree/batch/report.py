"""The result of many comparisons: a `Report`, with an `Entry` for each name."""

from __future__ import annotations

import math
import os
import warnings
from collections import Counter
from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from histagree import pickles
from histagree.batch import categories
from histagree.batch.categories import Category, Key
from histagree.batch.pair import PairLoader, PlotContents
from histagree.batch.run_numbers import without_number
from histagree.comparison.alignment import DATA_AND_PREDICTION, NEW_AND_REFERENCE
from histagree.comparison.result import Comparison
from histagree.errors import HistagreeWarning, InputError
from histagree.io.collections import Untestable, key_name, summands
from histagree.io.files import OpenFiles
from histagree.io.hist import to_hist
from histagree.io.inputs import adapt, is_histogram
from histagree.io.output import identities, protect
from histagree.messages import printable, some
from histagree.records import frozen
from histagree.records.changes import Changes
from histagree.stats import multiple_testing, tails
from histagree.stats.asymptotic import equal_totals_pvalue

Status = Literal["error", "differs", "missing", "agrees", "identical", "skipped"]
STATUSES: tuple[Status, ...] = get_args(Status)
"""Worst first."""

_COMPARISON_COLUMNS = (
    *("pvalue", "significance", "statistic", "dof", "ratio", "ratio_error"),
    *("valid", "test", "method", "weighting", "shape_only"),
)
_SIZE_COLUMNS = {"size": "value", "size_low": "low", "size_high": "high"}


@pickles.by_fields
@dataclass(frozen=True)
class Entry:
    """One line of a `Report`.

    Attributes:
        name: Its key in the report.
        status: ``"identical"``, ``"agrees"``, ``"differs"``, ``"missing"``, ``"skipped"`` or
            ``"error"``.
        reason: Why it has that status, wherever `comparison` doesn't say; otherwise empty.
        comparison: The result of the test, if one was run.
        adjusted_pvalue: `pvalue`, corrected for the number of tests in the report.
        pvalue: The p-value on which the verdict rests.
        test: The test that gave it.
        expected: The reason of a rule that expects it to differ.
        conclusive: Whether its size is shown to lie within its tolerance. It is `None` without a
            tolerance, and unless the entry agrees or is identical.
        must_be_conclusive: Whether it fails if that is not shown.
        expectation_is_bounded: Whether the expected difference may not exceed its tolerance.
        kind: `Binned.kind`, ``"profile"``, or the class of what is no histogram. Empty if unknown.
        is_copy: Whether both sides are filled, and equal.
        drops_flow: Whether they are equal but for a filled flow bin that one of them lacks.
        changes: If a key matched the events, how many are `matched`, `changed`, `lost` and `new`.
        contents: What its plot shows, or the means to read that again. `None` if it was never
            read. `Report.with_contents` does the reading.
    """

    name: str
    status: Status
    reason: str = ""
    comparison: Comparison | None = field(default=None, repr=False)
    adjusted_pvalue: float | None = None
    pvalue: float | None = None
    test: str | None = None
    expected: str | None = None
    _: KW_ONLY
    conclusive: bool | None = None
    must_be_conclusive: bool = field(default=False, repr=False)
    expectation_is_bounded: bool = field(default=False, repr=False)
    kind: str = field(default="", repr=False, compare=False)
    is_copy: bool = field(default=False, repr=False, compare=False)
    drops_flow: bool = field(default=False, repr=False, compare=False)
    changes: Changes | None = field(default=None, repr=False, compare=False)
    contents: PlotContents | PairLoader | None = field(default=None, repr=False, compare=False)

    @property
    def failed(self) -> bool:
        """Whether it keeps its report from passing."""
        if self.status == "differs":
            return not self.expected or self.expectation_is_bounded
        if self.status == "agrees":
            return self.must_be_conclusive and self.conclusive is False
        return self.status in ("error", "missing")

    def to_dict(self) -> dict[str, Any]:
        """The entry and its comparison, as plain data for strict JSON."""
        comparison = None if self.comparison is None else self.comparison.to_dict()
        changes = {} if self.changes is None else {"changes": self.changes._asdict()}
        return self._verdict() | changes | {"comparison": comparison}

    def row(self) -> dict[str, Any]:
        """The entry as one flat row of a table, with `None` for what it lacks.

        `pvalue` and `test` are those of `comparison`, as the columns beside them are. Those on
        which the verdict rests are `verdict_pvalue` and `verdict_test`.
        """
        row = self._verdict() | {"verdict_pvalue": self.pvalue, "verdict_test": self.test}
        row |= {name: getattr(self.comparison, name, None) for name in _COMPARISON_COLUMNS}
        size = None if self.comparison is None else self.comparison.size
        return row | {column: getattr(size, name, None) for column, name in _SIZE_COLUMNS.items()}

    def _verdict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "status": self.status,
            "reason": self.reason,
            "adjusted_pvalue": self.adjusted_pvalue,
            "pvalue": self.pvalue,
            "test": self.test,
            "failed": self.failed,
            "expected": self.expected,
            "conclusive": self.conclusive,
        }


def decided(
    entries: Sequence[Entry], alpha: float, correction: str, alphas: Mapping[str, float]
) -> list[Entry]:
    """The entries with their verdicts, which can be given only once the number of tests is known.

    Each p-value is corrected for that number. It is then compared with the threshold that
    `alphas` has for its name, or else with `alpha`.
    """
    pvalues = [entry.pvalue for entry in entries if entry.pvalue is not None]
    adjusted_pvalues = iter(multiple_testing.adjusted(pvalues, correction))

    def with_verdict(entry: Entry) -> Entry:
        adjusted = next(adjusted_pvalues)
        differs = multiple_testing.rejects(adjusted, alphas.get(entry.name, alpha))
        if differs:
            return frozen.changed(
                entry, status="differs", adjusted_pvalue=adjusted, conclusive=None
            )
        return frozen.changed(entry, status="agrees", adjusted_pvalue=adjusted)

    return [entry if entry.pvalue is None else with_verdict(entry) for entry in entries]


class Overview(NamedTuple):
    """What the tested entries show together. Neither of these two tests enters the verdict.

    Attributes:
        unequal_totals: The names whose shapes alone were tested, and whose totals differ.
            `None` if there is no reason why they should be equal.
        uniform: How many p-values should be uniform near 1.
        near_one: How many of those lie above which limit, if that is too many for chance.
    """

    unequal_totals: list[str] | None
    uniform: int
    near_one: tuple[int, float] | None


@pickles.by_fields
@dataclass(frozen=True, eq=False, repr=False)
class Report(Mapping[str, Entry]):
    """An `Entry` for each name, worst first. It shows itself as text or in a notebook.

    Attributes:
        entries: The entries, worst first.
        new: What the first collection is called.
        reference: What the second is called.
        alpha: The adjusted p-value at or below which a pair differs.
        correction: ``"holm"``, ``"bh"`` or ``"none"``.
        notes: What was noticed about the inputs as a whole, such as a recovered file.
        by: The axes along which histograms were taken apart.
        runs: For each name, its run and its name within that run, in the order of the runs.
        paths: What messages call each input file, by its path.
        alphas: The thresholds that rules set, by name.
        one_for_many: Whether one reference served for many, so that totals need not match.
        take_apart: Of an analysis: turns the output that it was made from into each plot's data.
        identities: The input files as they were when compared, which no output may replace.
    """

    entries: Sequence[Entry]
    _: KW_ONLY
    new: str
    reference: str
    alpha: float
    correction: str
    notes: Sequence[str] = ()
    by: tuple[str | int, ...] = ()
    runs: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    paths: Mapping[str, str] = field(default_factory=dict)
    alphas: Mapping[str, float] = field(default_factory=dict)
    one_for_many: bool = False
    take_apart: Callable[[Any], Any] | None = None
    identities: Mapping[object, str] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "entries", tuple(sorted(self.entries, key=_worst_first)))
        object.__setattr__(self, "notes", tuple(self.notes))
        object.__setattr__(self, "identities", identities(self.paths))

    @cached_property
    def _by_name(self) -> dict[str, Entry]:
        return {entry.name: entry for entry in self.entries}

    def __getitem__(self, name: str) -> Entry:
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self.entries)

    # A dict's views are several times as quick as those that `Mapping` would make.

    def values(self) -> ValuesView[Entry]:
        return self._by_name.values()

    def items(self) -> ItemsView[str, Entry]:
        return self._by_name.items()

    def __bool__(self) -> bool:
        """`passed`, so that ``assert compare_all(...)`` can't pass for merely having entries."""
        return self.passed

    @property
    def side_names(self) -> tuple[str, str]:
        """What messages and legends call the two sides."""
        return DATA_AND_PREDICTION if self.new == "data" else NEW_AND_REFERENCE

    @cached_property
    def counts(self) -> dict[Status, int]:
        """How many entries have each status."""
        counts = Counter(entry.status for entry in self.entries)
        return {status: counts[status] for status in STATUSES}

    @cached_property
    def exit_code(self) -> int:
        """2 for an error or if nothing was compared, 1 if any other entry failed, or else 0."""
        compared = self.counts["identical"] + self.counts["agrees"] + self.counts["differs"]
        if self.counts["error"] or not compared:
            return 2
        return 1 if any(entry.failed for entry in self.entries) else 0

    @property
    def passed(self) -> bool:
        """Whether something was compared, and no entry failed."""
        return self.exit_code == 0

    @cached_property
    def overview(self) -> Overview:
        """Whether totals differ where shapes were tested, and whether the sides are too alike."""
        of_shapes, uniform = {}, []
        for entry in self.entries:
            result = entry.comparison
            if result is None:
                continue
            if not self.one_for_many and _leaves_totals_untested(result):
                of_shapes[entry.name] = _Totals.of(result)
            # Efficiencies are often equal by being 0 or 1 on both sides.
            if entry.kind != "efficiency" and result.is_uniform_near_one:
                uniform.append(result.pvalue)
        unequal = _unequal_totals(of_shapes, self.alpha, self.correction) if of_shapes else None
        return Overview(unequal, len(uniform), multiple_testing.surplus_near_one(uniform))

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict for each entry, as `pandas.DataFrame` takes them."""
        return [entry.row() for entry in self.values()]

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every entry, as plain data for strict JSON."""
        from histagree.views import json_files

        return json_files.report_dict(self)

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, whole or not at all."""
        from histagree.views import json_files

        json_files.write(json_files.report_text(self), self.checked_output(path))

    def to_junit(self, path: str | os.PathLike[str]) -> None:
        """Write JUnit XML for a CI system, with a test case for each entry."""
        from histagree.views import junit

        junit.write(self, self.checked_output(path))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with every plot. This needs the ``plot`` extra.

        Histograms that came from files are read again for it.
        """
        from histagree.views import html

        html.write(self, self.checked_output(path))

    def to_pdf(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write an overview, and then a page for each plot. `options` are `Comparison.plot`'s."""
        from histagree.views import plots

        plots.to_pdf(self, self.checked_output(path), **options)

    def to_plots(
        self, folder: str | os.PathLike[str], format: str = "pdf", **options: Any
    ) -> list[Path]:
        """Write a file for each plot into a folder, and list them.

        `options` are `Comparison.plot`'s.
        """
        from histagree.views import plots

        return plots.to_plots(self, folder, format, **options)

    def to_latex(self, path: str | os.PathLike[str] | None = None) -> str:
        """The p-values as a LaTeX table, which is also written to `path` if there is one."""
        from histagree.views import latex

        return latex.pvalues(self, None if path is None else self.checked_output(path))

    def annotate(self, histograms: Any) -> Any:
        """Copies of a collection's histograms that carry their results, for `annotation`.

        Args:
            histograms: Either collection that was compared. Of the output that an `Analysis` was
                made from, the data come back, by variable and region.

        Returns:
            A dict laid out as the collection is. What has no result stays as it is. A histogram
            that `by` took apart becomes a dict of its categories.

        Warns:
            HistagreeWarning: A histogram is not the one that was tested under its name.
        """
        if self.take_apart is not None:
            histograms = self.take_apart(histograms)
        return _annotated(_in_memory(histograms), self)

    def with_contents(
        self, names: Iterable[str] | None = None
    ) -> Iterator[tuple[Entry, PlotContents, str]]:
        """Each entry, what a plot of it shows, and the reason if that can't be read again."""
        with OpenFiles() as files:
            for name in self if names is None else names:
                entry = self[name]
                contents, trouble = entry.contents or {}, ""
                if isinstance(contents, PairLoader):
                    try:
                        contents = contents.read(files)
                    except InputError as error:
                        contents, trouble = {}, str(error)
                yield entry, contents, trouble

    def checked_output(self, path: str | os.PathLike[str]) -> str | os.PathLike[str]:
        """The path of an output, unless writing there would replace an input or a ROOT file."""
        protect(path, self.identities)
        return path

    def failure_message(self) -> str:
        """What `assert_agree` says: each entry that failed, and where it differs."""
        from histagree.views import text

        return text.of_failure(self)

    def __repr__(self) -> str:
        from histagree.views import text

        return text.of_report(self)

    def _repr_html_(self) -> str:
        from histagree.views import notebook

        return notebook.of_report(self)


def _worst_first(entry: Entry) -> tuple[int, bool, float, float, float]:
    """By status, then failures before expected differences, then by p-value, and then by size."""
    status = STATUSES.index(entry.status)
    if entry.comparison is None or entry.pvalue is None:
        return status, not entry.failed, math.inf, 0.0, 0.0
    pvalue = entry.pvalue if entry.pvalue >= tails.SMALLEST_PVALUE else 0.0
    size = entry.comparison.size
    largest_first = 0.0 if size is None else -size.value
    return status, not entry.failed, pvalue, largest_first, -entry.comparison.significance


class _Totals(NamedTuple):
    """The totals of the two sides, their variances, and their covariance."""

    first: float
    second: float
    first_variance: float
    second_variance: float
    covariance: float

    @classmethod
    def of(cls, result: Comparison) -> _Totals:
        first, second = result.sides
        covariance = result.sharing.covariance if result.sharing else 0.0
        return cls(first.total, second.total, first.variance, second.variance, covariance)


def _unequal_totals(totals: Mapping[str, _Totals], alpha: float, correction: str) -> list[str]:
    """The names whose totals differ, the clearest first."""
    *sums, first_variance, second_variance, covariance = zip(*totals.values(), strict=True)
    variances = np.transpose([first_variance, second_variance])
    pvalues = equal_totals_pvalue(np.transpose(sums), variances, np.array(covariance))
    adjusted = multiple_testing.adjusted(pvalues.tolist(), correction)
    rejected = [
        (pvalue, name)
        for pvalue, name in zip(adjusted, totals, strict=True)
        if multiple_testing.rejects(pvalue, alpha)
    ]
    return [name for _, name in sorted(rejected)]


def _leaves_totals_untested(result: Comparison) -> bool:
    """Whether only shapes were tested, although the totals might have been equal."""
    if not result.shape_only or (result.sharing and result.sharing.declared):
        return False
    # A probability distribution has no variance, and its total is 1 whatever it describes.
    return all(side.variance or side.total > 1 + 1e-9 for side in result.sides)


def _annotated(collection: Any, report: Report) -> Any:
    """A histogram, or nested dicts of them, with the report's results put onto copies."""
    from histagree.views import hists

    matched: dict[str, Any] = {}

    def with_result(histogram: Any, name: str) -> Any:
        name = name if name in report else without_number(name)
        if name not in report:
            return histogram
        matched[name] = histogram
        result = report[name].comparison
        return histogram if result is None else hists.annotate(histogram, result)

    def walk(item: Any, name: str) -> Any:
        if isinstance(item, Mapping):
            prefix = f"{name}/" if name else ""
            return {key: walk(value, prefix + key_name(key)) for key, value in item.items()}
        if name in report or not is_histogram(item):
            return with_result(item, name)
        if report.by:
            return {
                categories.name("", category): with_result(part, categories.name(name, category))
                for category, part in _slices(item, report.by)
            }
        if not name and len(report) == 1:  # A lone histogram's entry is called after it.
            (name,) = report
        return with_result(item, name)

    annotated = walk(collection, "")
    if not matched:
        raise InputError(
            "None of these names is in the report. Give a collection that it compared."
        )
    strangers = [
        entry.name
        for entry, contents, _ in report.with_contents(matched)
        if entry.comparison is not None
        and hists.was_not_tested(matched[entry.name], entry.comparison, contents.get("both"))
    ]
    if strangers:
        message = (
            f"These are not the histograms that were tested under their names: {some(strangers)}. "
            "Annotate a collection that was compared."
        )
        warnings.warn(printable(message), HistagreeWarning, stacklevel=3)
    return annotated


def _slices(histogram: Any, by: Sequence[Key]) -> Iterator[tuple[Category, Any]]:
    """Each category of a histogram, with its slice as a `hist` object."""
    whole = adapt(histogram)
    for category in categories.all_of([whole], categories.common_axes([whole], by)):
        yield category, to_hist(categories.take(whole, category))


def _in_memory(collection: Any) -> Any:
    """A collection as it is, or if it is in files, its readable histograms as `hist` objects."""
    is_dict = isinstance(collection, Mapping) and not hasattr(collection, "classnames")
    if is_dict or is_histogram(collection):
        return collection
    with OpenFiles() as files:
        source, *others = summands(collection, "The collection", files)
        if others:
            raise InputError("A sum of collections can't be annotated. Give one of them.")
        histograms = {}
        for name, item in source.items.items():
            if not isinstance(item, Untestable):
                try:
                    histograms[name] = to_hist(adapt(files.read(item)))
                except InputError:
                    continue  # Its entry in the report gives the reason.
    return histograms[""] if source.single else histograms
