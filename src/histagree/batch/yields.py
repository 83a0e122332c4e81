"""The table of events that an analysis gives before a fit, and a fit after it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

Row = dict[str, Any]


class Yields(list[Row]):
    """One dict for each plot and process, as `pandas.DataFrame` takes them.

    The keys are ``name``, ``variable``, ``region``, ``process``, ``role`` (``"process"``,
    ``"total"``, ``"signal"`` or ``"data"``), ``yield``, and its errors ``stat`` and ``syst``.
    ``stat`` is NaN where weighted events kept no variances. They print as a table for each region.
    """

    def to_latex(
        self, path: str | os.PathLike[str] | None = None, *, labels: Mapping[str, str] | None = None
    ) -> str:
        """Tables with a row for each process, and a column for each region or plot.

        Args:
            path: A file to write them to as well.
            labels: LaTeX to stand for some processes, regions or plots. Other names stay text.
        """
        from histagree.views import latex

        return latex.yields(self, path, labels)

    def __repr__(self) -> str:
        from histagree.views import yield_tables

        return yield_tables.text_of(self)
