"""The description of a picture: all that is chosen, and nothing of how it is painted.

A `Picture` is some panels over common bins. A `Panel` along one axis is a list of layers, each of
which is one `Series` and the `Mark` to paint it with. To add a band or a line to every plot and to
the page, add a `Layer` in `contents` or `differences`. A painter changes only for a new mark.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.records.binned import Array

Mask = NDArray[np.bool_]
Limits = tuple[float, float]

Mark = Literal[
    "points",  # Markers with error bars.
    "dots",  # Markers alone.
    "area",  # Filled steps, piled on the panel's later areas. Negative contents hang below zero.
    "bars",  # Filled steps from zero, in grey.
    "band",  # The error bars as a band: tinted like its member, or hatched if it has none.
    "tolerance",  # The error bars as a green band, behind all else.
    "steps",  # A thin outline.
    "dashes",  # A dashed outline.
    "line",  # The bold outline of a prediction, or its `SampledCurve`.
    "signal",  # An outline that stands out over any area.
    "unity",  # A level line at 1.
    "sigmas",  # A level line at 0, in bands of ±1 and ±2.
]


class Series(NamedTuple):
    """A value in each bin, and the lengths of its error bars. NaN is left blank."""

    values: Array
    below: Array
    above: Array

    @classmethod
    def exact(cls, values: Array) -> Series:
        no_error = np.zeros(values.shape)
        return cls(values, no_error, no_error)

    def over(self, divisor: Array) -> Series:
        """Divided by some numbers, and blank where they are 0. A negative one swaps the bars."""
        divisor = np.where(divisor != 0, divisor, np.nan)
        positive, size = divisor > 0, np.abs(divisor)
        return Series(
            values=self.values / divisor,
            below=np.where(positive, self.below, self.above) / size,
            above=np.where(positive, self.above, self.below) / size,
        )


@dataclass(frozen=True, eq=False)
class Ruler:
    """Where the bins of one axis are drawn.

    Attributes:
        edges: Finite positions, which fall if the axis does.
        bounds: The true edges. Those of flow bins are infinite.
        title: What to write along it.
        to_scale: Whether the positions are coordinates. If not, they count the bins.
        whole: Whether each bin stands for a whole number, which is at its centre.
        labels: One for each bin, if the bins have names.
        points: Where the values of a graph stand. Its edges only give each some room.
        width: That of every finite bin, if they are alike.
        first_bin: The number of the first bin that is shown. The underflow is -1.
        origin: The first edge of the whole axis, whether or not that is shown.
    """

    edges: Array
    bounds: Array
    title: str = ""
    to_scale: bool = True
    whole: bool = False
    labels: list[str] | None = None
    points: Array | None = None
    width: float | None = None
    first_bin: int = 0
    origin: float = 0.0

    @property
    def centres(self) -> Array:
        return (self.edges[1:] + self.edges[:-1]) / 2 if self.points is None else self.points


class Member(NamedTuple):
    """A histogram, process or signal that has a name and a colour of its own.

    Attributes:
        label: Its entry in the legend.
        name: What it is known by from picture to picture.
        aliases: All that the options `labels` and `colors` may call it.
        role: What decides its colour. A ``"prediction"`` is a line under the data, and a
            ``"reference"`` is the only area of a stack.
        number: Its place among the members of its role.
    """

    label: str
    name: str
    aliases: tuple[str, ...]
    role: Literal["data", "prediction", "reference", "process", "overlaid", "signal"]
    number: int = 0


class SampledCurve(NamedTuple):
    """A function on the scale of the bins.

    Attributes:
        heights: A row for each bin, which has the function at the middles of its equal parts.
        breaks: The bins at whose start it jumps, as contents per bin do where the width changes.
    """

    heights: Array
    breaks: NDArray[np.intp]


class Layer(NamedTuple):
    """One thing that is painted in a panel.

    Attributes:
        mark: How.
        series: What. A level line has none.
        member: Whose colour it has, as an index into `Picture.members`. Without one it is in ink.
        label: Its entry in the legend, if it has one.
        place: ``(i, n)`` for the i-th of n series of points that stand side by side in each bin.
        curve: What a ``"line"`` shows in place of its steps.
        quotient: Two series of the picture, if `series` is the first over the values of the
            second. The page then divides for itself, which saves a third of its size.
    """

    mark: Mark
    series: Series | None = None
    member: int | None = None
    label: str | None = None
    place: tuple[int, int] | None = None
    curve: SampledCurve | None = None
    quotient: tuple[Series, Series] | None = None

    @property
    def has_arrows(self) -> bool:
        """Whether an arrowhead marks each of its values that is off the scale."""
        return self.mark in ("points", "dots", "bars")

    @property
    def shift(self) -> float:
        """How far its points stand from the centre of each bin, in widths of that bin."""
        index, count = self.place or (0, 1)
        return 0.6 * ((index + 0.5) / count - 0.5)


class Scale(NamedTuple):
    """A panel's linear or logarithmic scale.

    Attributes:
        limits: Its lower and upper end.
        order: The layers that are painted on it, in the order of the legend. That is also the
            order of a stack, from the top down.
    """

    limits: Limits
    order: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Panel:
    """Values along one axis.

    Attributes:
        name: What it shows.
        title: That of its vertical axis.
        layers: All that either scale shows.
        linear: Its linear scale.
        log: Its logarithmic scale, if it has one.
        tops: How high the layers reach in each bin, so that a legend can keep clear of them.
        zoom_limits: How far its scale may reach when a reader zooms in, if beyond its own limits.
    """

    name: Literal["contents", "ratio", "residuals"]
    title: str
    layers: tuple[Layer, ...]
    linear: Scale
    log: Scale | None
    tops: Array
    zoom_limits: Limits | None = None


@dataclass(frozen=True, eq=False)
class ColourMap:
    """Values over two axes.

    Attributes:
        name: What it shows. Contents have sequential colours, and the others diverging ones.
        title: What the colours mean.
        series: Its cells, with the horizontal axis first.
        limits: The ends of a linear scale of colours.
        log_limits: Those of a logarithmic one, if it has one.
        row_weights: If each row is a histogram, how much each deserves room for its name.
    """

    name: Literal["contents", "ratio", "residuals"]
    title: str
    series: Series
    limits: Limits
    log_limits: Limits | None = None
    row_weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Pulls:
    """The largest pulls, from the top down, on a scale from ``-limit`` to ``limit``."""

    title: str
    names: tuple[str, ...]
    values: Array
    errors: Array | None
    limit: float


@dataclass(frozen=True, eq=False)
class Quantiles:
    """Ranked residuals against the quantiles of a normal distribution.

    Attributes:
        samples: For each histogram its quantiles and its ranked residuals. A pair has one.
        grid: Positions from one end of the horizontal axis to the other.
        band: There, the lower and upper end of the range that holds 95% of normal samples. Both
            are NaN beyond the outermost rank.
        limits: The ends of the vertical axis.
        tops: As those of a `Panel`, between the positions of the grid.
        title: That of the vertical axis.
    """

    samples: tuple[tuple[Array, Array], ...]
    grid: Array
    band: tuple[Array, Array]
    limits: Limits
    tops: Array
    title: str = "Residual"


AnyPanel = Panel | ColourMap | Pulls | Quantiles


@dataclass(frozen=True, eq=False)
class PerWidth:
    """What becomes of a panel of contents when the reader has it divided by the bins' widths."""

    widths: Array
    title: str
    linear: Scale
    log: Scale


