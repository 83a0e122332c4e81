"""Figures of a comparison, a report or a fit.

Each function makes sure of the ``plot`` extra before it imports the painter in `figures`.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histagree.errors import InputError
from histagree.views.extras import require

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.result import Comparison
    from histagree.fit.result import Fit
    from histagree.views.figures.drawing import Drawing

FORMATS = ("pdf", "png", "svg", "eps", "ps", "jpg", "jpeg", "tif", "tiff", "webp")


def plot(result: Comparison, *, ax: Any = None, **options: Any) -> Any:
    """Draw into the given axes, or into a new figure of pyplot. See `Comparison.plot`."""
    drawing = _drawing(result, options)
    if ax is not None:
        drawing.draw(drawing.given_axes(ax))
        return ax
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=drawing.size, layout="constrained")
    try:
        return drawing.draw(drawing.new_axes(figure))
    except InputError:
        pyplot.close(figure)
        raise


def plot_fit(fit: Fit, kind: str, ax: Any, options: dict[str, Any]) -> Any:
    """Likewise for a fit. See `Fit.plot`."""
    _require_extra()
    from matplotlib import pyplot

    from histagree.views.figures.drawing import FitDrawing

    drawing = FitDrawing(fit, kind, options)
    if ax is not None:
        drawing.draw_into(ax)
        return ax
    axes = drawing.draw(pyplot.figure)
    return axes[0] if len(axes) == 1 else tuple(axes)


def check(path: str | os.PathLike[str]) -> None:
    """Raise now what `save` would raise for an unknown format or a missing library."""
    if _format_of(path) not in FORMATS:
        raise InputError(
            f"Can't tell a plot's format from the name {os.fspath(path)}. "
            f"End it with one of .{', .'.join(FORMATS)}."
        )
    _require_extra()


def save(result: Comparison, path: str | os.PathLike[str], **options: Any) -> None:
    """Write a plot whole or not at all, in the format of its suffix. It needs no display."""
    check(path)
    from histagree.views.figures import pages

    pages.write_figure(pages.page([_drawing(result, options)]), path)


def save_fit(fit: Fit, path: str | os.PathLike[str], **options: Any) -> None:
    """Likewise for a fit."""
    check(path)
    from matplotlib.figure import Figure

    from histagree.views.figures import pages
    from histagree.views.figures.drawing import FitDrawing

    first, *_ = FitDrawing(fit, "auto", options).draw(Figure)
    cell: Any = first.figure
    pages.write_figure(cell.figure, path)


def to_pdf(report: Report, path: str | os.PathLike[str], **options: Any) -> None:
    """Write an overview, and then a page for each entry that was not skipped."""
    if _format_of(path) != "pdf" and _format_of(path) in FORMATS:
        raise InputError(f"{os.fspath(path)} would be a PDF. End it in .pdf, or use to_plots.")
    _require_extra()
    from histagree.views.figures import book, pages

    pages.write_pdf(book.Book(report, options).with_overview(), path)


def to_plots(
    report: Report, folder: str | os.PathLike[str], format: str = "pdf", **options: Any
) -> list[Path]:
    """Write a file for each entry that was not skipped, and give their paths."""
    suffix = str(format).lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    _require_extra()
    from histagree.views.figures import book, pages

    plots = book.Book(report, options)
    return pages.write_folder(plots.names, plots.figures(headed=False), Path(folder), suffix)


def _drawing(result: Comparison, options: dict[str, Any]) -> Drawing:
    _require_extra()
    from histagree.views.figures.drawing import Drawing, check_names

    drawing = Drawing.of(result, **options)
    check_names([drawing], options)
    return drawing


def _format_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.removeprefix(".").lower()


def _require_extra() -> None:
    require("A plot", "matplotlib", "mplhep")
