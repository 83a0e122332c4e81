"""Figures of a comparison. Importing this package does not yet import matplotlib."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from histagree.atomic import replacing
from histagree.errors import InputError
from histagree.result import Comparison
from histagree.views.extras import require

FORMATS = ("pdf", "png", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")
DPI = 150


def plot(result: Comparison, *, ax: Any = None, **options: Any) -> Any:
    """Draw into the given axes, or into a new figure of pyplot. See `Comparison.plot`."""
    require("A plot", "matplotlib", "mplhep")
    from matplotlib import pyplot

    from histagree.views.plots.figure import Plan

    plan = Plan(result, **options)
    if ax is None:
        return plan.draw(plan.new_axes(pyplot.figure))
    plan.draw(plan.given_axes(ax))
    return ax


def check(path: str | os.PathLike[str]) -> None:
    """Raise now what `save` would raise for an unknown format or a missing library."""
    if Path(path).suffix[1:].lower() not in FORMATS:
        raise InputError(
            f"Can't tell a plot's format from the name {os.fspath(path)}. "
            f"End it with one of .{', .'.join(FORMATS)}."
        )
    require("A plot", "matplotlib", "mplhep")


def save(result: Comparison, path: str | os.PathLike[str], **options: Any) -> None:
    """Write a plot whole or not at all, in the format of its suffix. It needs no display."""
    check(path)
    from matplotlib import rcParams
    from matplotlib.figure import Figure

    from histagree.views.plots.figure import Plan

    plan = Plan(result, **options)
    axes = plan.new_axes(Figure)
    plan.draw(axes)
    dpi = DPI if rcParams["savefig.dpi"] == "figure" else None
    with replacing(path) as draft:
        axes[0].figure.savefig(draft, format=Path(path).suffix[1:].lower(), dpi=dpi)
