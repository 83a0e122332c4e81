"""From the options of `Comparison.plot` to the panels that are drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from histagree.errors import InputError
from histagree.result import Comparison
from histagree.views import summary
from histagree.views.display import Display, short_names
from histagree.views.plots import checks, contents, differences, lettering, rulers
from histagree.views.plots.legend import Key, add_legend

KINDS = ("auto", "stack", "overlay", "residuals", "map", "qq", "pulls")
PANELS = ("residuals", "ratio", None)


class Plan:
    """One plot. Its options are checked first, so that a mistake leaves no empty figure."""

    def __init__(
        self,
        result: Comparison,
        kind: str = "auto",
        panel: str | None = "residuals",
        log: bool = False,
        per_width: bool = False,
        equal_width: bool | None = None,
        labels: Sequence[str] | None = None,
        xlabel: str | None = None,
    ) -> None:
        for name, value, choices in (("kind", kind, KINDS), ("panel", panel, PANELS)):
            if value not in choices:
                raise InputError(f"{name} must be one of {choices}, not {value!r}.")
        if not isinstance(xlabel, str | None):
            raise InputError(f"xlabel must be a string, not {xlabel!r}.")
        self.display = Display(result, per_width=per_width, xlabel=xlabel)
        self.kind = _kind(kind, self.display)
        self.has_contents = self.kind in ("stack", "overlay")
        if self.has_contents:
            self.display.divisor()  # Raises if the bins have no widths.
        self.panel = panel if self.has_contents else None
        self.log, self.equal_width = log, equal_width
        self.names = self._names(labels)

    def new_axes(self, new_figure: Callable[..., Figure]) -> list[Any]:
        width, height = rcParams["figure.figsize"]
        if self.panel:
            height = max(height, 0.9 * width)
        if self.kind not in ("qq", "pulls"):
            height += rulers.depth(self.display.ruler())
        figure = new_figure(figsize=(width, height), layout="constrained")
        if not self.panel:
            return [figure.subplots()]
        grid = {"height_ratios": (3, 1), "hspace": 0}
        return list(figure.subplots(2, sharex=True, gridspec_kw=grid))

    def given_axes(self, ax: Any) -> list[Axes]:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        most = 2 if self.panel else 1
        if not 0 < len(axes) <= most or not all(isinstance(one, Axes) for one in axes):
            pair = ", or a pair of them" if self.panel else f" for this {self.kind!r} plot"
            raise InputError(f"ax must be one matplotlib Axes{pair}.")
        return axes

    def draw(self, axes: list[Axes]) -> Axes | tuple[Axes, ...]:
        display, top = self.display, axes[0]
        caption = lettering.caption(display.result, stacked=self.kind == "stack")
        if self.kind == "map":
            differences.residual_map(top, display, self.equal_width, self.names)
            lettering.heading(top, caption)
        elif self.kind == "pulls":
            checks.pulls(top, display.result.pulls)
            lettering.heading(top, caption)
        elif self.kind == "qq":
            checks.quantiles(top, display, self.names, caption)
        else:
            add_legend(top, self._along_one_axis(axes), caption)
        if display.xlabel is not None:  # Also where the axis is not one of bins.
            axes[-1].set_xlabel(lettering.typeset(display.xlabel), **lettering.OWN)
        return top if len(axes) == 1 else tuple(axes)

    def _along_one_axis(self, axes: list[Axes]) -> Key:
        display, top, bottom = self.display, axes[0], axes[-1]
        ruler = display.ruler(0, self.equal_width)
        if self.has_contents:
            top.set_yscale("log" if self.log else "linear")
            draw = contents.stack if self.kind == "stack" else contents.overlay
            key = draw(top, display, ruler, self.names)
        else:
            key = differences.residuals(top, display, ruler, self.names)
        if len(axes) == 2 and self.panel == "ratio":
            differences.ratio(bottom, display, ruler, stacked=self.kind == "stack")
        elif len(axes) == 2:
            differences.residuals(bottom, display, ruler, self.names)
        for ax in axes:
            rulers.mark(ax.xaxis, ruler)
            shading = rulers.shade(ax, ruler, display.blinded)
        if shading is not None:
            key.entries.append((shading, "Blinded"))
        if len(axes) == 2:
            rulers.fence(bottom.xaxis, ruler)
            top.set_xlabel("")
            top.tick_params(labelbottom=False)
            top.xaxis.get_offset_text().set_visible(False)
            top.figure.align_ylabels(axes)
        return key

    def _names(self, labels: Sequence[str] | None) -> list[str]:
        """What the legend calls the first histogram, and then each other one or each component."""
        result = self.display.result
        names = summary.names(result)
        if result.weighting == "UW" and len(names) == 2:
            for index, role in enumerate(("Data", "Simulation")):
                if not result.sides[index].name and role not in names:
                    names[index] = role
        if result._inputs is not None or self.has_contents:
            shown = list(self.display.inputs.histograms)
            if self.kind == "stack" and len(parts := self.display.inputs.components) > 1:
                shown[1:], names[1:] = parts, [f"component {i}" for i, _ in enumerate(parts)]
            names = short_names(shown, names)
        if labels is None:
            return [lettering.shortened(name) for name in names]
        if not isinstance(labels, list | tuple) or len(labels) != len(names):
            raise InputError(f"labels must be a list of {len(names)}, for {', '.join(names)}.")
        return [str(label) for label in labels]


def _kind(kind: str, display: Display) -> str:
    dimensions = len(display.box)
    stackable = len(display.result.sides) == 2 and not display.estimates
    if dimensions > 1 and kind in ("auto", "residuals"):
        return "map"
    if dimensions > 1 and kind in ("stack", "overlay"):
        raise InputError(
            f"kind={kind!r} needs one axis, but the histograms have {dimensions}. "
            'Use kind="map", or compare their projections.'
        )
    if kind == "stack" and not stackable:
        raise InputError('kind="stack" needs a pair of histograms of events. Use kind="overlay".')
    if kind == "pulls" and not display.result.pulls:
        raise InputError("There are no pulls to plot. Give compare some systematics=.")
    if kind == "auto":
        return "stack" if stackable else "overlay"
    return kind
