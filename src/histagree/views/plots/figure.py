"""From the options of `Comparison.plot` to the panels that are drawn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes

from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.records.contents import Contents
from histagree.views.display import Display
from histagree.views.plots import (
    checks,
    contents,
    differences,
    lettering,
    maps,
    marks,
    naming,
    rulers,
)
from histagree.views.plots import experiment as experiments
from histagree.views.plots.caption import caption as caption_of
from histagree.views.plots.caption import of_windows
from histagree.views.plots.legend import Key, add_legend

KINDS = ("auto", "stack", "overlay", "residuals", "ratio", "map", "distribution", "qq", "pulls")
PANELS = ("auto", "residuals", "ratio", None)
MOST_OVERLAID = 8
"""More histograms than this are drawn as a map, unless an overlay is asked for."""


class Drawing:
    """One plot. Its options are checked first, so that a mistake leaves no empty figure."""

    def __init__(
        self,
        shown: Comparison | Contents,
        kind: str = "auto",
        *,
        panel: str | None = "auto",
        log: bool = False,
        per_width: bool = False,
        equal_width: bool | None = None,
        labels: Any = None,
        xlabel: str | None = None,
        signal: Any = None,
        colors: Any = None,
        caption: bool = True,
        experiment: Any = None,
    ) -> None:
        check_options(kind=kind, panel=panel, xlabel=xlabel, experiment=experiment)
        self.display = display = Display(shown, per_width=per_width, xlabel=xlabel, signal=signal)
        self.kind = _kind(kind, panel, display)
        self.has_contents = self.kind in ("stack", "overlay") and len(display.box) == 1
        if self.has_contents:
            display.divisor()  # Raises if the bins have no widths.
        elif signal is not None and signal is not False:
            raise InputError(
                f"A signal is drawn over histograms of one axis, not in a {self.kind!r} plot. "
                "Leave signal= out."
            )
        if panel == "auto":
            panel = "ratio" if display.is_measurement else "residuals"
        self.panel = panel if self.has_contents and display.result is not None else None
        self.log, self.equal_width = log, equal_width
        self.experiment = experiments.arguments(experiment)
        self.caption = ""
        if caption and display.result is not None:
            self.caption = caption_of(display.result, stacked=self.kind == "stack")
        self._labels, self._colors = labels, colors
        self.own_looks = naming.default(display, stacked=self.kind == "stack")
        self.use_palette({})

    def use_palette(self, palette: Mapping[str, Any]) -> None:
        """Take the colours of many plots, but for those that `colors` sets."""
        stacked = self.kind == "stack"
        looks = naming.restyled(self.own_looks, "colour", palette if stacked else None)
        looks = naming.restyled(looks, "colour", self._colors, skipped=int(stacked))
        self.looks = naming.restyled(looks, "label", self._labels)

    @property
    def size(self) -> tuple[float, float]:
        """That of a figure of its own, in inches."""
        width, height = rcParams["figure.figsize"]
        if self.panel or (self.kind == "map" and len(self.display.scales) > 20):
            height = max(height, 0.9 * width)
        if self.kind not in ("distribution", "qq", "pulls"):
            height += rulers.depth(self.display.ruler())
        return width, height

    def new_axes(self, figure: Any) -> list[Axes]:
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
        key = self._panels(axes)
        if display.xlabel is not None:  # Also where the axis is not one of bins.
            axes[-1].set_xlabel(lettering.typeset(display.xlabel), **lettering.OWN)
        if key is None:
            lettering.heading(top, self.caption, raised=self.experiment is not None)
        figure: Any = top.figure.figure
        if (key is not None or self.experiment) and (engine := figure.get_layout_engine()):
            engine.execute(figure)  # The words are placed by the size of the frame.
        if key is None:
            experiments.label(top, self.experiment, loc=0)
        else:
            add_legend(top, key, self.caption, experiments.label(top, self.experiment))
        return top if len(axes) == 1 else tuple(axes)

    def _panels(self, axes: list[Axes]) -> Key | None:
        """Draw all but the words at the top. There is no key if the frame has no room for them."""
        display, top, looks = self.display, axes[0], self.looks.histograms
        if self.kind == "qq":
            return checks.quantiles(top, display, looks)
        if self.kind == "distribution":
            return checks.distribution(top, display)
        if self.kind == "pulls" and display.result is not None:
            checks.pulls(top, display.result.pulls)
        elif self.kind == "map":
            maps.residuals(top, display, self.equal_width, looks)
        elif len(display.box) == 1:
            return self._along_one_axis(axes)
        elif self.kind == "ratio":
            maps.ratios(top, display, self.equal_width, looks)
        else:
            maps.contents(top, display, self.equal_width, looks[0].label)
        return None

    def _along_one_axis(self, axes: list[Axes]) -> Key:
        display, top, bottom, looks = self.display, axes[0], axes[-1], self.looks.histograms
        ruler = rulers.placed(display, 0, self.equal_width)
        for ax in axes:
            rulers.mark(ax.xaxis, ruler)
        if self.has_contents:
            if self.log or top.get_yscale() != "linear":
                top.set_yscale("log" if self.log else "linear")
            draw = contents.overlay if display.observed is None else contents.over_line
            key = (contents.stack if self.kind == "stack" else draw)(
                top, display, ruler, self.looks
            )
        if len(axes) == 2 or not self.has_contents:
            if (self.panel or self.kind) == "ratio":
                overlaid = self.kind == "overlay" and display.observed is None
                alone = len(display.scales) == 2 and not overlaid
                lower = differences.ratio(bottom, display, ruler, looks, alone=alone)
            else:
                lower = differences.residuals(bottom, display, ruler, looks)
            key = key if self.has_contents else lower
        for ax in reversed(axes):
            shading = rulers.shade(ax, ruler, display.blinded)
            window = marks.windows(
                ax, ruler, display, edged=ax is not top
            )  # Lines would cut words.
        if window is not None:
            key.entries.append((window, of_windows(display, with_pvalue=bool(self.caption))))
        if shading is not None:
            key.entries.append((shading, "Blinded"))
        if len(axes) == 2:
            rulers.fence(bottom.xaxis, ruler)
            top.set_xlabel("")
            top.tick_params(labelbottom=False)
            top.xaxis.get_offset_text().set_visible(False)
            top.figure.align_ylabels(axes)
        return key


def check_options(
    kind: Any = "auto", panel: Any = "auto", xlabel: Any = None, experiment: Any = None, **_: Any
) -> None:
    """Refuse what is wrong whatever is drawn."""
    for name, value, choices in (("kind", kind, KINDS), ("panel", panel, PANELS)):
        if value not in choices:
            raise InputError(f"{name} must be one of {choices}, not {value!r}.")
    if not isinstance(xlabel, str | None):
        raise InputError(f"xlabel must be a string, not {xlabel!r}.")
    experiments.arguments(experiment)


def _kind(kind: str, panel: str | None, display: Display) -> str:
    count, dimensions, result = len(display.scales), len(display.box), display.result
    stackable = count == 2 and not display.estimates
    if result is None:
        _check_untested(display)
        return "stack" if stackable and dimensions == 1 and kind != "overlay" else "overlay"
    if kind == "pulls" and not result.pulls:
        raise InputError("There are no pulls to plot. Give compare some systematics=.")
    if kind in ("distribution", "qq", "pulls"):
        return kind
    if display.axes[0].kind == "sparse":
        if kind in ("auto", "residuals"):
            return "distribution"
        raise InputError(f'A sparse histogram has no {kind!r} plot. Use "distribution" or "qq".')
    if dimensions > 1:
        return _kind_of_map(kind, panel, display)
    if kind == "stack" and not stackable:
        raise InputError('kind="stack" needs a pair of histograms of events. Use kind="overlay".')
    if kind == "auto":
        kind = "overlay" if count <= MOST_OVERLAID else "map"
        kind = "stack" if stackable and display.observed is None else kind
    if kind in ("stack", "overlay", "ratio"):
        _ = display.inputs  # Raises if the result holds no bins.
    return kind


def _check_untested(display: Display) -> None:
    if display.axes[0].kind == "sparse" or not display.residuals.size:
        raise InputError("There are no bins to draw.")
    if len(display.box) > 1:
        display.projected(0)  # Raises if there is no such map.


def _kind_of_map(kind: str, panel: str | None, display: Display) -> str:
    if kind in ("stack", "overlay"):
        raise InputError(
            f"kind={kind!r} needs one axis, but the histograms have {len(display.box)}. "
            'Use kind="map", or compare their projections.'
        )
    if kind != "ratio" and (panel != "ratio" or kind == "residuals"):
        return "map"
    if len(display.scales) > 2:
        raise InputError('A map of ratios needs a pair of histograms. Use kind="map".')
    display.projected(0)  # Raises if there is no such map.
    return "ratio"
