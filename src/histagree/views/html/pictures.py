"""The data of an entry's plots, as histograms.js and maps.js draw them."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.messages import printable
from histagree.records.axis import Axis
from histagree.views import titles
from histagree.views.display import Display, Ruler, Series, one_side, ruler_of, short_names
from histagree.views.html.packing import rounded

if TYPE_CHECKING:
    from histagree.batch.pair import PlotContents
    from histagree.records.contents import Contents

Picture = dict[str, Any]

ROLES = ("first", "second")
VALUE_BITS, ERROR_BITS = 29, 13
"""Nearly nine digits and four. Each fills a whole number of bytes."""


def pair(compared: Comparison | Contents, names: list[str]) -> list[Picture]:
    """Both histograms, and if they were tested, the residuals and the windows that stand out."""
    shown = Display(compared)
    is_tested = shown.result is not None
    if shown.axes[0].kind == "sparse":
        return [_distribution(shown)] if is_tested else []
    scaled = [
        name if scale == 1 else f"{name} × {scale:.4g}"
        for name, scale in zip(names, shown.scales, strict=True)
    ]
    picture = _frame(shown)
    if len(shown.box) == 1:
        picture |= _along(shown, scaled)
        residuals, meaning = shown.residuals[0], ""
    else:
        picture["series"] = [one for i in (0, 1) for one in _mapped(shown, i, scaled[i], ROLES[i])]
        residuals, meaning = shown.flattened()
    if is_tested:
        picture |= {
            "residuals": rounded(residuals, ERROR_BITS),
            "meaning": titles.runs(printable(meaning)),
            "limit": max(shown.reach, 3 if len(shown.box) == 1 else 4),
            "windows": [box[:2] for box, _ in shown.windows()],
        }
    return [picture] if is_tested or picture["series"] else []


def untested(problems: PlotContents, names: list[str], *, identical: bool) -> list[Picture]:
    """Both sides together if they fit, or else each alone. Of identical ones, one serves."""
    if "both" in problems and not identical and problems["both"].histograms[0].sumw.size:
        return pair(problems["both"], names)
    pictures = []
    for index, role in enumerate(ROLES[:1] if identical else ROLES):
        side = one_side(problems["both"], index) if "both" in problems else problems.get(role)
        if side is None or not side.histograms[0].sumw.size:
            continue
        if side.histograms[0].axes[0].kind == "sparse":  # Its projections are entries of their own.
            continue
        shown, name = Display(side), "both" if identical else names[index]
        if len(shown.box) > 1:
            series = _mapped(shown, 0, name, role)
        else:
            series = [_series(shown.series(0), name, role, "points" if shown.estimates else "area")]
        if series:
            pictures.append(_frame(shown) | {"series": series})
    return pictures


def _frame(shown: Display) -> Picture:
    """What every picture has."""
    picture: Picture = {
        "rulers": [_ruler(shown.ruler(dimension)) for dimension in range(len(shown.box))[:2]],
        "quantity": shown.quantity + ", summed over the other axes" * (len(shown.box) > 2),
        "estimates": shown.estimates,
    }
    further = tuple(range(2, len(shown.box)))
    picture["blinded"] = np.flatnonzero(shown.blinded.all(axis=further)).astype(np.float64)
    if len(shown.box) == 1:
        with suppress(InputError):
            picture["widths"] = shown.widths()
    return picture


def _along(shown: Display, names: list[str]) -> Picture:
    """A pair in one dimension: points over a stack, a line, or other points."""
    styles = ["points", "points" if shown.estimates else "area"]
    if shown.observed is not None:
        styles = ["points", "line"][:: -1 if shown.observed else 1]
    roles = ROLES[:: -1 if shown.observed else 1]
    picture: Picture = {}
    if styles[1] == "area" and len(parts := shown.inputs.components) > 1:
        fallbacks = [names[0], *(f"component {i}" for i, _ in enumerate(parts))]
        first, *labels = short_names([shown.histograms[0], *parts], fallbacks)
        scale = shown.scales[1]
        names = [_plain(first), "Sum" if scale == 1 else f"Sum × {scale:.4g}"]
        picture["parts"] = list(map(_named, labels, shown.components()))
    series = [shown.series(0), shown.series(1)]
    picture["series"] = list(map(_series, series, names, roles, styles))
    if styles != ["points", "points"]:
        picture["band"] = shown.uncertainty
    if shown.signals:
        picture["signals"] = [_named(*signal) for signal in shown.signals.items()]
    if shown.inputs.curve and (curve := shown.curve(shown.ruler())) is not None:
        picture["curve"] = [rounded(coordinate, VALUE_BITS - 8) for coordinate in curve]
    # A ratio of estimates that may well be zero or negative says nothing.
    base = 1 - (shown.observed or 0)
    if not shown.estimates or shown.is_measurement or not (series[base].values < 0).any():
        picture["base"] = base
        if shown.shared:  # Otherwise the page divides for itself, which saves a third of its size.
            band, others = shown.ratios()
            picture["ratios"] = [_bars(one) for one in (*others.values(), band)]
    return picture


def _mapped(shown: Display, index: int, name: str, role: str) -> list[dict[str, Any]]:
    """One side over the first two axes. Estimates in more dimensions have no such map."""
    if len(shown.box) == 2:
        return [_series(shown.series(index), name, role, "map")]
    if shown.estimates:
        return []
    return [{"name": name, "values": rounded(shown.projected(index), VALUE_BITS)}]


def _distribution(shown: Display) -> Picture:
    """How many bins have each residual, for bins that have no place along an axis."""
    residuals = shown.residuals[~np.isnan(shown.residuals)]
    limit = np.ceil(max(shown.reach, 4))
    axis = Axis(np.linspace(-limit, limit, 41), underflow=True, overflow=True, title="Residual")
    places = np.searchsorted(axis.edges, residuals, side="right")
    places[residuals == limit] -= 1
    counts = np.bincount(places, minlength=axis.extent).astype(np.float64)
    part = slice(int(counts[0] == 0), axis.extent - int(counts[-1] == 0))
    return {
        "rulers": [_ruler(ruler_of(axis, part))],
        "quantity": "Bins",
        "series": [_series(Series.exact(counts[part]), "Filled bins", "second", "area")],
    }


def _series(series: Series, name: str, role: str, style: str) -> dict[str, Any]:
    return {"name": name, "role": role, "style": style} | _bars(series)


def _bars(series: Series) -> dict[str, Any]:
    # Rounding must stay far below the errors, as for times near 1e9 that are known to 0.01.
    errors = np.maximum(series.below, series.above)
    is_fine = (errors > 0) & (errors < np.ldexp(np.abs(series.values), 10 - VALUE_BITS))
    return {
        "values": series.values if is_fine.any() else rounded(series.values, VALUE_BITS),
        "below": rounded(series.below, ERROR_BITS),
        "above": rounded(series.above, ERROR_BITS),
    }


def _named(name: str, values: Any) -> dict[str, Any]:
    return {"name": _plain(name), "values": rounded(values, VALUE_BITS - 8)}


def _plain(text: str) -> str:
    return titles.plain(printable(text))


def _ruler(ruler: Ruler) -> dict[str, Any]:
    return ruler._asdict() | {
        "title": titles.runs(printable(ruler.title)),
        "labels": ruler.labels and list(map(_plain, ruler.labels)),
    }
