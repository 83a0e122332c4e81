"""A card's channels before any nuisance acts: their data, and a template for each process."""

from __future__ import annotations

import numpy as np

from histagree.models.datacard import nuisances
from histagree.models.datacard.card import Card, Column
from histagree.models.datacard.nuisances import Placed
from histagree.models.datacard.shapes import DATA, Shapes
from histagree.models.model import FitRegion, Process
from histagree.records.axis import Axis
from histagree.records.diagnostic import Diagnostic
from histagree.stats.fit.terms import Template


def place(card: Card, shapes: Shapes) -> tuple[dict[str, FitRegion], list[Placed]]:
    """The region of each channel, and each column with its process."""
    regions = {channel: _region(card, channel, shapes) for channel in card.observed}
    # A sideband without events gives a rate of 0, which may yet be more in truth.
    from_sideband = {
        index
        for line in card.body
        if line.words[1:2] == ["gmN"]
        for index, _ in nuisances.effects(line, len(card.columns))
    }
    placed = []
    for index, column in enumerate(card.columns):
        region, process = regions[column.channel], None
        if column.rate or index in from_sideband:
            process = _process(card, column, region, shapes)
        if process is not None:
            region.processes[column.process] = process
        placed.append(Placed(column, region, process))
    for channel, region in regions.items():
        if not region.processes:
            card.rate_line.refuse(f"nothing is predicted in {channel}. Give it a rate, or drop it.")
    return regions, placed


def _region(card: Card, channel: str, shapes: Shapes) -> FitRegion:
    observed, line = card.observed[channel], card.observation_line
    if shapes.line(channel, DATA) is None:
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


def _process(card: Card, column: Column, region: FitRegion, shapes: Shapes) -> Process | None:
    (channel, name, is_signal, rate), line = column, card.rate_line
    counting = shapes.line(channel, DATA) is None
    if counting != (shapes.line(channel, name) is None):
        lacking = DATA if counting else name
        line.refuse(f"no shapes line gives {lacking} in {channel}, as one does for the others.")
    if rate < 0 and (counting or rate != -1):
        cure = "A counting channel needs its yield." if rate == -1 else "Give a yield, or -1."
        line.refuse(f"the rate of {name} in {channel} is {rate:g}. {cure}")
    if counting:
        return Process(Template(np.array([rate or 1.0])), np.zeros(1), is_signal)
    shape = shapes.read(channel, name, region.axes[0])
    total = shape.sumw.sum()
    if rate > 0 and abs(total - rate) > 0.01 * max(rate, 1):
        line.refuse(
            f"the rate of {name} in {channel} is {rate:g}, but its histogram holds {total:g}. "
            "Correct it, or write -1."
        )
    if total <= 0:
        text = f"The histogram of {name} in {channel} holds {total:g} events, and is left out."
        region.notes.append(Diagnostic("empty-process", text, (), "warning" if total else "note"))
        return None
    if (shape.sumw < 0).any():
        text = f"{name} in {channel} has negative bins. They count as zero, as in Combine."
        region.notes.append(Diagnostic("negative-bin", text))
    scale = rate / total if rate > 0 else 1
    template = Template(shape.sumw * scale, clipped=True, keeps_total=True)
    return Process(template, shape.sumw2 * scale**2, is_signal)
