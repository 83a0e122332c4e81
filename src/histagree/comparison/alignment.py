"""The first stage: the histograms of one comparison, side by side on common axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from histagree.comparison import auto_rebinning, rebinning
from histagree.comparison.options import Options
from histagree.comparison.selection import Mask, Selection, select, select_sparse
from histagree.errors import AxisUsageError, BinningError, InputError
from histagree.io import functions
from histagree.io.files import OpenFiles
from histagree.io.inputs import components
from histagree.messages import option
from histagree.records import frozen, sparse
from histagree.records.axis import Axes, Axis
from histagree.records.binned import Array, Binned, assemble, variances
from histagree.records.binning import align as on_common_axes
from histagree.records.binning import common_axes, conform
from histagree.records.contents import Contents, Curve
from histagree.records.diagnostic import Diagnostic
from histagree.records.measurements import on_bins_of, per_width, times
from histagree.records.sums import merge, pick
from histagree.stats import checks

ROLES = ("the first histogram", "the second histogram")

NEW_AND_REFERENCE = ("new", "reference")
DATA_AND_PREDICTION = ("data", "prediction")
"""What a report calls its sides."""

NEARLY_EMPTY = Diagnostic(
    "nearly-empty",
    "Few bins are filled in every histogram, so this test shows little. Compare their projections "
    "too, as is done for the sparse histograms of a file or a directory.",
)
BEYOND_OTHER_AXIS = Diagnostic(
    "beyond-other-axis",
    "{name} has filled bins past the end of another histogram's axis. They can't be tested, as "
    "that takes flow bins in both.",
)

_new_contents = frozen.constructor(Contents)


class Input(NamedTuple):
    """One of the histograms that are compared.

    Attributes:
        role: Such as "the first histogram".
        histogram: Its sum. The first input is empty where it is blinded.
        components: The histograms of that sum.
        given_axes: The axes that the sum came with. A user's bare arrays are laid out like them.
        component_axes: The same for each component.
        per_width: What each bin was multiplied by, if another input is a density.
    """

    role: str
    histogram: Binned
    components: tuple[Binned, ...]
    given_axes: Axes
    component_axes: tuple[Axes, ...]
    per_width: Array | None = None

    @property
    def label(self) -> str:
        """What messages call it."""
        name = self.histogram.name
        return f"{self.role} ({name})" if name else self.role

    def changed(self, change: Callable[[Binned], Binned]) -> Input:
        """The same change, made to the sum and to each component."""
        whole = change(self.histogram)
        parts = (whole,) if len(self.components) == 1 else tuple(map(change, self.components))
        return self._replace(histogram=whole, components=parts)

    def made_of(self, parts: Sequence[Binned]) -> Input:
        """Other components, and their sum."""
        return self._replace(histogram=merge(parts), components=tuple(parts))

    def with_note(self, note: Diagnostic) -> Input:
        noted = self.histogram.replace(notes=(*self.histogram.notes, note))
        return self._replace(histogram=noted)


class Aligned(NamedTuple):
    """Histograms on common axes, with the bins to test.

    Attributes:
        inputs: The histograms. Systematics apply to the second.
        selection: Their axes, and the bins to test.
        options: What was asked for.
        curve: The function that an input is the integral of.
        signals: Histograms that are drawn and not tested.
        notes: What a reader should know of how the bins were chosen.
        region: Which events the histograms hold, for their plot.
    """

    inputs: tuple[Input, ...]
    selection: Selection
    options: Options
    curve: Curve | None = None
    signals: tuple[Binned, ...] = ()
    notes: tuple[Diagnostic, ...] = ()
    region: str = ""

    @property
    def histograms(self) -> tuple[Binned, ...]:
        return tuple([side.histogram for side in self.inputs])

    @property
    def contents(self) -> Contents:
        """What a plot of them shows."""
        prediction = self.inputs[1] if len(self.inputs) > 1 else self.inputs[0]
        return _new_contents(
            axes=self.selection.axes,
            histograms=self.histograms,
            components=prediction.components,
            box=self.selection.box,
            blinded=self.selection.blinded,
            signals=self.signals,
            curve=self.curve,
            flow=self.selection.flow,
            rebinned=self.options.rebin is not None,
            per_width=prediction.per_width,
            region=self.region,
        )

    @property
    def is_clustered(self) -> bool:
        """Whether an event may have several entries, as in a jagged column."""
        return any([side.histogram.event_sums is not None for side in self.inputs])  # noqa: C419

    def with_input(self, index: int, side: Input) -> Aligned:
        inputs = list(self.inputs)
        inputs[index] = side
        return self._replace(inputs=tuple(inputs))

    def filled_bins(self, index: int) -> Mask:
        """The tested bins in which an input has anything. An estimate may well be 0 ± 1."""
        histogram, cut = self.inputs[index].histogram, self.selection.cut
        known = histogram.measured if histogram.entries is None else histogram.entries
        if known is not None:
            return cut(known).astype(bool)
        if histogram.kind == "measurement":
            return cut(np.ones(histogram.sumw.shape)).astype(bool)
        filled = cut(histogram.sumw).astype(bool)
        if histogram.kind != "events" or self.options.asks_for_estimates:
            filled |= cut(variances(histogram)) > 0
        return filled

    def is_filled(self, index: int) -> bool:
        return bool(self.filled_bins(index).any())

    def is_cut_to_one_bin(self) -> bool:
        """Whether the options leave one bin of several. Flow bins count only if they are filled."""
        inner = np.zeros(self.inputs[0].histogram.sumw.shape)
        inner[tuple(axis.inner for axis in self.selection.axes)] = 1
        left = self.selection.cut(inner).astype(bool)
        for index in range(len(self.inputs)):
            left |= self.filled_bins(index)
        had_several = any(axis.size > 1 for axis in self.inputs[0].given_axes)
        return had_several and np.count_nonzero(left) == 1


@cache
def roles_of(side_names: tuple[str, ...]) -> tuple[str, ...]:
    """What a sentence calls the sides of a report, or those of a pair that is in none."""
    named = ("the new histogram" if name == "new" else f"the {name}" for name in side_names)
    return tuple(named) or ROLES


def align(
    given: Sequence[Any],
    options: Options,
    files: OpenFiles | None = None,
    signals: Sequence[Binned] = (),
    pair_roles: Sequence[str] = ROLES,
) -> Aligned:
    """Read and sum each input, merge bins, find the common axes, and choose the bins to test."""
    roles = pair_roles if len(given) <= 2 else [f"histogram {i}" for i in range(len(given))]
    inputs = [_summed(side, role, files) for side, role in zip(given, roles, strict=False)]
    axes, inputs, curve = _on_one_binning(inputs, options)
    if sparse.is_sparse(axes):
        selection, inputs = _select_sparse(inputs, axes[0], options)
    else:
        selection = select(axes, inputs[0].given_axes, options)
    if selection.blinded is not None:
        inputs = _blinded(inputs, selection, options)
    aligned = Aligned(tuple(inputs), selection, options, curve)
    if options.rebin is not None:
        _refuse_one_merged_bin(aligned)
        aligned = _with_thin_bins_merged(aligned)
    if not signals:
        return aligned
    contents = aligned.contents
    return aligned._replace(signals=tuple(beside(signal, contents) for signal in signals))


def without_empty_inputs(aligned: Aligned) -> tuple[Aligned, tuple[str, ...]]:
    """Of several histograms, those that are filled, if two are; and the names of the others."""
    kept = [index for index in range(len(aligned.inputs)) if aligned.is_filled(index)]
    if not 2 <= len(kept) < len(aligned.inputs):
        return aligned, ()
    # One without a name goes by its place, which must stay the one that the user gave it.
    named = {
        index: side._replace(
            histogram=side.histogram.replace(name=side.histogram.name or f"#{index}")
        )
        for index, side in enumerate(aligned.inputs)
    }
    options = aligned.options
    if options.weighting != "auto":
        checks.one_letter_each(options.weighting, len(named))
        options = replace(options, weighting="".join(options.weighting[index] for index in kept))
    if options.scale is not None and kept[0]:  # It was that of the first to each other one.
        options = replace(options, scale=1.0)
    inputs = tuple(map(named.pop, kept))
    empty = tuple(side.histogram.name for side in named.values())
    return aligned._replace(inputs=inputs, options=options), empty


def _summed(given: Any, role: str, files: OpenFiles | None) -> Input:
    try:
        parts = [given] if isinstance(given, Binned) else components(given, files)
        if len(parts) == 1:
            (whole,) = parts
            return Input(role, whole, (whole,), whole.axes, (whole.axes,))
        parts = functions.integrated_among(parts)
        whole = merge(parts)
    except InputError as error:
        # The components of one sum must fit each other; that is no difference between the sides.
        kind = AxisUsageError if isinstance(error, BinningError) else type(error)
        raise kind(f"In {role}: {error}") from error.__cause__
    conformed = tuple(conform(part, whole.axes) for part in parts)
    return Input(role, whole, conformed, whole.axes, tuple(part.axes for part in parts))


def _on_one_binning(
    inputs: list[Input], options: Options
) -> tuple[Axes, list[Input], Curve | None]:
    """The common axes, and the inputs on them. A function has no bins, and takes the others'."""
    if options.rebin is None and _are_on_one_binning(inputs):
        return inputs[0].histogram.axes, inputs, None
    binned = {i: side for i, side in enumerate(inputs) if side.histogram.function is None}
    if not binned:
        raise InputError(
            "Functions or numbers alone can't be compared. Give a histogram on one side."
        )
    curve = None if len(binned) == len(inputs) else _curve(inputs)
    first = next(iter(binned.values())).histogram
    if options.rebin is not None and first.kind == "events":
        # Integrals are merged as contents are, so that whole numbers stay whole numbers.
        binned = dict(enumerate(_integrated(side, first.axes, first) for side in inputs))
    sides = list(binned.values())
    if options.rebin is not None:
        sides = _rebinned(sides, options)
    if has_measurement(sides):
        axes, sides = _on_common_axes(_scatter_on_bins(sides))
        sides = _as_densities(sides, axes)
    else:
        axes, sides = _on_common_axes(sides)
    if len(sides) < len(inputs):
        placed = dict(zip(binned, sides, strict=True))
        like = sides[0].histogram
        sides = [_integrated(placed.get(i, side), axes, like) for i, side in enumerate(inputs)]
        axes, sides = _on_common_axes(sides)
    return axes, sides, curve


