"""From the shown bins to a `Picture`: which panels it has, their layers, and their limits.

`describe` makes the one picture that the options of `Comparison.plot` ask for. `describe_in_full`
makes one with every panel, for the page. Both take their panels from the same functions.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from histagree.comparison.alignment import beside
from histagree.errors import InputError
from histagree.io.inputs import components
from histagree.records.binned import Binned
from histagree.views.picture.bins import ShownBins, bin_widths, ruler, windows
from histagree.views.picture.contents import contents_panel, per_width_switch, quantity_of
from histagree.views.picture.description import (
    AnyPanel,
    ColourMap,
    Limits,
    Member,
    Panel,
    Picture,
    Quantiles,
    Ruler,
    Series,
)
from histagree.views.picture.differences import has_meaningful_ratio, ratio_panel, residuals_panel
from histagree.views.picture.folding import folded
from histagree.views.picture.kinds import chosen_kind
from histagree.views.picture.maps import (
    chosen_map,
    content_maps,
    map_of_histograms,
    residual_map,
)
from histagree.views.picture.members import (
    histogram_members,
    relabelled,
    signal_members,
    stacking,
    with_scale,
)
from histagree.views.picture.series import histogram_series, projected_series
from histagree.views.picture.spreads import distribution, pulls_panel, quantiles_panel


def describe(
    bins: ShownBins,
    kind: str = "auto",
    *,
    panel: str | None = "auto",
    per_width: bool = False,
    equal_width: bool | None = None,
    flow: str | None = None,
    ratio_range: Limits | None = None,
    labels: Any = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
    region: str | None = None,
    signal: Any = None,
    names: Sequence[str] = (),
    order: list[str] | None = None,
) -> Picture:
    """The picture that the options of `Comparison.plot` ask for.

    The last two arguments come from a report: `names` are those of its two sides, and `order` is
    that of its processes, as `stacking` keeps it.
    """
    if ratio_range is not None and panel == "auto":
        panel = "ratio"
    kind = chosen_kind(bins, kind, panel)
    has_contents = kind in ("stack", "overlay") and bins.dimensions == 1
    if not has_contents and signal is not None and signal is not False:
        raise InputError(
            f"A signal is drawn over histograms of one axis, not in a {kind!r} plot. "
            "Leave signal= out."
        )
    if signal is not None and bins.contents is not None:
        bins = replace(bins, contents=replace(bins.contents, signals=_signals(bins, signal)))
    if flow == "sum" and kind not in ("pulls", "qq", "distribution"):
        bins = folded(bins)
    histograms = histogram_members(bins, stacked=kind == "stack", sides=names)
    members = relabelled([*histograms, *signal_members(bins.signals)], labels)

    if kind == "pulls" and bins.result is not None:
        picture = Picture(kind, members, (pulls_panel(bins.result.pulls),))
    elif kind == "qq":
        picture = Picture(kind, members, (quantiles_panel(bins),))
    elif kind == "distribution":
        picture = distribution(bins, members)
    else:
        rulers = _rulers(bins, equal_width, xlabel)
        if bins.dimensions > 1:
            picture = _over_bins(bins, kind, members, [chosen_map(bins, kind, members)], rulers)
        elif kind == "map":
            picture = map_of_histograms(bins, members, rulers[0])
        else:
            stacked = stacking(members, [] if order is None else order)
            panels = _along_one_axis(bins, kind, members, rulers[0], stacked, panel, per_width)
            picture = _over_bins(bins, kind, members, panels, rulers)
    picture = replace(picture, region=bins.region if region is None else region)
    return _with_ylabel(_with_ratio_range(picture, ratio_range), ylabel)


@np.errstate(all="ignore")  # Bins that had no test may hold anything.
def describe_in_full(
    bins: ShownBins, names: Sequence[str], order: list[str] | None = None
) -> Picture:
    """One histogram or a pair, called by `names`, with every panel and both states of each switch.

    `order` is that of a report's processes, as `stacking` keeps it.

    Raises:
        InputError: There is nothing to draw.
    """
    kind = chosen_kind(bins, "auto", "auto")
    signals = bins.signals if bins.dimensions == 1 else ()
    histograms = histogram_members(bins, stacked=kind == "stack", sides=names, always=True)
    members = (*histograms, *signal_members(signals))
    if kind == "distribution":
        return distribution(bins, members)
    rulers = _rulers(bins)
    panels: list[AnyPanel] = []
    per_width, notes = None, []

    if bins.dimensions > 1:
        sides = []
        with suppress(InputError):  # Estimates in more dimensions have only their residuals.
            sides = [projected_series(bins, index) for index in range(bins.count)]
        if bins.result is not None:
            panels.append(residual_map(bins))
        summed = ", summed over the other axes" if bins.dimensions > 2 else ""
        panels += content_maps(sides, quantity_of(bins) + summed)
    else:
        sides = [histogram_series(bins, index) for index in range(bins.count)]
        stacked = stacking(members, [] if order is None else order)
        contents = contents_panel(bins, members, sides, rulers[0], stacked)
        panels.append(contents)
        if has_meaningful_ratio(bins, sides):
            panels.append(ratio_panel(bins, members, sides, overlaid=False))
        if bins.result is not None:
            panels.append(residuals_panel(bins, members))
        with suppress(InputError):
            per_width = per_width_switch(bins, members, contents, rulers[0], stacked)
        if kind == "stack" and bins.scales[1] != 1:
            notes.append(f"Stack scaled by {bins.scales[1]:.4g}")
        if bins.observed == 1 and bins.result is not None:  # The residuals run against the ratio.
            notes.append("The ratio is data / prediction.")
            notes.append("Residuals are positive where the prediction is higher.")

    if len(histograms) > bins.count:
        names = [members[0].label, "Sum"]
    headings = map(with_scale, names, bins.scales)
    return replace(
        _over_bins(bins, kind, members, panels, rulers),
        sides=tuple(zip(headings, sides, strict=False)),
        per_width=per_width,
        notes=tuple(notes),
    )


def _along_one_axis(
    bins: ShownBins,
    kind: str,
    members: Sequence[Member],
    along: Ruler,
    stacked: Sequence[int],
    panel: str | None,
    per_width: bool,
) -> list[Panel]:
    if kind == "residuals":
        return [residuals_panel(bins, members)]
    divisor = bin_widths(bins, along) if per_width else 1.0
    sides = [histogram_series(bins, index, divisor) for index in range(bins.count)]
    if kind == "ratio":
        return [ratio_panel(bins, members, sides, overlaid=False)]
    contents = contents_panel(bins, members, sides, along, stacked, divisor)
    return [contents, *_lower_panel(bins, members, sides, panel)]


def _lower_panel(
    bins: ShownBins, members: Sequence[Member], sides: Sequence[Series], panel: str | None
) -> list[Panel]:
    """What the option `panel` puts under the contents, if they were tested."""
    if bins.result is None or panel is None:
        return []
    prefers_ratio = bins.shows_measurement or (
        bins.result.has_tolerance and has_meaningful_ratio(bins, sides)
    )
    if panel == "ratio" or (panel == "auto" and prefers_ratio):
        return [ratio_panel(bins, members, sides, overlaid=members[0].role == "overlaid")]
    return [residuals_panel(bins, members)]


def _with_ratio_range(picture: Picture, limits: Limits | None) -> Picture:
    if limits is None:
        return picture
    *upper, last = picture.panels
    if isinstance(last, Panel) and last.name == "ratio":
        last = replace(last, linear=last.linear._replace(limits=limits))
    elif isinstance(last, ColourMap) and last.name == "ratio":
        last = replace(last, limits=limits)
    return replace(picture, panels=(*upper, last))


def _with_ylabel(picture: Picture, ylabel: str | None) -> Picture:
    """It titles the vertical axis of the top panel, or that of a map."""
    if ylabel is None:
        return picture
    top, *lower = picture.panels
    if isinstance(top, ColourMap):
        across, up = picture.rulers
        return replace(picture, rulers=(across, replace(up, title=ylabel)))
    if isinstance(top, Panel | Quantiles):
        top = replace(top, title=ylabel)
    return replace(picture, panels=(top, *lower))


def _signals(bins: ShownBins, given: Any) -> tuple[Binned, ...]:
    """Those of the option `signal`, on the common axes."""
    if given is False or (isinstance(given, dict | list) and not given):
        return ()
    signals, placed = components(given), []
    for signal, member in zip(signals, signal_members(signals), strict=True):
        try:
            placed.append(beside(signal, bins.needed_contents()))
        except InputError as error:
            message = f"The signal {member.name!r} does not fit the plot. {error}"
            raise InputError(message) from error
    return tuple(placed)


def _rulers(
    bins: ShownBins, equal_width: bool | None = None, xlabel: str | None = None
) -> tuple[Ruler, ...]:
    across = ruler(bins, 0, equal_width)
    if xlabel is not None:
        across = replace(across, title=xlabel)
    return (across,) if bins.dimensions == 1 else (across, ruler(bins, 1, equal_width))


def _over_bins(
    bins: ShownBins,
    kind: str,
    members: tuple[Member, ...],
    panels: Sequence[AnyPanel],
    rulers: tuple[Ruler, ...],
) -> Picture:
    """A picture whose panels lie over the bins, and so show the blinding and the windows."""
    blinded = None
    if bins.blinded is not None and bins.blinded.any():
        blinded = bins.blinded.all(axis=tuple(range(2, bins.dimensions)))
    notes = []
    if bins.is_folded:
        is_tested = bins.result is None or bins.result.flow
        notes.append(f"Edge bins include the {'flow' if is_tested else 'untested flow'}")
    return Picture(
        kind,
        members,
        tuple(panels),
        rulers,
        blinded=None if blinded is None else np.asarray(blinded),
        windows=windows(bins),
        notes=tuple(notes),
    )
