"""The events of one dataset or process in one plot, with their systematic variations."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from histagree.adapters.categories import pick
from histagree.adapters.merge import merge
from histagree.errors import InputError
from histagree.readers.variations import NOMINAL, VARIATION, Variation, Wanted, along_axis
from histagree.records.axis import Axis
from histagree.records.binned import Binned, altered, rearranged, variances

UpDown = tuple[Binned | None, Binned | None]


class Sample(NamedTuple):
    nominal: Binned
    variations: dict[str, UpDown]


def with_variations(nominal: Binned, found: Iterable[Variation]) -> Sample:
    """A variation that changes nothing, as one that was never filled, is left out."""

    def moves(varied: Binned | None) -> bool:
        return varied is not None and not np.array_equal(varied.sumw, nominal.sumw)

    kept = {one.name: (one.up, one.down) for one in found if moves(one.up) or moves(one.down)}
    return Sample(nominal, kept)


def variation_axis(histogram: Binned) -> int | None:
    """The axis that holds variations. One that merely has a central region does not."""
    for dimension, axis in enumerate(histogram.axes):
        labels = [str(label) for label in axis.labels or ()]
        nominal = {label.lower() for label in labels if label in NOMINAL}
        if "nominal" in nominal or (nominal and any(map(VARIATION.fullmatch, labels))):
            return dimension
    return None


def along(histogram: Binned, dimension: int | None, wanted: Wanted | None) -> Sample:
    """Take a histogram apart along its axis of variations. Without `wanted`, keep none."""
    if dimension is None:
        return Sample(histogram, {})
    axis = histogram.axes[dimension]
    if len(histogram.axes) == 1:  # What is left is a yield, which is a histogram of one bin.
        histogram = rearranged(
            histogram, lambda a: a[:, None], (axis, Axis(np.arange(2.0), "index"))
        )
    others = histogram.axes[:dimension] + histogram.axes[dimension + 1 :]
    labels = axis.labels or ()
    label = next((label for label in NOMINAL if label in labels), None)
    if label is None and histogram.sumw.any():
        raise InputError(
            f"The axis {axis.name or dimension!r} has no label 'nominal', but "
            f"{', '.join(map(repr, labels[:5])) or 'numbers'}. Fill the unvaried events under it."
        )
    if label is None:  # A growing axis that no event reached.
        return Sample(rearranged(histogram, lambda array: array.sum(dimension), others), {})
    nominal = pick(histogram, dimension, labels.index(label) + axis.underflow)
    if wanted is None:
        return Sample(nominal, {})
    if histogram.kind == "events":  # No test uses a variation's errors, and they double its cost.
        histogram = altered(histogram, sumw2=None, variances_lost=True)
    # Of two axes that could hold the variations, the first is taken.
    turned = rearranged(histogram, lambda array: np.moveaxis(array, dimension, 0), (axis, *others))
    return with_variations(nominal, along_axis(turned, wanted))


def scaled(sample: Sample, factor: float) -> Sample:
    """As if the weight of every event had been multiplied."""
    if factor == 1:
        return sample
    return Sample(
        _scaled(sample.nominal, factor),
        {
            name: (up and _scaled(up, factor), down and _scaled(down, factor))
            for name, (up, down) in sample.variations.items()
        },
    )


def summed(samples: Sequence[Sample]) -> Sample:
    """One that lacks a variation adds its nominal events to that of the others."""
    if len(samples) == 1:
        return samples[0]

    def side(name: str, index: int) -> Binned | None:
        if not any(one.variations.get(name, (None, None))[index] for one in samples):
            return None
        return merge([_varied(one, name, index) for one in samples])

    nominal = merge([one.nominal for one in samples])
    if any(_is_weighted_without_errors(one.nominal) for one in samples):
        nominal = altered(nominal, sumw2=None)  # The others' variances must not hide that.
    names = dict.fromkeys(name for one in samples for name in one.variations)
    return Sample(nominal, {name: (side(name, 0), side(name, 1)) for name in names})


def emptied(histogram: Binned) -> Binned:
    empty = rearranged(histogram, np.zeros_like, histogram.axes)
    return altered(empty, notes=(), variances_lost=False)


def lacks_variances(histogram: Binned) -> bool:
    """Whether events may have had weights, of which no squares were kept."""
    return histogram.variances_lost or _is_weighted_without_errors(histogram)


def _is_weighted_without_errors(histogram: Binned) -> bool:
    unrecorded = histogram.kind == "events" and histogram.sumw2 is None
    return unrecorded and bool((histogram.sumw != np.rint(histogram.sumw)).any())


def _scaled(histogram: Binned, factor: float) -> Binned:
    if histogram.kind != "events":  # A mean stays, but it counts for more in a sum.
        weights = histogram.entries if histogram.weights is None else histogram.weights
        return altered(histogram, weights=None if weights is None else weights * factor)
    # Scaling must not pass off weighted events that kept no variances as counts.
    unknown = histogram.sumw2 is None and lacks_variances(histogram)
    sumw2 = None if unknown else variances(histogram) * factor**2
    return altered(histogram, sumw=histogram.sumw * factor, sumw2=sumw2, root=None, ceiling=None)


def _varied(sample: Sample, name: str, index: int) -> Binned:
    """One side of a variation. If only the other is known, it is the mirror image of that."""
    pair = sample.variations.get(name, (None, None))
    own, other = pair[index], pair[1 - index]
    if own is not None or other is None:
        return own or sample.nominal
    return merge([_scaled(sample.nominal, 2), _scaled(other, -1)])