def _are_on_one_binning(inputs: Sequence[Input]) -> bool:
    """Whether nothing is left to do, as is usual. Readers give equal axes as one object."""
    axes = inputs[0].histogram.axes
    for side in inputs:
        histogram = side.histogram
        if histogram.axes != axes or histogram.function is not None:
            return False
        if histogram.kind == "measurement":
            return False
    return True


def _curve(inputs: Sequence[Input]) -> Curve | None:
    for index in reversed(range(len(inputs))):
        function = inputs[index].histogram.function
        if function is not None and not isinstance(function, float):
            return Curve(index, functions.density(function))
    return None


def _integrated(side: Input, axes: Axes, like: Binned) -> Input:
    """Give a function the bins of the histograms. A histogram stays as it is."""
    if side.histogram.function is None:
        return side
    try:
        integrals = functions.predicted(side.histogram, axes, like)
    except InputError as error:
        raise InputError(f"In {side.label}: {error}") from error.__cause__
    return Input(side.role, integrals, (integrals,), integrals.axes, (integrals.axes,))


def _rebinned(inputs: Sequence[Input], options: Options) -> list[Input]:
    every = [side.histogram.axes for side in inputs]
    merged = [
        side.made_of(rebinning.rebin(side.components, axes, options.rebin, every))
        for side, axes in zip(inputs, every, strict=True)
    ]
    return [
        side.with_note(BEYOND_OTHER_AXIS)
        if rebinning.has_contents_beyond(given.histogram, every)
        else side
        for side, given in zip(merged, inputs, strict=True)
    ]


