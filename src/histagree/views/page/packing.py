"""What the page's scripts read of an entry: its pictures as plain data, packed small.

The details of about a hundred entries make a chunk, so that a page unpacks only what is opened. A
chunk is base64 of a zlib stream. That holds JSON, a zero byte, and all the chunk's float64 numbers:
first every lowest byte, last every highest, which compresses far better. In the JSON, an array
stands as ``{"takes": n}`` if it is the next n numbers, or as ``{"repeats": i}`` if it equals the
i-th of those. So the JSON of one entry is much like the last, and compresses to little.
unpacking.js undoes all this.
"""

from __future__ import annotations

import base64
import json
import math
import sys
import zlib
from typing import Any

import numpy as np

from histagree.messages import printable
from histagree.records.binned import Array
from histagree.views import titles
from histagree.views.picture.description import (
    ColourMap,
    Layer,
    Limits,
    Member,
    Panel,
    Picture,
    Pulls,
    Ruler,
    Scale,
    Series,
)

MOST_ENTRIES = 100
MOST_NUMBERS = 200_000
"""A chunk is closed when it has that many entries, or this many numbers."""

# The significant bits that are kept. With the sign and the exponent, each fills whole bytes.
VALUE_BITS = 29
"""Nearly nine digits, for the histograms."""
PART_BITS = 21
"""Six digits, for processes, signals and curves."""
ERROR_BITS = 13
"""Four digits, for errors and residuals."""

Data = dict[str, Any]


class Packer:
    """Gathers the details of entries into chunks."""

    def __init__(self) -> None:
        self._chunks: list[str] = []
        self._encoder = json.JSONEncoder(
            default=self._store, allow_nan=False, separators=(",", ":"), check_circular=False
        )
        self._open_chunk()

    def add(self, details: Data) -> tuple[int, int]:
        """Pack plain data with arrays in it. Return its chunk, and its place there."""
        if len(self._texts) >= MOST_ENTRIES or self._numbers >= MOST_NUMBERS:
            self._close_chunk()
        self._texts.append(self._encoder.encode(details))
        return len(self._chunks), len(self._texts) - 1

    def finish(self) -> list[str]:
        self._close_chunk()
        return self._chunks

    def _store(self, array: Array) -> dict[str, int]:
        """Equal arrays, as edges often are, are stored once."""
        raw = array.astype("<f8", copy=False).tobytes()
        if raw in self._arrays:
            return {"repeats": self._arrays[raw]}
        self._arrays[raw] = len(self._arrays)
        self._numbers += array.size
        return {"takes": array.size}

    def _open_chunk(self) -> None:
        self._texts: list[str] = []
        self._arrays: dict[bytes, int] = {}
        self._numbers = 0

    def _close_chunk(self) -> None:
        planes = np.frombuffer(b"".join(self._arrays), np.uint8).reshape(-1, 8).T
        whole = f"[{','.join(self._texts)}]\0".encode("ascii") + planes.tobytes()
        self._chunks.append(base64.b64encode(zlib.compress(whole)).decode("ascii"))
        self._open_chunk()


class _SeriesList:
    """The series of one picture, each stored once. Layers and columns name one by its index."""

    def __init__(self) -> None:
        self.data: list[Data] = []
        self._indices: dict[int, int] = {}

    def index(self, series: Series, bits: int = VALUE_BITS) -> int:
        if id(series) not in self._indices:
            self._add(series, _series_data(series, bits))
        return self._indices[id(series)]

    def index_of_quotient(self, series: Series, dividend: Series, divisor: Series) -> int:
        self._add(series, {"of": self.index(dividend), "over": self.index(divisor)})
        return self._indices[id(series)]

    def _add(self, series: Series, data: Data) -> None:
        self._indices[id(series)] = len(self.data)
        self.data.append(data)


def picture_data(picture: Picture, processes: dict[str, int]) -> Data:
    """A picture from `describe_in_full`, as pictures.js paints it.

    Args:
        picture: Its panels lie along one axis, or are all maps.
        processes: The number of each process's colour throughout the page. New ones are added.
    """
    series = _SeriesList()
    sides = [[plain(heading), series.index(side)] for heading, side in picture.sides]
    panels = []
    for panel in picture.panels:
        if isinstance(panel, Panel):
            panels.append(_panel_data(panel, picture.members, series, processes))
        elif isinstance(panel, ColourMap):
            panels.append(_map_data(panel, series))
    data: Data = {
        "rulers": [_ruler_data(ruler) for ruler in picture.rulers],
        "series": series.data,
        "panels": panels,
        "columns": sides + _further_columns(picture, series),
        "windows": [window.spans for window in picture.windows],
        "notes": picture.notes,
    }
    if picture.blinded is not None:
        data["blinded"] = np.flatnonzero(picture.blinded).astype(np.float64)
    if picture.per_width is not None:
        data["perWidth"] = {
            "widths": picture.per_width.widths,
            "title": _runs(picture.per_width.title),
            "linear": _scale_data(picture.per_width.linear),
            "log": _scale_data(picture.per_width.log),
        }
    if picture.kind == "distribution":
        data["startsLog"] = True
    return data


def pulls_data(pulls: Pulls) -> Data:
    """As entries.js lists them."""
    return {
        "names": list(map(printable, pulls.names)),
        "values": pulls.values.round(2).tolist(),
        "errors": None if pulls.errors is None else pulls.errors.round(2).tolist(),
        "limit": round(pulls.limit, 1),
    }


def plain(text: str) -> str:
    """A user's title for a place that has no raised or lowered text."""
    return titles.plain(printable(text))


