"""The data of an entry's plots, as charts.js draws them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.axis import Axis
from histagree.binned import Binned, variances
from histagree.result import Comparison
from histagree.views import display, titles
from histagree.views.display import Box, Display, Series
from histagree.views.html.packing import rounded
from histagree.views.text import printable

if TYPE_CHECKING:
    from histagree.batch.loading import Problems
    from histagree.pipeline.problem import Problem

Picture = dict[str, Any]

ROLES = ("first", "second")
VALUE_BITS, ERROR_BITS = 29, 13
"""Nearly nine digits and four. Each fills a whole number of bytes."""


def tested(result: Comparison, names: list[str]) -> Picture:
    """Both histograms over their residuals, or in several dimensions a map of those."""
    shown = Display(result)
    limit = max(shown.reach, 3 if len(shown.box) == 1 else 4)
    picture: Picture = {"limits": (-limit, limit), "rulers": _rulers(result._axes, shown.box)}
    if len(shown.box) > 1:
        grid, meaning = shown.flattened()
        grid = rounded(grid, ERROR_BITS - 3)
        return picture | {"grid": grid, "signed": True, "meaning": titles.runs(printable(meaning))}
    scaled = names[1] if result.scale == 1 else f"{names[1]} × {result.scale:.4g}"
    return picture | {
        "quantity": shown.quantity,
        "estimates": shown.estimates,
        "series": [
            _series(shown.series(0), names[0], 0, outlined=False),
            _series(shown.series(1), scaled, 1, outlined=not shown.estimates),
        ],
        "residuals": rounded(shown.residuals[0], ERROR_BITS),
        "blinded": np.flatnonzero(shown.blinded).tolist(),
    }


def untested(problems: Problems, names: list[str], *, identical: bool) -> list[Picture]:
    """Each side that can be read, alone. Of an identical pair, one stands for both."""
    pictures = []
    for index, role in enumerate(ROLES[:1] if identical else ROLES):
        if problem := problems.get("both") or problems.get(role):
            binned = problem.histograms[index if "both" in problems else 0]
            if binned.sumw.size and (binned.kind == "events" or binned.sumw.ndim < 3):
                pictures.append(
                    _alone(binned, problem, "both" if identical else names[index], index)
                )
    return pictures


def _alone(binned: Binned, inputs: Problem, name: str, index: int) -> Picture:
    used = (binned.sumw != 0) | (variances(binned) != 0)
    box = display.trimmed(binned.axes, inputs.box, used)
    estimates = binned.kind != "events"
    series = display.series_of(binned, box, counts=False, estimates=estimates)
    if index == 0 and inputs.blinded is not None:
        series.values[inputs.blinded[box]] = np.nan
    quantity = display.quantity_of(binned, estimates=estimates)
    picture: Picture = {"rulers": _rulers(binned.axes, box)}
    if len(box) == 1:
        drawn = _series(series, name, index, outlined=not estimates)
        return picture | {"quantity": quantity, "estimates": estimates, "series": [drawn]}
    grid = series.values.sum(axis=tuple(range(2, len(box))))
    known = grid[np.isfinite(grid)]
    summed = ", summed over the other axes" * (len(box) > 2)
    return picture | {
        "grid": rounded(grid, VALUE_BITS),
        "limits": (known.min(), known.max()) if known.size else (0, 1),
        "meaning": [(f"{quantity} of {name}{summed}", "")],
    }


def _series(series: Series, name: str, index: int, *, outlined: bool) -> dict[str, Any]:
    return {
        "name": name,
        "role": ROLES[index],
        "outlined": outlined,
        "values": rounded(series.values, VALUE_BITS),
        "below": rounded(series.below, ERROR_BITS),
        "above": rounded(series.above, ERROR_BITS),
    }


def _rulers(axes: tuple[Axis, ...], box: Box) -> list[dict[str, Any]]:
    return [
        ruler._asdict()
        | {
            "title": titles.runs(printable(ruler.title)),
            "labels": ruler.labels and [titles.plain(printable(label)) for label in ruler.labels],
        }
        for ruler in map(display.ruler_of, axes[:2], box)
    ]