def _refuse_one_merged_bin(aligned: Aligned) -> None:
    options = aligned.options
    needs_shape = options.scale is None and not options.asks_for_estimates
    if needs_shape and aligned.inputs[0].histogram.kind == "events" and aligned.is_cut_to_one_bin():
        raise AxisUsageError(no_shape_left(option("rebin", options.rebin)))


def no_shape_left(cause: str) -> str:
    """The message for options that leave one bin of several."""
    return (
        f"{cause} leaves one bin, and so no shape to test. "
        f"Keep more bins, or give {option('scale', 1)} to compare the totals."
    )


def _with_thin_bins_merged(aligned: Aligned) -> Aligned:
    """``rebin="auto"`` comes last, as it must know which bins are tested and which are blinded."""
    selection, options = aligned.selection, aligned.options
    every = [side.given_axes for side in aligned.inputs]
    places = rebinning.auto_places(options.rebin, selection.axes, every)
    edges = auto_rebinning.edges(aligned.histograms, selection, places, options.scale)
    hidden = np.zeros(aligned.histograms[0].sumw.shape)
    if selection.blinded is not None:
        hidden[selection.blinded] = 1
    mask = rebinning.merged(assemble(sumw=hidden, sumw2=None, axes=selection.axes), edges)
    if mask.axes == selection.axes:
        return aligned
    # Both ends of the box are kept, and no bin before it is merged.
    box = tuple(
        slice(part.start, part.stop - (old.size - new.size))
        for part, old, new in zip(selection.box, selection.axes, mask.axes, strict=True)
    )
    blinded = None if selection.blinded is None else mask.sumw > 0

    def merged(histogram: Binned) -> Binned:
        return rebinning.merged(histogram, edges).replace(axes=mask.axes)

    return aligned._replace(
        inputs=tuple(side.changed(merged) for side in aligned.inputs),
        selection=Selection.of(mask.axes, selection.flow, box, blinded),
        notes=(auto_rebinning.diagnostic(mask.axes),),
    )


