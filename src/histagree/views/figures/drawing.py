"""One plot, or the figure of a fit: from the options of `Comparison.plot` to painted axes."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from histagree.errors import HistagreeWarning, InputError
from histagree.views import fit_summary
from histagree.views.figures import legend, lettering, painting, ticks
from histagree.views.figures.painting import Colour
from histagree.views.picture.bins import ShownBins, tested_bins
from histagree.views.picture.describing import describe
from histagree.views.picture.description import ColourMap, Limits, Panel, Pulls, Quantiles
from histagree.views.picture.kinds import KINDS, PANELS
from histagree.views.picture.members import by_member, by_yield, check_keys
from histagree.views.picture.spreads import pulls_panel
from histagree.views.titles import shortened

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison
    from histagree.fit.result import Fit

FIT_KINDS = ("auto", "regions", "pulls")
MOST_REGIONS = 11
CHOICES = {"kind": KINDS, "panel": PANELS, "flow": (None, "sum"), "sort": (None, "yield")}


class Drawing:
    """One plot. It is described first, so that a mistake in its options leaves no empty figure.

    Args:
        bins: What it shows.
        names: What a report calls the two sides, if not what the result does.
        order: That of the processes in other plots, which this one keeps and adds to.

    The other arguments are those of `Comparison.plot`.
    """

    def __init__(
        self,
        bins: ShownBins,
        names: Sequence[str] = (),
        order: list[str] | None = None,
        /,
        kind: str = "auto",
        *,
        panel: str | None = "auto",
        log: bool = False,
        per_width: bool = False,
        equal_width: bool | None = None,
        flow: str | None = None,
        ratio_range: Any = None,
        sort: str | None = None,
        labels: Any = None,
        xlabel: str | None = None,
        ylabel: str | None = None,
        region: str | None = None,
        signal: Any = None,
        colors: Any = None,
        caption: bool = True,
        experiment: Any = None,
    ) -> None:
        check_options(kind=kind, panel=panel, flow=flow, sort=sort, ratio_range=ratio_range)
        check_options(xlabel=xlabel, ylabel=ylabel, region=region)
        if not names and bins.result is not None:
            names = [name.capitalize() for name in bins.result.side_names]
        self.picture = describe(
            bins,
            kind,
            panel=panel,
            per_width=per_width,
            equal_width=equal_width,
            flow=flow,
            ratio_range=_ratio_limits(ratio_range),
            labels=labels,
            xlabel=xlabel,
            ylabel=ylabel,
            region=region,
            signal=signal,
            names=names,
            order=first_order([bins], sort) if order is None else order,
        )
        self.experiment = legend.experiment_arguments(experiment)
        self._result, self._log, self._xlabel = bins.result, log, xlabel
        self._stacked = self.picture.kind == "stack"
        self._caption = ""
        if caption and bins.result is not None:
            of_test = lettering.caption(bins.result, stacked=self._stacked)
            self._caption = "\n".join([of_test, *self.picture.notes])
        # A list of colours for a stack starts at its processes, as the data are in ink.
        members, skipped = self.picture.members, 1 if self._stacked else 0
        self._chosen_colours = by_member("colors", colors, members, skipped)
        for colour in self._chosen_colours.values():
            if not is_color_like(colour):
                raise InputError(f"{colour!r} is no colour. Give one such as 'gold' or '#5790fc'.")
        self.use_palette({})

    @classmethod
    def of(cls, result: Comparison, **options: Any) -> Drawing:
        return cls(tested_bins(result, result.contents), **options)

    def use_palette(self, palette: Mapping[str, Colour]) -> None:
        """Give a stack the colours of many plots, but for those that `colors` sets."""
        members = self.picture.members
        chosen = by_member("colors", palette if self._stacked else None, members)
        chosen |= self._chosen_colours
        self._colours = [
            chosen[index] if index in chosen else painting.colour_of(member)
            for index, member in enumerate(members)
        ]

    @property
    def has_contents(self) -> bool:
        """Whether it shows the histograms themselves, along one axis."""
        return self.picture.kind in ("stack", "overlay") and len(self.picture.rulers) == 1

    @property
    def has_lower_panel(self) -> bool:
        return len(self.picture.panels) == 2

    @property
    def size(self) -> tuple[float, float]:
        """That of a figure of its own, in inches."""
        width, height = rcParams["figure.figsize"]
        histograms = 0 if self._result is None else len(self._result.sides)
        if self.has_lower_panel or (self.picture.kind == "map" and histograms > 20):
            height = max(height, 0.9 * width)
        if self.picture.rulers:
            height += ticks.depth_of_labels(self.picture.rulers[0])
        return width, height

    def new_axes(self, figure: Any) -> list[Axes]:
        if not self.has_lower_panel:
            return [figure.subplots()]
        grid = {"height_ratios": (3, 1), "hspace": 0}
        return list(figure.subplots(2, sharex=True, gridspec_kw=grid))

    def given_axes(self, ax: Any) -> list[Axes]:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        are_axes = all(isinstance(given, Axes) for given in axes)
        if are_axes and 0 < len(axes) <= len(self.picture.panels):
            return axes
        if self.has_lower_panel:
            raise InputError("ax must be one matplotlib Axes, or a pair of them.")
        raise InputError(f"ax must be one matplotlib Axes for this {self.picture.kind!r} plot.")

    def draw(self, axes: list[Axes]) -> Axes | tuple[Axes, ...]:
        """Paint a panel into each of the axes, and then write the words at the top."""
        top = axes[0]
        key = self._paint(axes)
        if self._xlabel is not None:  # Also where the axis is not one of bins.
            axes[-1].set_xlabel(lettering.typeset(self._xlabel), **lettering.MATHTEXT)
        if key is None:
            lines = [lettering.typeset(shortened(self.picture.region)), self._caption]
            legend.caption_above(
                top, "\n".join(filter(None, lines)), raised=self.experiment is not None
            )
        figure: Any = top.figure.figure
        engine = figure.get_layout_engine()
        if engine and (key is not None or self.experiment):
            engine.execute(figure)  # The words are placed by the size of the frame.
        if key is None:
            legend.label_experiment(top, self.experiment, loc=0)
        else:
            taken = legend.label_experiment(top, self.experiment)
            legend.add_legend(top, key, self.picture.region, self._caption, taken)
        return top if len(axes) == 1 else tuple(axes)

    def _paint(self, axes: list[Axes]) -> legend.Key | None:
        """There is no key for a legend if the frame has no room for one."""
        picture, top = self.picture, axes[0]
        match picture.panels[0]:
            case Quantiles() as quantiles:
                return painting.paint_quantiles(top, quantiles, picture.members, self._colours)
            case Pulls() as pulls:
                painting.paint_pulls(top, pulls)
            case ColourMap() as colour_map:
                painting.paint_map(top, picture, colour_map)
            case Panel():
                return self._paint_along_one_axis(axes)
        return None

    def _paint_along_one_axis(self, axes: list[Axes]) -> legend.Key:
        picture, top = self.picture, axes[0]
        ruler = ticks.like_mplhep(picture.rulers[0])
        for ax in axes:
            ticks.mark_axis(ax.xaxis, ruler)
        if picture.kind == "distribution" or (self.has_contents and self._log):
            top.set_yscale("log")
        elif self.has_contents and top.get_yscale() != "linear":
            top.set_yscale("linear")
        key, *lower_keys = [
            painting.paint_panel(ax, panel, ruler, picture.members, self._colours)
            for ax, panel in zip(axes, picture.panels, strict=False)
            if isinstance(panel, Panel)
        ]
        if self._result is not None and self._result.has_tolerance:  # The legend is in the top one.
            key.entries.extend(entry for lower in lower_keys for entry in lower.entries)

        blinded = painting.shade_blinded(top, ruler, picture.blinded)
        # In the top panel the edges of a window would cut through words.
        window = painting.shade_windows(top, ruler, picture.windows, edged=False)
        if window is not None and self._result is not None:
            label = lettering.windows_label(
                self._result, picture.windows, with_pvalue=bool(self._caption)
            )
            key.entries.append((window, label))
        if blinded is not None:
            key.entries.append((blinded, "Blinded"))

        for lower in axes[1:]:
            painting.shade_blinded(lower, ruler, picture.blinded)
            painting.shade_windows(lower, ruler, picture.windows, edged=True)
            ticks.fence_open_bins(lower.xaxis, ruler)
            top.set_xlabel("")
            top.tick_params(labelbottom=False)
            top.xaxis.get_offset_text().set_visible(False)
            top.figure.align_ylabels(axes)
        return key


def check_options(**options: Any) -> None:
    """Refuse what is wrong whatever is drawn."""
    for name, choices in CHOICES.items():
        if name in options and options[name] not in choices:
            raise InputError(f"{name} must be one of {choices}, not {options[name]!r}.")
    for name in ("xlabel", "ylabel", "region"):
        if not isinstance(options.get(name), str | None):
            raise InputError(f"{name} must be a string, not {options[name]!r}.")
    legend.experiment_arguments(options.get("experiment"))
    if _ratio_limits(options.get("ratio_range")) is not None:
        kind, panel = options.get("kind", "auto"), options.get("panel", "auto")
        under_contents = kind in ("auto", "stack", "overlay", "map") and panel in ("auto", "ratio")
        if kind != "ratio" and not under_contents:
            raise InputError('ratio_range needs a ratio. Give panel="ratio" or kind="ratio".')


def _ratio_limits(given: Any) -> Limits | None:
    if given is None:
        return None
    with suppress(TypeError, ValueError):
        low, high = np.array(given, np.float64).tolist()
        if -math.inf < low < high < math.inf:
            return low, high
    raise InputError(
        f"ratio_range must be a finite low and high end, such as (0.5, 1.5), not {given!r}."
    )


def first_order(pictured: Iterable[ShownBins], sort: str | None) -> list[str]:
    """What the order of the processes starts as. Without `sort`, the plots fill it in turn."""
    return by_yield(pictured) if sort == "yield" else []


def check_names(drawings: Sequence[Drawing], options: Mapping[str, Any]) -> None:
    """Refuse a dict of labels or colours that names what none of some plots has."""
    members = [member for drawing in drawings for member in drawing.picture.members]
    for option in ("labels", "colors"):
        check_keys(option, options.get(option), members)


def share_palette(drawings: Sequence[Drawing]) -> None:
    """Give each process and signal one colour in all stacks: that of its place, if that is free."""
    palette: dict[str, Colour] = {}
    members = [
        member
        for drawing in drawings
        if drawing.picture.kind == "stack"
        for member in drawing.picture.members
    ]
    for role in ("signal", "process"):
        numbers: dict[str, int] = {}
        for member in members:
            if member.role == role and member.name not in numbers:
                taken = set(numbers.values())
                numbers[member.name] = next(n for n in count(member.number) if n not in taken)
                renumbered = member._replace(number=numbers[member.name])
                palette[member.name] = painting.colour_of(renumbered)
    for drawing in drawings:
        drawing.use_palette(palette)


class FitDrawing:
    """The figure of a fit: its regions side by side, and its pulls. See `Fit.plot`."""

    def __init__(self, fit: Fit, kind: str, options: dict[str, Any]) -> None:
        if kind not in FIT_KINDS:
            raise InputError(f"kind must be one of {FIT_KINDS}, not {kind!r}.")
        if kind == "pulls" and options:
            raise InputError(f"The pulls take no {min(options)}.")
        if kind == "pulls" and not fit.pulls:
            raise InputError("The pulls are missing, as nothing is constrained.")
        self._fit = fit
        self._pulls = None
        if kind != "regions" and fit.pulls:
            ranked = fit_summary.ranked(fit)
            self._pulls = pulls_panel(fit.pulls, fit.pull_errors, ranked)

        names = [] if kind == "pulls" else list(fit.shown)
        if len(names) > MOST_REGIONS:
            names = list(fit.regions)[:MOST_REGIONS]  # Those that agree least.
        results = {name: fit.shown[name] for name in names}
        bins = {name: tested_bins(result, result.contents) for name, result in results.items()}
        order = first_order(bins.values(), options.get("sort"))
        self._regions = {}
        for name, result in results.items():
            own: dict[str, Any] = {"region": name} | options
            if not math.isfinite(result.pvalue):
                own["caption"] = False
            self._regions[name] = Drawing(bins[name], (), order, **own)
        if options.get("flow") == "sum" and any(
            note.code == "flow-left-out" for note in fit.diagnostics
        ):
            message = "The flow bins had no part in the fit, so they are not added to its plots."
            warnings.warn(message, HistagreeWarning, stacklevel=4)
        check_names(list(self._regions.values()), options)
        share_palette(list(self._regions.values()))

    def draw_into(self, ax: Any) -> None:
        """Draw the only region, or else the pulls."""
        if len(self._regions) == 1:
            (drawing,) = self._regions.values()
            drawing.draw(drawing.given_axes(ax))
        elif not self._regions and self._pulls is not None and isinstance(ax, Axes):
            painting.paint_pulls(ax, self._pulls)
        else:
            raise InputError(
                "ax takes the pulls or one region. "
                "Use regions[name].comparison.plot(ax=...) for each."
            )

    def draw(self, new_figure: Callable[..., Figure]) -> list[Axes]:
        """Draw everything into a grid, and give its axes from the top left."""
        drawings = list(self._regions.values())
        plots = len(drawings) + (self._pulls is not None)
        columns = plots if plots <= 3 else math.ceil(math.sqrt(plots))
        rows = math.ceil(plots / columns)
        sizes = [rcParams["figure.figsize"], *(drawing.size for drawing in drawings)]
        width, height = np.max(sizes, axis=0)
        figure = new_figure(figsize=(columns * width, rows * height), layout="constrained")
        if drawings and len(self._fit.shown) > 1:
            figure.suptitle(self._title())

        # All axes come first, as each legend is placed by the final size of its frame.
        cells: list[Any] = list(np.ravel(figure.subfigures(rows, columns)))  # type: ignore[arg-type]
        axes = [drawing.new_axes(cell) for drawing, cell in zip(drawings, cells, strict=False)]
        if self._pulls is not None:
            axes.append([cells[plots - 1].subplots()])
            painting.paint_pulls(axes[-1][0], self._pulls)
        for drawing, own in zip(drawings, axes, strict=False):
            drawing.draw(own)
        return [ax for own in axes for ax in own]

    def _title(self) -> str:
        shown, total = len(self._regions), len(self._fit.shown)
        regions = "All regions" if shown == total else f"All regions ({shown} of {total} shown)"
        return f"{regions}: {fit_summary.headline(self._fit).replace('+-', '±')}"
