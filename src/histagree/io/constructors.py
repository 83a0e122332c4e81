"""``histagree.Binned``: the record, with the two constructors that read histograms and addresses.

The record in `histagree.records.binned` lies below all reading, so it can't have these itself.
The class here adds no field. Readers and operations give the plain record, which counts as an
instance of this class.
"""

from __future__ import annotations

from numbers import Real
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from histagree import pickles
from histagree.errors import InputError
from histagree.io.inputs import adapt
from histagree.io.matrices import matrix_of
from histagree.records.binned import Binned as Record
from histagree.records.binned import Edges, as_floats, axes_from_edges
from histagree.records.efficiencies import efficiency
from histagree.records.measurements import measurement


class _IncludesRecords(type):
    """Makes ``isinstance(record, histagree.Binned)`` true."""

    def __instancecheck__(cls, instance: object) -> bool:
        return issubclass(type(instance), cls)

    def __subclasscheck__(cls, subclass: type) -> bool:
        if cls is Binned:
            return issubclass(subclass, Record)
        return super().__subclasscheck__(subclass)


@pickles.by_state
class Binned(Record, metaclass=_IncludesRecords):
    """A histogram given as plain arrays, which are copied.

    Args:
        sumw: The sum of weights in each bin, in any number of dimensions.
        sumw2: The sum of squared weights. Without it, `sumw` holds counts.
        edges: The bin edges; in several dimensions, one array for each axis.

    Examples:
        >>> Binned([4.2, 7.7], sumw2=[1.1, 2.3], edges=[0, 50, 100])
        <Binned events, 2 bins>
    """

    @classmethod
    def efficiency(cls, passed: Any, total: Any, edges: Edges | None = None) -> Binned:
        """Proportions: in each bin, `passed` out of `total` events.

        It can be compared with another efficiency, or with a number.

        Args:
            passed: The events that passed: an array of counts, or any histogram that `compare`
                takes. It may be weighted.
            total: All events, with the same weights. One number stands for every bin.
            edges: The bin edges, for arrays.

        Examples:
            >>> Binned.efficiency([45, 48], [50, 50])
            <Binned efficiency, 2 bins>
        """
        if isinstance(passed, Real):
            whole = _read(total)
            part = _in_every_bin(passed, whole)
        else:
            part = _read(passed)
            whole = _in_every_bin(total, part) if isinstance(total, Real) else _read(total)
        record = efficiency(part, whole)
        if edges is not None:
            if any(axis.kind != "index" for axis in record.axes):
                raise InputError("These histograms have edges of their own. Leave edges out.")
            record = record.replace(axes=axes_from_edges(record.sumw.shape, edges))
        return cast(Binned, record)

    @classmethod
    def measurement(
        cls,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        covariance: Any = None,
        edges: Edges | None = None,
    ) -> Binned:
        """Values that carry their own uncertainties, such as a published cross section.

        They are compared with a prediction as they are, without being normalised.

        Args:
            values: The value in each bin.
            errors: Its standard deviation, or a pair of arrays ``(below, above)``. Of those, the
                test takes the one on the side of the prediction.
            covariance: The whole covariance of the values, with a row for each bin in C order: an
                array, a ``TMatrixD``, ``TMatrixDSym`` or ``TH2``, a file or an address. It
                includes the errors, so if both are given, `errors` are only drawn.
            edges: The bin edges.

        Examples:
            >>> Binned.measurement([11, 9], covariance=[[1, 0.9], [0.9, 1]])
            <Binned measurement, 2 bins>
        """
        array = as_floats(values, "values")
        matrix = None if covariance is None else matrix_of(covariance)
        axes = axes_from_edges(array.shape, edges)
        return cast(Binned, measurement(array, errors, matrix, axes=axes))


def _read(given: Any) -> Record:
    """Any histogram. As for every array of `Binned`, a list of rows is two dimensions, no sum."""
    are_rows = isinstance(given, list | tuple) and all(type(row) is np.ndarray for row in given)
    if are_rows and len({row.shape for row in given}) == 1:
        return Record(given)
    return adapt(given)


def _in_every_bin(count: Real, like: Record) -> Record:
    return Record(np.full([axis.size for axis in like.axes], count))