def _on_common_axes(inputs: list[Input]) -> tuple[Axes, list[Input]]:
    sums = [side.histogram for side in inputs]
    try:
        axes, moved = on_common_axes(sums, [side.label for side in inputs])
    except BinningError as error:
        _refuse_extra_category(inputs)
        if rebinning.common_edges_help([histogram.axes for histogram in sums]):
            cure = f"Or give {option('rebin', 'common')}, for the edges that both have."
            raise BinningError(f"{error} {cure}") from None
        raise
    return axes, [
        side if histogram is side.histogram else side.changed(partial(conform, axes=axes))
        for side, histogram in zip(inputs, moved, strict=True)
    ]


def _refuse_extra_category(inputs: Sequence[Input]) -> None:
    """An axis of processes, regions or variations that only one side has is a mistake of usage."""
    ranked = sorted(inputs, key=lambda side: len(side.histogram.axes))
    fewest, most = ranked[0].histogram.axes, ranked[-1].histogram.axes
    names = {axis.name for axis in fewest} - {""}
    extra = [axis for axis in most if not axis.ordered and axis.name not in names]
    if not extra or len(most) == len(fewest):
        return
    key, labels = extra[0].name or most.index(extra[0]), extra[0].labels or ("label",)
    label = "nominal" if "nominal" in labels else labels[0]
    raise AxisUsageError(
        f"The dimensions differ: {ranked[-1].label} has a category axis that "
        f"{ranked[0].label} lacks. "
        f"Select one label with h[{{{key!r}: {label!r}}}], add all with h[{{{key!r}: sum}}], or "
        f"keep them as components with h.stack({key!r}). If both sides should have the axis, "
        f"{option('by', key)} tests each label; Analysis.from_hists takes processes and variations."
    ) from None


def has_measurement(inputs: Sequence[Input]) -> bool:
    return "measurement" in [side.histogram.kind for side in inputs]


def _scatter_on_bins(inputs: list[Input]) -> list[Input]:
    """Put a scatter of YODA's on the other side's bins, if it fits them."""
    if len(inputs) != 2:
        return inputs
    for index, (side, other) in enumerate([inputs, inputs[::-1]]):
        if side.histogram.density:
            binned = on_bins_of(side.histogram, other.histogram)
            if binned is not None:
                return [*inputs[:index], side.made_of([binned]), *inputs[index + 1 :]]
    return inputs


def _as_densities(inputs: list[Input], axes: Axes) -> list[Input]:
    """Divide histograms of events by their bin widths, if another side is a density."""
    if not any(side.histogram.density for side in inputs):
        return inputs

    def divided(side: Input) -> Input:
        factor = per_width(axes)
        return side.changed(lambda part: times(part, factor))._replace(per_width=factor)

    return [divided(side) if side.histogram.kind == "events" else side for side in inputs]


