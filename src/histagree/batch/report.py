"""The result of many comparisons."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from histagree.batch.bins import Bins, bins_of
from histagree.batch.entry import STATUSES, Entry, Status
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
    ) -> None:
        self._entries = {entry.name: entry for entry in sorted(entries, key=_rank)}
        self.new, self.reference = new, reference
        self.alpha, self.correction = alpha, correction
        self.notes = tuple(notes)
        found = Counter(entry.status for entry in self._entries.values())
        self.counts: dict[Status, int] = {status: found[status] for status in STATUSES}
        self._by = by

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
        """2 for an error or if nothing was compared, 1 if any differs or is missing, or else 0."""
        counts = self.counts
        if counts["error"] or not (counts["identical"] or counts["agrees"] or counts["differs"]):
            return 2
        return 1 if counts["differs"] or counts["missing"] else 0

    @property
    def passed(self) -> bool:
        """Whether something was compared, and nothing differs, is missing or is in error."""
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

        report_json.write(self, path)

    def to_junit(self, path: str | os.PathLike[str]) -> None:
        """Write JUnit XML for a CI system, with a test case for each entry."""
        from histagree.views import junit

        junit.write(self, path)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page with every plot. This needs the ``plot`` extra.

        Histograms that came from files are read again for it.
        """
        from histagree.views import html

        html.write(self, path)

    def annotate(self, histograms: Any) -> Any:
        """Copies of a collection's histograms that carry their results, for `annotation`.

        Args:
            histograms: Either collection that was compared.

        Returns:
            A dict laid out as the collection is. What has no result stays as it is. A histogram
            that `by` took apart becomes a dict of its categories.
        """
        from histagree.batch.annotating import annotate

        return annotate(histograms, self, self._by)

    def _with_bins(self) -> Iterator[tuple[Entry, Bins]]:
        """Each entry with what a plot of it shows. Files are opened once for them all."""
        with OpenFiles() as files:
            for entry in self.values():
                yield entry, bins_of(entry._bins, files)

    def __repr__(self) -> str:
        from histagree.views import report_text

        return report_text.summary(self)

    def _repr_html_(self) -> str:
        from histagree.views import report_notebook

        return report_notebook.summary(self)


def _rank(entry: Entry) -> tuple[int, float, float]:
    result = entry.comparison
    if result is None:
        return STATUSES.index(entry.status), math.inf, 0.0
    return STATUSES.index(entry.status), result.pvalue, -result.significance