def _runs(title: str) -> tuple[titles.Run, ...]:
    return titles.runs(printable(title))


def _panel_data(
    panel: Panel, members: tuple[Member, ...], series: _SeriesList, processes: dict[str, int]
) -> Data:
    layers = []
    for layer in panel.layers:
        member = None if layer.member is None else members[layer.member]
        bits = PART_BITS if member and member.role in ("process", "signal") else VALUE_BITS
        data = _layer_data(layer, series, ERROR_BITS if panel.name == "residuals" else bits)
        if member is not None:
            data["ink"] = _ink(member, processes)
        layers.append(data)
    data = {"name": panel.name, "title": _runs(panel.title), "layers": layers}
    data["linear"] = _scale_data(panel.linear)
    if panel.log is not None:
        data["log"] = _scale_data(panel.log)
    if panel.zoom_limits is not None:
        data["zoomLimits"] = _limits_data(panel.zoom_limits)
    return data


def _layer_data(layer: Layer, series: _SeriesList, bits: int) -> Data:
    data: Data = {"mark": layer.mark}
    if layer.series is not None and layer.quotient is not None:
        data["series"] = series.index_of_quotient(layer.series, *layer.quotient)
    elif layer.series is not None:
        data["series"] = series.index(layer.series, bits)
    if layer.label is not None:
        data["label"] = plain(layer.label)
    if layer.has_arrows:
        data["arrows"] = True
    if layer.place is not None:
        data["shift"] = layer.shift
    if layer.curve is not None:
        heights = _rounded(layer.curve.heights, PART_BITS)
        data["curve"] = {"heights": heights, "breaks": layer.curve.breaks.tolist()}
    return data


def _ink(member: Member, processes: dict[str, int]) -> tuple[str, int]:
    """One of the palettes of pictures.js, and a place in it."""
    if member.role == "process":
        return "process", processes.setdefault(plain(member.label), len(processes))
    if member.role == "signal":
        return "signal", member.number
    return "side", 1 if member.role in ("prediction", "reference") else member.number


def _map_data(colour_map: ColourMap, series: _SeriesList) -> Data:
    data: Data = {"name": colour_map.name, "title": _runs(colour_map.title)}
    limits = np.array(colour_map.limits, np.float64)
    if colour_map.name == "residuals":
        # Rounded alike, so that the largest residual on the scale stays on it.
        data["series"] = series.index(colour_map.series, ERROR_BITS)
        limits = _rounded(limits, ERROR_BITS)
    else:
        data["series"] = series.index(colour_map.series)
    data["linear"] = {"limits": limits}
    if colour_map.log_limits is not None:
        data["log"] = {"limits": np.array(colour_map.log_limits, np.float64)}
    return data


def _further_columns(picture: Picture, series: _SeriesList) -> list[list[Any]]:
    """After the sides in a table of the bins: each one's heading, series and, if fixed, digits."""
    differences: list[list[Any]] = []
    processes: list[list[Any]] = []
    signals: list[list[Any]] = []
    for panel in picture.panels:
        if isinstance(panel, ColourMap) and panel.name == "residuals":
            differences.append(["residual", series.index(panel.series), 3])
        if not isinstance(panel, Panel):
            continue
        for layer in panel.layers:
            if layer.series is None or layer.mark in ("band", "tolerance"):
                continue
            index = series.index(layer.series)
            member = None if layer.member is None else picture.members[layer.member]
            if panel.name == "residuals":
                differences.append(["residual", index, 3])
            elif panel.name == "ratio":
                data_are_second = picture.members[1].role == "data"
                differences.append(["data / prediction" if data_are_second else "ratio", index, 4])
            elif member is not None and member.role == "process":
                processes.insert(0, [plain(member.label), index])
            elif member is not None and member.role == "signal":
                signals.append([plain(member.label), index])
    return differences + processes + signals


def _series_data(series: Series, bits: int) -> Data:
    values, below, above = series
    errors = np.maximum(below, above)
    if not errors.any():
        return {"values": _rounded(values, bits)}
    # Rounding must stay far below the errors, as for times near 1e9 that are known to 0.01.
    is_precise = (errors > 0) & (errors < np.ldexp(np.abs(values), 10 - bits))
    below, above = _rounded(np.array([below, above]), ERROR_BITS)
    values = values if is_precise.any() else _rounded(values, bits)
    return {"values": values, "below": below, "above": above}


def _scale_data(scale: Scale) -> Data:
    return {"limits": _limits_data(scale.limits), "order": scale.order}


def _limits_data(limits: Limits) -> list[float]:
    """They need only the digits that place them to half a percent of their distance."""
    largest = sys.float_info.max / 2
    low, high = (min(max(float(limit), -largest), largest) for limit in limits)
    closeness = max(abs(low), abs(high)) / (high - low) if high > low else 1
    digits = 3 + max(round(math.log10(closeness)), 0)
    return [float(f"{limit:.{digits}g}") for limit in (low, high)]


def _ruler_data(ruler: Ruler) -> Data:
    return {
        "edges": ruler.edges,
        "bounds": ruler.bounds,
        "title": _runs(ruler.title),
        "toScale": ruler.to_scale,
        "whole": ruler.whole,
        "labels": ruler.labels and list(map(plain, ruler.labels)),
        "points": ruler.points,
    }


def _rounded(values: Array, bits: int) -> Array:
    """Keep some significant bits. The zeros in place of the others take no room."""
    fraction, exponent = np.frexp(values)
    kept: Array = np.ldexp(np.rint(np.ldexp(fraction, bits)), exponent - bits)
    return kept