def _select_sparse(
    inputs: list[Input], axis: Axis, options: Options
) -> tuple[Selection, list[Input]]:
    """The tested bins of sparse histograms are no box, so the others are taken off the axis."""
    others = [side.histogram.sumw != 0 for side in inputs[1:]]
    selection, in_range = select_sparse(axis, inputs[0].given_axes, others, options)
    if not options.flow and options.range is None:
        text = f"{{name}} has filled flow bins, which only {option('flow', True)} tests."
        note = Diagnostic("flow-left-out", text)
        inputs = [s.with_note(note) if s.histogram.sumw[~in_range].any() else s for s in inputs]
    if selection.axes[0] is not axis:
        inputs = [side.changed(partial(conform, axes=selection.axes)) for side in inputs]
    filled = np.array([side.histogram.sumw != 0 for side in inputs])
    if selection.blinded is None and filled.all(axis=0).sum() < 0.1 * filled.sum(axis=1).min():
        inputs = [inputs[0].with_note(NEARLY_EMPTY), *inputs[1:]]
    return selection, inputs


def _blinded(inputs: list[Input], selection: Selection, options: Options) -> list[Input]:
    """Empty the blinded bins now, so that no later stage can show what they held."""
    # Of several, all may be data. One that shares the first's events would give them away.
    count = len(inputs) if len(inputs) > 2 or options.shared is not None else 1
    hide = partial(Binned.rearrange, move=selection.hide, axes=selection.axes)
    return [side.changed(hide) for side in inputs[:count]] + inputs[count:]


def beside(histogram: Binned, contents: Contents) -> Binned:
    """Treat a further histogram, such as a variation or a signal, as the second was treated.

    It is summed over an axis of processes if it still has one, merged, put on the common axes, and
    divided by the bin widths if the second histogram was.
    """
    histogram = _conformed(histogram, contents)
    if contents.per_width is None or histogram.density:
        return histogram
    return times(histogram, contents.per_width)


def is_among(histogram: Binned, contents: Contents) -> bool:
    """Whether a histogram equals one that was compared, or a component, in the tested bins."""
    tested = np.zeros([axis.extent for axis in contents.axes], bool)
    tested[contents.box] = True
    if contents.blinded is not None:
        tested &= ~contents.blinded
    try:
        own = beside(histogram, replace(contents, flow=False)).sumw[tested]
    except InputError:
        return False
    margin = 1e-5 * np.abs(own).max(initial=0)  # For floors, and a trip through single precision.
    return any(
        np.allclose(own, other.sumw[tested], rtol=0, atol=margin, equal_nan=True)
        for other in (*contents.histograms, *contents.components)
    )


def _conformed(histogram: Binned, contents: Contents) -> Binned:
    axes, names = contents.axes, ("the second histogram", "its variation")
    if sparse.is_sparse(axes):
        common_axes(axes, sparse.from_dense(histogram).axes, names)
        return conform(histogram, axes)
    if len(histogram.axes) == len(axes) + 1:
        histogram = _summed_over_processes(histogram, contents)
    if contents.rebinned:
        histogram = rebinning.onto(histogram, axes)
    common = common_axes(axes, histogram.axes, names)
    if [axis.size for axis in common] != [axis.size for axis in axes]:
        raise InputError("A variation has labels that the histograms lack. Select the same in all.")
    if [axis.extent for axis in common] == [axis.extent for axis in axes]:
        return conform(histogram, common)
    if contents.flow:
        raise InputError(
            f"A variation has no flow bins. Give it some, or pass {option('flow', False)}."
        )
    padding = [
        (wanted.underflow - held.underflow, wanted.overflow - held.overflow)
        for wanted, held in zip(axes, common, strict=True)
    ]
    return conform(histogram, common).rearrange(lambda array: np.pad(array, padding), axes)


def _summed_over_processes(histogram: Binned, contents: Contents) -> Binned:
    """Add up the labels that name the components, or all labels if they don't."""
    tested = {axis.name for axis in contents.axes}
    for dimension, axis in enumerate(histogram.axes):
        if axis.labels is not None and axis.name not in tested:
            labels = list(map(str, axis.labels))
            names = [part.name for part in contents.components]
            wanted = names if set(names) <= set(labels) else labels
            places = [labels.index(name) + axis.underflow for name in wanted]
            return merge([pick(histogram, dimension, place) for place in places])
    return histogram


def without_flow(axes: Axes) -> Axes:
    """The axes of a bare array that has a number for each bin but the flow bins."""
    return tuple(
        replace(axis, underflow=False, overflow=False) if axis.extent > axis.size else axis
        for axis in axes
    )
