"""Yields as text: a table for each region."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from histagree.messages import printable, some
from histagree.views import numbers, text

if TYPE_CHECKING:
    from histagree.batch.yields import Row

Cells = tuple[tuple[str, ...], ...]


def text_of(rows: Sequence[Row]) -> str:
    """Plots of a region whose yields differ, as those of jets and of events do, stay apart."""
    regions: dict[str, dict[str, list[Row]]] = {}
    for row in rows:
        regions.setdefault(row["region"], {}).setdefault(row["name"], []).append(row)
    tables = []
    for region, plots in regions.items():
        alike: dict[Cells, list[str]] = {}
        for name, of_plot in plots.items():
            alike.setdefault(_cells(of_plot), []).append(name)
        for cells, names in alike.items():
            title = region if region and len(alike) == 1 else some(names)
            heading = [printable(title), "yield", "stat.", "syst."]
            tables.append(text.table(cells, heading, numbers=True))
    return "\n\n".join(tables) or "No yields"


def _cells(rows: Sequence[Row]) -> Cells:
    cells = []
    for row in rows:
        if row["role"] == "data":
            cells.append((row["process"], *numbers.yield_with_errors(row["yield"], []), "", ""))
        else:
            errors = [row["stat"], row["syst"]]
            cells.append((row["process"], *numbers.yield_with_errors(row["yield"], errors)))
    by_role = {row["role"]: row for row in rows}
    if "data" in by_role and "total" in by_role and by_role["total"]["yield"] > 0:
        cells.append(
            ("Data / prediction", *_data_over_prediction(by_role["data"], by_role["total"]))
        )
    return tuple(cells)


def _data_over_prediction(data: Row, total: Row) -> list[str]:
    ratio = data["yield"] / total["yield"]
    errors = [math.hypot(data["stat"], ratio * total["stat"]), abs(ratio) * total["syst"]]
    return numbers.yield_with_errors(ratio, [error / total["yield"] for error in errors])
