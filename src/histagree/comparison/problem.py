"""The one record of a comparison, from the alignment of its histograms to its result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from histagree.comparison.options import Options
from histagree.comparison.selection import Box, Mask, Selection
from histagree.errors import InputError
from histagree.records.axis import Axes
from histagree.records.binned import Array, Binned, variances
from histagree.records.diagnostic import Diagnostic
from histagree.sharing import Sharing

if TYPE_CHECKING:
    from histagree.comparison.details import KernelCall
    from histagree.comparison.measurement import Uncertainties
    from histagree.comparison.shifts import Shifts

Curve = tuple[int, Callable[..., Array]]


class Input:
    """One of the histograms that are compared.

    Attributes:
        role: Such as "the first histogram".
        histogram: Its sum, on the common axes. The first input is empty where it is blinded.
        components: The histograms of that sum, likewise.
        own_axes: Those that the sum had before it was aligned, and then those of each component.
        per_width: What each bin was multiplied by, if another input is a density.

    `contents.measure` adds the tested bins, flat:

    Attributes:
        sumw: Their contents.
        sumw2: Their variances, or `None` if none were recorded.
        entries: The entries behind estimates, if known.
        total: The sum of the contents.
        total2: The sum of their variances.
        lowest: The smallest content.
        least_variance: The smallest variance.
        is_counts: Whether it has no variances, and holds whole numbers.

    `weighting.choose` then says how the kernel takes it, and gives it `sumw2` if it has none:

    Attributes:
        letter: ``U``, ``W`` or ``E``.
        holds: Why, in a few words.
        unit: What `sumw` was divided by, to turn scaled counts back into counts.
    """

    per_width: Array | None = None

    sumw: Array
    sumw2: Array | None = None
    entries: Array | None = None
    total: float
    total2: float
    lowest: float
    least_variance: float
    is_counts = False

    letter: str
    holds: str
    unit = 1.0

    def __init__(
        self,
        role: str,
        histogram: Binned,
        components: Sequence[Binned] = (),
        own_axes: Sequence[Axes] = (),
    ) -> None:
        self.role, self.histogram = role, histogram
        self.components, self.own_axes = components or (histogram,), own_axes

    @property
    def label(self) -> str:
        """What messages call it."""
        name = self.histogram.name
        return f"{self.role} ({name})" if name and self.own_axes else self.role

    @property
    def variances(self) -> Array:
        """Those of the tested bins: as recorded, or else those of counts."""
        return np.abs(self.sumw) if self.sumw2 is None else self.sumw2


class Problem:
    """Histograms on common axes, and how to test them.

    Attributes:
        inputs: The histograms. Systematics apply to the second.
        selection: Their axes, and the bins to test.
        options: What was asked for.
        diagnostics: What has been noticed so far.
        weighting: One letter for each input, once it is prepared.
        ddof: The degrees of freedom that the user, and free normalisations, take away.
        shifts: What the systematics do to the second input.
        systematic_variance: Its variance from them in every bin, before it is scaled.
        cross: Σw₁w₂ over the events that the inputs share, in the tested bins and the
            kernel's units.
        sharing: What that shows.
        uncertainties: What the kernel takes for them, if an input is a measurement.
        signals: Histograms that are drawn and not tested, on the common axes.
        curve: The function that an input is the integral of, with that input's place.
        call: The call of the kernel that tested it...
        row: ...and its row there.
    """

    weighting = ""
    shifts: Shifts | None = None
    systematic_variance: Array | None = None
    cross: Array | None = None
    sharing: Sharing | None = None
    uncertainties: Uncertainties | None = None
    signals: Sequence[Binned] = ()
    curve: Curve | None = None
    call: KernelCall
    row: int

    def __init__(self, inputs: list[Input], selection: Selection, options: Options) -> None:
        self.inputs, self.selection, self.options = inputs, selection, options
        self.ddof = options.ddof
        self.diagnostics: list[Diagnostic] = []

    @property
    def histograms(self) -> list[Binned]:
        return [one.histogram for one in self.inputs]

    @property
    def components(self) -> Sequence[Binned]:
        """Those of the second input, or of the only one."""
        return self.inputs[:2][-1].components

    @property
    def box(self) -> Box:
        return self.selection.box

    @property
    def blinded(self) -> Mask | None:
        return self.selection.blinded

    def filled_bins(self, index: int) -> Mask:
        """The tested bins in which an input has anything. An estimate may well be 0 ± 1."""
        one, cut = self.inputs[index].histogram, self.selection.cut
        known = one.entries if one.entries is not None else one.measured
        if known is not None or one.kind == "measurement":
            return cut(np.ones(one.sumw.shape) if known is None else known).astype(bool)
        is_estimate = one.kind != "events" or "E" in self.options.weighting
        return np.logical_or(cut(one.sumw), is_estimate * cut(variances(one)) > 0)

    def is_filled(self, index: int) -> bool:
        return bool(self.filled_bins(index).any())

    def refuse(self, one: Input, what: str, where: Mask, cure: str) -> NoReturn:
        """Raise the error for something that an input has in some of the tested bins."""
        text = f"{one.label} has {what} in {self.selection.describe(where)}. {cure}"
        raise InputError(text[0].upper() + text[1:])

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle keeps what plots draw. The options could give blinded contents away."""
        drawn = self.histograms, self.components, self.box, self.blinded, self.systematic_variance
        return (
            unpickled,
            drawn,
            {"signals": self.signals, "cross": self.cross, "sharing": self.sharing},
        )


def unpickled(
    histograms: Sequence[Binned],
    components: Sequence[Binned],
    box: Box,
    blinded: Mask | None,
    systematic_variance: Array | None,
) -> Problem:
    """A problem that can be drawn. Pickles name this function, so it keeps its arguments."""
    inputs = [Input("", one, components if i == 1 else ()) for i, one in enumerate(histograms)]
    problem = Problem(inputs, Selection(histograms[0].axes, True, box, blinded), Options())
    problem.systematic_variance = systematic_variance
    return problem
