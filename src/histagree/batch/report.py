"""The result of many comparisons."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from histagree import atomic
from histagree.batch import overview
from histagree.batch.entry import STATUSES, Entry, Status
from histagree.batch.loading import PairLoader, Problems
from histagree.errors import InputError
from histagree.readers.files import OpenFiles


class Report(Mapping[str, Entry]):
    """An `Entry` for each name, worst first. It shows itself as text or in a notebook.

    Attributes:
        new: What the first collection is called.
        reference: What the second is called.
        alpha: The adjusted p-value at or below which a pair differs.
        correction: ``"holm"``, ``"bh"`` or ``"none"``.
        counts: How many entries have each status.
        notes: What was noticed about the inputs as a whole, such as a recovered file.
    """

    def __init__(
        self,
        entries: Iterable[Entry],
        *,
        new: str,
        reference: str,
        alpha: float,
        correction: str,
        notes: Iterable[str] = (),
        by: tuple[str | int, ...] = (),
        runs: Mapping[str, tuple[str, str]] | None = None,
        paths: Mapping[str, str] | None = None,
        alphas: Mapping[str, float] | None = None,
        one_for_many: bool = False,
    ) -> None:
        self._entries = {entry.name: entry for entry in sorted(entries, key=_rank)}
        self.new, self.reference = new, reference
        self.alpha, self.correction = alpha, correction
        self.notes = tuple(notes)
        found = Counter(entry.status for entry in self._entries.values())
        self.counts: dict[Status, int] = {status: found[status] for status in STATUSES}
        self._by, self._one_for_many = by, one_for_many
        self._runs = runs or {}
        """For each name, its run and its name within that run, in the order of the runs."""
        self._alphas = alphas or {}
        """The thresholds that rules set, by name."""
        self._labels = tuple((paths or {}).values())
        """The input files, as messages call them."""
        self._inputs = atomic.identities(paths or {})
        self._take_apart: Callable[[Any], Any] | None = None
        """Of an analysis: turns the output that it was made from into the data of each plot."""

    def __getitem__(self, name: str) -> Entry:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __bool__(self) -> bool:
        """`passed`, so that ``assert compare_all(...)`` can't pass for merely having entries."""
        return self.passed

    @property
    def exit_code(self) -> int:
        """2 for an error or if nothing was compared, 1 if any other entry failed, or else 0."""
        counts = self.counts
        if counts["error"] or not (counts["identical"] or counts["agrees"] or counts["differs"]):
            return 2
        return int(any(entry.failed for entry in self._entries.values()))

    @property
    def passed(self) -> bool:
        """Whether something was compared, and no entry failed."""
        return self.exit_code == 0

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict for each entry, as `pandas.DataFrame` takes them."""
        return [entry.row() for entry in self.values()]

    def to_dict(self) -> dict[str, Any]:
        """The verdict and every entry, as plain data for strict JSON."""
        from histagree.views import report_json

        return report_json.head(self) | {"entries": [entry.to_dict() for entry in self.values()]}

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """Write `to_dict` to a file, whole or not at all."""
        from histagree.views import report_json

        report_json.write(self, self._output(path))

    def to_junit(self, path: str | os.PathLike[str]) -> None:
        """Write JUnit XML for a CI system, with a test case for each entry."""
        from histagree.views import junit

        junit.write(self, self._output(path))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with every plot. This needs the ``plot`` extra.

        Histograms that came from files are read again for it.
        """
        from histagree.views import html

        html.write(self, self._output(path))

    def to_pdf(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write an overview, and then a page for each plot. `options` are `Comparison.plot`'s."""
        from histagree.views import plots

        plots.to_pdf(self, self._output(path), **options)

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

        return latex.pvalues(self, None if path is None else self._output(path))

    def annotate(self, histograms: Any) -> Any:
        """Copies of a collection's histograms that carry their results, for `annotation`.

        Args:
            histograms: Either collection that was compared. Of the output that an `Analysis` was
                made from, the data come back, by variable and region.

        Returns:
            A dict laid out as the collection is. What has no result stays as it is. A histogram
            that `by` took apart becomes a dict of its categories.
        """
        from histagree.batch.annotating import annotate

        if self._take_apart is not None:
            histograms = self._take_apart(histograms)
        return annotate(histograms, self, self._by)

    @cached_property
    def _overview(self) -> overview.Overview:
        return overview.of(
            self._entries.values(), self.alpha, self.correction, of_totals=not self._one_for_many
        )

    def _output(self, path: str | os.PathLike[str]) -> str | os.PathLike[str]:
        atomic.protect(path, self._inputs)
        return path

    def _with_problems(
        self, names: Iterable[str] | None = None
    ) -> Iterator[tuple[Entry, Problems, str]]:
        """Each entry with what a plot of it shows, or with why there is nothing to show."""
        with OpenFiles() as files:
            for name in self if names is None else names:
                entry, found, trouble = self[name], self[name]._problems or {}, ""
                try:
                    problems = found.problems(files) if isinstance(found, PairLoader) else found
                except InputError as error:
                    problems, trouble = {}, str(error)
                yield entry, problems, trouble

    def _failure(self) -> str:
        from histagree.views import report_text

        return report_text.failure(self)

    def __repr__(self) -> str:
        from histagree.views import report_text

        return report_text.summary(self)

    def _repr_html_(self) -> str:
        from histagree.views import report_notebook

        return report_notebook.summary(self)


def _rank(entry: Entry) -> tuple[int, bool, float, float]:
    place = STATUSES.index(entry.status), not entry.failed
    if entry.comparison is None or entry.pvalue is None:
        return *place, math.inf, 0.0
    return *place, entry.pvalue, -entry.comparison.significance
