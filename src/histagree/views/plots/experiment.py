"""An experiment's label, which mplhep writes."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.ticker import ScalarFormatter

from histagree.errors import InputError


class _MeasuringCanvas(FigureCanvasAgg):
    """Lends mplhep the renderer that it measures text with, and spares it drawing the figure."""

    def draw(self) -> None:
        pass


def arguments(given: Any) -> dict[str, Any] | None:
    """Those of mplhep's label, from a name with any further words, or from a dict."""
    if given is None:
        return None
    if isinstance(given, str):
        name, _, text = given.strip().partition(" ")
        given = {"exp": name, "text": text}
    found = dict(given) if isinstance(given, Mapping) else {}
    name = found.pop("exp", None) or found.pop("name", None)
    if not name or not isinstance(name, str):
        raise InputError(
            "experiment must be a name such as 'CMS Preliminary', or a dict of mplhep's "
            f"arguments such as {{'exp': 'CMS', 'lumi': 138}}, not {given!r}."
        )
    if not found.keys() & {"lumi", "com", "year"}:
        found.setdefault("rlabel", "")  # mplhep would claim an energy of 13 TeV.
    return {"data": True, "text": found.pop("label", ""), **found, "exp": name}


def label(ax: Axes, given: dict[str, Any] | None, **defaults: Any) -> tuple[float, float, float]:
    """Write it. Gives the left, the right and the depth of its part inside the frame, in points."""
    if given is None:
        return 0, 0, 0
    import mplhep

    options, before = defaults | given, set(ax.texts)
    write = mplhep.label.exp_label
    if "text" not in inspect.signature(write).parameters:  # As it was called before mplhep 1.
        options["label"] = options.pop("text")
    own = getattr(mplhep, options["exp"].lower(), None)
    if getattr(own, "__name__", "").startswith("mplhep.") and callable(getattr(own, "label", None)):
        write = own.label  # type: ignore[union-attr]
        del options["exp"]
    # A power of ten stands left of the frame, so mplhep need not draw the figure to make way.
    ax.yaxis.get_offset_text().set_horizontalalignment("right")
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
    figure: Any = ax.figure.figure
    if not hasattr(canvas := figure.canvas, "get_renderer"):
        _MeasuringCanvas(figure)
    try:
        write(ax=ax, **options)
        boxes = [text.get_window_extent() for text in set(ax.texts) - before if text.get_text()]
    except (TypeError, AttributeError, ValueError) as error:
        raise InputError(f"mplhep can't write the experiment's label {given}: {error}") from error
    finally:
        figure.set_canvas(canvas)
    frame, unit = ax.bbox, 72 / ax.figure.dpi
    inside = [box for box in boxes if frame.contains(*box.get_points().mean(axis=0))]
    if not inside:
        return 0, 0, 0
    return (
        (min(box.x0 for box in inside) - frame.x0) * unit,
        (max(box.x1 for box in inside) - frame.x0) * unit,
        (frame.y1 - min(box.y0 for box in inside)) * unit,
    )