class Shaded(NamedTuple):
    """A window of the scan.

    Attributes:
        spans: For each ruler, the indices of the two edges between which it lies.
        pvalue: Its global p-value.
    """

    spans: list[list[int]]
    pvalue: float


@dataclass(frozen=True, eq=False)
class Picture:
    """All that a painter needs.

    Attributes:
        kind: One of `kinds.KINDS`, but not ``"auto"``.
        members: The first histogram, each process or other histogram, and then the signals.
        panels: From the top down.
        rulers: The horizontal axis, and the vertical one of a map. Pulls and quantiles have none.
        blinded: Which of those bins or cells are blinded, if any is.
        windows: What stands out in the scan, worst first.
        region: Which events it shows, such as "signal_region", if that is known.
        notes: What a caption or a legend must add.
        sides: For the page's table of the bins, the name and the contents of each histogram.
        per_width: The other state of that switch of the page, if the bins have widths.
    """

    kind: str
    members: tuple[Member, ...]
    panels: tuple[AnyPanel, ...]
    rulers: tuple[Ruler, ...] = ()
    blinded: Mask | None = None
    windows: tuple[Shaded, ...] = ()
    region: str = ""
    notes: tuple[str, ...] = ()
    sides: tuple[tuple[str, Series], ...] = ()
    per_width: PerWidth | None = None
