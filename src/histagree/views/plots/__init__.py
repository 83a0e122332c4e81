"""Figures of a comparison or of a report. Importing this package does not yet import matplotlib."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.views.extras import require

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.views.plots.figure import Drawing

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
    from histagree.views.plots import pages, writing

    writing.write_figure(pages.page([_drawing(result, options)]), path)


def to_pdf(report: Report, path: str | os.PathLike[str], **options: Any) -> None:
    """Write an overview, and then a page for each entry that was not skipped."""
    if Path(path).suffix[1:].lower() in FORMATS[1:]:
        raise InputError(f"{os.fspath(path)} would be a PDF. End it in .pdf, or use to_plots.")
    require("A plot", "matplotlib", "mplhep")
    from histagree.views.plots import book, writing

    writing.write_pdf(book.Book(report, options).with_overview(), path)


def to_plots(
    report: Report, folder: str | os.PathLike[str], format: str = "pdf", **options: Any
) -> list[Path]:
    """Write a file for each entry that was not skipped, and give their paths."""
    suffix = str(format).lower().removeprefix(".")
    if suffix not in FORMATS:
        raise InputError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    require("A plot", "matplotlib", "mplhep")
    from histagree.views.plots import book, writing

    plots = book.Book(report, options)
    return writing.write_folder(plots.names, plots.figures(headed=False), Path(folder), suffix)


def plot_fit(fit: Any, kind: str, ax: Any, options: dict[str, Any]) -> Any:
    """See `Fit.plot`."""
    require("A plot", "matplotlib", "mplhep")
    from histagree.views import fit_plot

    return fit_plot.plot(fit, kind, ax, options)


def save_fit(fit: Any, path: str | os.PathLike[str], **options: Any) -> None:
    """Write the figure of a fit whole or not at all. It needs no display."""
    check(path)
    from histagree.views import fit_plot

    fit_plot.save(fit, path, **options)


def _drawing(result: Comparison, options: dict[str, Any]) -> Drawing:
    require("A plot", "matplotlib", "mplhep")
    from histagree.views.plots import naming
    from histagree.views.plots.figure import Drawing

    drawing = Drawing(result, **options)
    for option in ("labels", "colors"):
        naming.check_keys(option, options.get(option), [drawing.own_looks])
    return drawing
