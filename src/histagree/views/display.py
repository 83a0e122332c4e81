"""What a picture of a comparison shows, as arrays. `plots` and `html` both draw from it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from histagree.comparison.alignment import beside
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io.inputs import components
from histagree.records.binned import Array, Binned
from histagree.records.contents import Contents
from histagree.views import shared_ratio
from histagree.views.ruler import Ruler, ruler_of, sampled
from histagree.views.series import Box, Series, quantity_of, series_of
from histagree.views.sides import letter_of, one_side, seniority, short_names, trimmed

__all__ = [
    "Box",
    "Display",
    "Ruler",
    "Series",
    "one_side",
    "quantity_of",
    "ruler_of",
    "series_of",
    "short_names",
    "trimmed",
]

FARTHEST = 50
"""A residual beyond this is off the scale."""


class Display:
    """The bins of a comparison that were tested, on the scale of the first histogram.

    Args:
        shown: A result, or else the histograms of an entry that had no test.
        signal: Histograms to draw in place of the result's own signals.

    Attributes:
        residuals: One row for a pair, and else one for each histogram.
    """

    def __init__(
        self,
        shown: Comparison | Contents,
        *,
        per_width: bool = False,
        xlabel: str | None = None,
        signal: Any = None,
    ) -> None:
        self.per_width, self.xlabel, self._signal = per_width, xlabel, signal
        self.result: Comparison | None = None
        self.problem: Contents | None
        if isinstance(shown, Comparison):
            self.result, self.problem, self.axes = shown, shown.contents, shown.axes
            self.weighting, self.scales = shown.weighting, [side.scale for side in shown.sides]
            rows = shown.residuals if len(shown.sides) > 2 else shown.residuals[None]
            padding = [(0, 0) if shown.flow else (a.underflow, a.overflow) for a in self.axes]
            if np.any(padding):
                rows = np.pad(rows, np.array([(0, 0), *padding], int), constant_values=np.nan)
            used = np.any(~np.isnan(rows), axis=0)
        else:
            self.problem, self.axes = shown, shown.histograms[0].axes
            self.weighting = "".join(map(letter_of, shown.histograms))
            self.scales = [1.0] * len(shown.histograms)
            used = np.any([one.sumw != 0 for one in shown.histograms], axis=0)
            rows = np.full((1, *used.shape), np.nan)
        self.estimates = "E" in self.weighting
        self.box = trimmed(self.axes, None if self.problem is None else self.problem.box, used)
        self.residuals: Array = rows[:, *self.box]

    @property
    def inputs(self) -> Contents:
        if self.problem is None:
            raise InputError(
                "This result holds no bins, as it comes from an annotation or a report. Compare "
                'the histograms again, or plot kind="residuals", "qq" or "pulls".'
            )
        return self.problem

    @property
    def histograms(self) -> Sequence[Binned]:
        """None, if the result holds no bins."""
        return () if self.problem is None else self.problem.histograms

    @cached_property
    def blinded(self) -> NDArray[np.bool_]:
        if self.problem is None or self.problem.blinded is None:
            return np.zeros(self.residuals.shape[1:], bool)
        return self.problem.blinded[self.box]

    @cached_property
    def observed(self) -> int | None:
        """Which of a pair is drawn as points over the other's line.

        That is a measurement, or what a function is held against.
        """
        if self.problem is None or len(self.scales) != 2:
            return None
        if self.problem.curve is not None:
            return 1 - self.problem.curve[0]
        measured = [i for i, one in enumerate(self.histograms) if one.kind == "measurement"]
        return max(measured, key=lambda i: seniority(self.histograms[i]), default=None)

    @property
    def is_measurement(self) -> bool:
        return self.observed is not None and self.histograms[self.observed].kind == "measurement"

    @cached_property
    def signals(self) -> dict[str, Array]:
        """The contents of each signal by its name. No scale applies to them."""
        given = self._signal
        if given is None:
            given = self.problem and list(self.problem.signals)
        if given is None or given is False or (isinstance(given, dict | list) and not given):
            return {}
        parts = components(given)
        numbered = [f"Signal {i + 1}" if len(parts) > 1 else "Signal" for i in range(len(parts))]
        keys = short_names(parts, numbered)
        return {key: self._shown(part, key) for key, part in zip(keys, parts, strict=True)}

    @property
    def quantity(self) -> str:
        return quantity_of(self.inputs.histograms[self.observed or 0], estimates=self.estimates)

    @property
    def uncertainty(self) -> str:
        """What the band of the second histogram holds."""
        if self.result is not None and self.result.test == "saturated":
            return "Fit unc."
        return "Stat. unc." if self.inputs.systematic_variance is None else "Stat. + syst."

    @property
    def shared(self) -> bool:
        """Whether the two have events in common, which the errors of their ratio allow for."""
        return self.result is not None and self.result.sharing is not None

    def names(self) -> list[str]:
        """What to call each histogram, unless it has a title or a name of its own."""
        if self.result is None:
            names = ["first", "second"][: len(self.scales)]
        else:
            names = self.result.names
        roles = ["Data", "Simulation"] if self.weighting == "UW" else []
        if self.observed is not None and self.histograms[1 - self.observed].kind == "events":
            roles = ["Data", "Prediction"][:: -1 if self.observed else 1]
        for index, role in enumerate(roles):
            if names[index] == ("first", "second")[index] and role not in names:
                names[index] = role
        return names

    def ruler(self, dimension: int = 0, equal_width: bool | None = None) -> Ruler:
        ruler = ruler_of(self.axes[dimension], self.box[dimension], equal_width)
        return ruler if dimension or self.xlabel is None else ruler._replace(title=self.xlabel)

    def divisor(self) -> Array | float:
        """What the contents are divided by."""
        return self.widths() if self.per_width and len(self.box) == 1 else 1.0

    def widths(self) -> Array:
        """Those of the bins along the first axis. An endless bin takes its neighbour's."""
        if self.estimates:
            raise InputError("Only events can be drawn per width, and these bins hold estimates.")
        ruler = self.ruler()
        widths = np.abs(np.diff(ruler.bounds))
        finite = np.flatnonzero(np.isfinite(widths))
        if ruler.labels is not None or not finite.size:
            raise InputError("These bins can't be drawn per width, as they are named or endless.")
        return widths[np.clip(np.arange(len(widths)), finite[0], finite[-1])]

    def series(self, index: int) -> Series:
        """One histogram. The second one's errors include the systematics."""
        systematic = self.inputs.systematic_variance
        prediction = index == 1 and len(self.scales) == 2
        values, below, above = series_of(
            self.inputs.histograms[index],
            self.box,
            counts=self.weighting[index] == "U" and (not prediction or self.observed == 1),
            estimates=self.estimates,
        )
        if prediction and systematic is not None:
            below, above = np.hypot([below, above], np.sqrt(systematic[self.box]))
        factor = np.where(self.blinded & (index == 0), np.nan, self.scales[index])
        factor = factor / self.divisor()
        return Series(values * factor, below * factor, above * factor)

    def curve(self, ruler: Ruler) -> tuple[Array, Array] | None:
        """The function that is one side, at some points in each bin, on the scale of its bins."""
        if self.inputs.curve is None or ruler.whole:
            return None
        index, function = self.inputs.curve
        widths = 1.0 if self.estimates else np.abs(np.diff(ruler.bounds))
        factor = self.scales[index] * widths / self.divisor()
        return sampled(function, ruler, factor, self.series(index).values)

    def ratios(self) -> tuple[Series, dict[int, Series]]:
        """Each histogram over the one that they are held against, and first that one itself."""
        if self.result is not None and self.result.sharing is not None:
            relation, scale = self.result.sharing.relation, self.scales[1]
            band, points = shared_ratio.band_and_points(self.inputs, relation, self.box, scale)
            return band, {0: points}
        count = len(self.scales)
        base = 0 if count > 2 else 1 - (self.observed or 0)
        unit = self.series(base).values
        ratios = {index: self.series(index).over(unit) for index in range(count)}
        return ratios.pop(base), ratios

    def windows(self) -> list[tuple[list[list[int]], float]]:
        """Those of the scan, worst first: their edges among the shown ones, and their p-values."""
        if self.result is None:
            return []
        hidden = [0 if self.result.flow else axis.underflow for axis in self.axes]
        starts = np.array([part.start for part in self.box]) - hidden
        sizes = np.array(self.residuals.shape[1:])
        return [
            (np.clip(np.array(one.box) - starts[:, None], 0, sizes[:, None]).tolist(), one.pvalue)
            for one in self.result.windows
        ]

    def projected(self, index: int) -> Array:
        """One histogram over the first two axes. Blinded bins are left out of both sides."""
        values = self.series(index).values
        if values.ndim == 2:
            return values
        if self.estimates:
            raise InputError('Estimates have no sum over further axes. Use kind="map".')
        values = np.where(self.blinded, np.nan, values).reshape(*values.shape[:2], -1)
        return np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))

    @property
    def reach(self) -> float:
        """The size of the largest residual that a scale should hold."""
        size = np.abs(self.residuals)
        return float(size.max(where=size <= FARTHEST, initial=0))

    def components(self) -> Array:
        """The parts of the second histogram, one to a row."""
        parts = np.array([part.sumw[self.box] for part in self.inputs.components])
        return np.where(np.isfinite(parts), parts, 0.0) * self.scales[1] / self.divisor()

    def flattened(self) -> tuple[Array, str]:
        """The residuals over the first two axes, and what they are. The rest give their largest."""
        rows = np.moveaxis(self.residuals, 0, -1)
        rows = rows.reshape(*rows.shape[:2], -1)
        worst = np.nan_to_num(np.abs(rows), nan=-1.0).argmax(axis=-1)
        grid = np.take_along_axis(rows, worst[..., None], axis=-1)[..., 0]
        if len(self.residuals) > 1:
            return grid, "Largest residual of any histogram"
        if len(self.box) > 3:
            return grid, "Largest residual along the other axes"
        if len(self.box) == 3:
            return grid, f"Largest residual along {self.ruler(2).title or 'z'}"
        return grid, "Residual"

    def _shown(self, signal: Binned, name: str) -> Array:
        try:
            values = beside(signal, self.inputs).sumw[self.box]
        except InputError as error:
            raise InputError(f"The signal {name!r} does not fit the plot. {error}") from error
        return np.where(np.isfinite(values), values, 0.0) / self.divisor()
