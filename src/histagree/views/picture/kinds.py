"""Which kind of picture suits some bins, and which kinds they can't have."""

from __future__ import annotations

from histagree.errors import InputError
from histagree.views.picture.bins import ShownBins
from histagree.views.picture.series import projected_series

KINDS = ("auto", "stack", "overlay", "residuals", "ratio", "map", "distribution", "qq", "pulls")
PANELS = ("auto", "residuals", "ratio", None)
MOST_OVERLAID = 8
"""More histograms than this are drawn as a map, unless an overlay is asked for."""


def chosen_kind(bins: ShownBins, kind: str, panel: str | None) -> str:
    """The kind that ``"auto"`` stands for, or the one that was asked for if it can be drawn."""
    if bins.result is None:
        return _kind_without_test(bins, kind)
    if kind == "pulls" and not bins.result.pulls:
        raise InputError("There are no pulls to plot. Give compare some systematics=.")
    if kind in ("distribution", "qq", "pulls"):
        return kind
    if bins.is_sparse:
        if kind in ("auto", "residuals"):
            return "distribution"
        raise InputError(f'A sparse histogram has no {kind!r} plot. Use "distribution" or "qq".')
    if bins.dimensions > 1:
        return _kind_of_map(bins, kind, panel)
    return _kind_along_one_axis(bins, kind)


def _kind_without_test(bins: ShownBins, kind: str) -> str:
    """Only the contents can be shown. In several dimensions they are a map."""
    if bins.is_sparse or not bins.residuals.size:
        raise InputError("There are no bins to draw.")
    if bins.dimensions > 2:
        projected_series(bins, 0)  # Raises if there is no such map.
    return "stack" if bins.is_stackable and kind != "overlay" else "overlay"


def _kind_along_one_axis(bins: ShownBins, kind: str) -> str:
    if kind == "stack" and not bins.is_stackable:
        raise InputError('kind="stack" needs a pair of histograms of events. Use kind="overlay".')
    if kind == "auto" and bins.contents is None and bins.count <= MOST_OVERLAID:
        kind = "residuals"
    elif kind == "auto" and bins.is_stackable and bins.observed is None:
        kind = "stack"
    elif kind == "auto":
        kind = "overlay" if bins.count <= MOST_OVERLAID else "map"
    if kind in ("stack", "overlay", "ratio"):
        bins.needed_contents()
    return kind


def _kind_of_map(bins: ShownBins, kind: str, panel: str | None) -> str:
    if kind in ("stack", "overlay"):
        raise InputError(
            f"kind={kind!r} needs one axis, but the histograms have {bins.dimensions}. "
            'Use kind="map", or compare their projections.'
        )
    if kind != "ratio" and (panel != "ratio" or kind == "residuals"):
        return "map"
    if bins.count > 2:
        raise InputError('A map of ratios needs a pair of histograms. Use kind="map".')
    return "ratio"
