"""The figure of a fit: its regions side by side, and its pulls."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histagree.errors import InputError
from histagree.views import fit_summary
from histagree.views.plots import checks, lettering, marks, naming, rulers, writing
from histagree.views.plots.figure import Drawing

if TYPE_CHECKING:
    from histagree.fit.result import Fit

KINDS = ("auto", "regions", "pulls")
MOST_REGIONS = 11


def plot(fit: Fit, kind: str, ax: Any, options: dict[str, Any]) -> Any:
    """See `Fit.plot`."""
    from matplotlib import pyplot

    drawings, with_pulls = _parts(fit, kind, options)
    if ax is None:
        axes = _figure(fit, drawings, with_pulls, pyplot.figure)
        return axes[0] if len(axes) == 1 else tuple(axes)
    if len(drawings) > 1 or not (drawings or isinstance(ax, Axes)):
        raise InputError(
            "ax takes the pulls or one region. Use regions[name].comparison.plot(ax=...) for each."
        )
    for drawing in drawings.values():
        drawing.draw(drawing.given_axes(ax))
    if not drawings:
        _pulls(ax, fit)
    return ax


def save(fit: Fit, path: str | os.PathLike[str], **options: Any) -> None:
    """Write the figure whole or not at all. It needs no display."""
    figure: Any = _figure(fit, *_parts(fit, "auto", options), Figure)[0].figure
    writing.write_figure(figure.figure, path)


def _parts(fit: Fit, kind: str, options: dict[str, Any]) -> tuple[dict[str, Drawing], bool]:
    if kind not in KINDS:
        raise InputError(f"kind must be one of {KINDS}, not {kind!r}.")
    if kind == "pulls":
        if not fit.pulls or options:
            cause = (
                f"take no {min(options)}" if options else "are missing, as nothing is constrained"
            )
            raise InputError(f"The pulls {cause}.")
        return {}, True
    names = list(fit.shown)
    if len(names) > MOST_REGIONS:
        names = list(fit.regions)[:MOST_REGIONS]
    drawings = {}
    for name in names:
        tested: dict[str, Any] = {} if math.isfinite(fit.shown[name].pvalue) else {"caption": False}
        drawings[name] = Drawing(fit.shown[name], **options | tested)
    looks = [drawing.own_looks for drawing in drawings.values()]
    for option in ("labels", "colors"):
        naming.check_keys(option, options.get(option), looks)
    palette = naming.palette(looks)
    for drawing in drawings.values():
        drawing.use_palette(palette)
    return drawings, kind == "auto" and bool(fit.pulls)


def _figure(
    fit: Fit, drawings: dict[str, Drawing], with_pulls: bool, new: Callable[..., Figure]
) -> list[Axes]:
    count = len(drawings) + with_pulls
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    width, height = np.max(
        [rcParams["figure.figsize"], *(d.size for d in drawings.values())], axis=0
    )
    figure = new(figsize=(columns * width, rows * height), layout="constrained")
    if len(fit.shown) > 1 and drawings:
        some = f" ({len(drawings)} of {len(fit.shown)} shown)" * (len(drawings) < len(fit.shown))
        figure.suptitle(f"All regions{some}: {fit_summary.headline(fit).replace('+-', '±')}")
    cells: list[Any] = list(np.ravel(figure.subfigures(rows, columns)))  # type: ignore[arg-type]
    axes = [drawing.new_axes(cell) for drawing, cell in zip(drawings.values(), cells, strict=False)]
    last = [cells[count - 1].subplots()] if with_pulls else []
    for name, own in zip(drawings, axes, strict=True):
        own[0].set_title(lettering.typeset(lettering.shortened(name)), loc="right", **lettering.OWN)
    for ax in last:
        _pulls(ax, fit)
    for drawing, own in zip(drawings.values(), axes, strict=True):
        drawing.draw(own)
    return [ax for own in (*axes, last) for ax in own]


def _pulls(ax: Axes, fit: Fit) -> None:
    """The largest, from the top down, with their errors after the fit, over ±1 and ±2."""
    shown = fit_summary.ranked(fit)[: checks.MOST_PULLS][::-1]
    values = np.array([fit.pulls[name] for name in shown])
    errors = np.nan_to_num([fit.pull_errors[name] for name in shown])
    marks.sigmas(ax.axvspan, ax.axvline)
    ax.errorbar(values, range(len(shown)), xerr=errors, fmt="o", color=marks.ink(), markersize=4)
    limit = max(2.5, 1.05 * (np.abs(values) + np.minimum(errors, 2)).max())
    which = f" ({len(shown)} largest of {len(fit.pulls)})" * (len(shown) < len(fit.pulls))
    ax.set(xlim=(-limit, limit), xlabel=f"Pull{which}")
    rulers.name_rows(ax, shown)
