"""A datacard's channels and columns as regions and templates, before any nuisance acts."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from histagree.fit.datacard_syntax import (
    DATA,
    Card,
    Column,
    Line,
    Shapes,
)
from histagree.fit.model import (
    FitRegion,
    Process,
    Template,
)
from histagree.records.axis import Axis
from histagree.records.diagnostic import Diagnostic


class Placed(NamedTuple):
    """A column, and what has been made of it.

    Attributes:
        process: There is none for a rate of 0.
        integral: The events in its histogram.
        is_unscaled: Whether those are its yield, whatever its rate is, as under autoMCStats.
    """

    column: Column
    region: FitRegion
    process: Process | None = None
    integral: float = 0
    is_unscaled: bool = False


def place_columns(
    card: Card, shapes: Shapes, *, with_statistics: Collection[str], from_sideband: Collection[int]
) -> tuple[dict[str, FitRegion], list[Placed]]:
    """The region of each channel, and each column with its process.

    A sideband without events gives a rate of 0, which may yet be more in truth. So the columns
    whose places are in `from_sideband` get a process whatever their rate is.
    """
    regions = {channel: _region(card, channel, shapes) for channel in card.observed}
    placed = []
    for index, column in enumerate(card.columns):
        each = Placed(column, regions[column.channel])
        if column.rate or index in from_sideband:
            each = _with_process(each, card, shapes, column.channel in with_statistics)
        if each.process is not None:
            each.region.processes[column.process] = each.process
        placed.append(each)
    for channel, region in regions.items():
        if not region.processes:
            card.rate_line.refuse(f"nothing is predicted in {channel}. Give it a rate, or drop it.")
    return regions, placed


def _region(card: Card, channel: str, shapes: Shapes) -> FitRegion:
    observed, line = card.observed[channel], card.observation_line
    if shapes.source(channel, DATA) is None:
        if observed < 0:
            line.refuse(f"{channel} has no data. Give its observation, or shapes for {DATA}.")
        axis = Axis(np.arange(2.0), "category", (channel,))
        return FitRegion(np.array([observed]), (axis,))
    data = shapes.read(channel, DATA)
    total = data.sumw.sum()
    if (data.sumw < 0).any():
        line.refuse(f"the data of {channel} are negative in a bin. A fit needs counts.")
    if observed >= 0 and abs(total - observed) > max(0.005 * observed, 0.01):
        line.refuse(
            f"the observation in {channel} is {observed:g}, but its histogram holds {total:g}. "
            "Correct it, or write -1."
        )
    return FitRegion(data.sumw, (data.axis,), has_flow=data.has_flow)


def _with_process(placed: Placed, card: Card, shapes: Shapes, has_statistics: bool) -> Placed:
    """Add the template of a column. An empty histogram gives none."""
    (channel, name, is_signal, rate), region = placed.column, placed.region
    line = card.rate_line
    counting = shapes.source(channel, DATA) is None
    if counting != (shapes.source(channel, name) is None):
        lacking = DATA if counting else name
        line.refuse(f"no shapes line gives {lacking} in {channel}, as one does for the others.")
    if rate < 0 and (counting or rate != -1):
        cure = "A counting channel needs its yield." if rate == -1 else "Give a yield, or -1."
        line.refuse(f"the rate of {name} in {channel} is {rate:g}. {cure}")
    if counting:
        template = Template(np.array([rate or 1.0]))
        return placed._replace(process=Process(template, np.zeros(1), is_signal))
    shape = shapes.read(channel, name, region.axes[0])
    total = float(shape.sumw.sum())
    if rate > 0 and abs(total - rate) > 0.01 * max(rate, 1):
        line.refuse(
            f"the rate of {name} in {channel} is {rate:g}, but its histogram holds {total:g}. "
            "Correct it, or write -1."
        )
    if total <= 0:
        text = f"The histogram of {name} in {channel} holds {total:g} events, and is left out."
        region.notes.append(
            Diagnostic("empty-process", text, severity="warning" if total else "note")
        )
        return placed
    if (shape.sumw < 0).any():
        total_is = "which raises its total" if has_statistics else "and the others keep its total"
        text = (
            f"{name} in {channel} has negative bins. As in Combine they count as zero, {total_is}."
        )
        region.notes.append(Diagnostic("negative-bin", text))
    if has_statistics and rate > 0:
        region.notes += yield_of_histogram(line, placed.column, total, instead_of=rate)
    scale = rate / total if rate > 0 and not has_statistics else 1
    template = Template(shape.sumw * scale, clipped=True, keeps_total=not has_statistics)
    process = Process(template, shape.sumw2 * scale**2, is_signal)
    return placed._replace(process=process, integral=total, is_unscaled=has_statistics)


def yield_of_histogram(
    line: Line, column: Column, total: float, *, instead_of: float
) -> Iterator[Diagnostic]:
    """A note, unless the two yields differ by no more than a rounding."""
    if abs(total - instead_of) > 1e-3 * max(total, 1):
        text = (
            f"with autoMCStats, {column.process} in {column.channel} has the {total:g} events of "
            f"its histogram, as in Combine, and not the {instead_of:g} of this line."
        )
        yield line.diagnostic("combine-rule", text)


def crop(template: Template) -> None:
    """Take negative bins to zero. Morphs keep their shifts, in proportion to the other bins."""
    cropped = np.maximum(template.nominal, 0)
    scale = template.nominal.sum() / cropped.sum() if template.keeps_total else 1
    template.nominal = cropped * scale
    if not template.logarithmic:
        template.morphs = [
            morph._replace(down=morph.down * scale, up=morph.up * scale)
            for morph in template.morphs
        ]


def cropped_before_morphing(process: str, channel: str) -> Diagnostic:
    text = (
        f"{channel} has fewer bins than another channel, so the shapes of {process} move its "
        "negative bins from zero, as in Combine, and not from their contents."
    )
    return Diagnostic("combine-rule", text)
