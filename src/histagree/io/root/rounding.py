"""What ROOT's sums lose to the precision of their cells."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from histagree.io.root.stored import Cells, Stored, StoredBins
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic

DRIFTED = Diagnostic(
    "float32-rounding",
    "{name} was summed in float32, and its rounding rivals the statistical error in the fullest "
    "bins. Fill a histogram of doubles, such as a TH1D.",
    severity="invalid",
)

_CEILINGS = {"f4": 2**24, "i1": 2**7 - 1, "i2": 2**15 - 1, "i4": 2**31 - 1}
_SINGLE, _DOUBLE = 2.0**-23, 2.0**-52

_FEWEST = 20_000
"""With fewer entries n, even the worst drift, of n·2⁻²⁵ of a sum, is under a tenth of its error."""
_NOTICEABLE = 0.2
"""The part of its standard deviation by which drift must raise X² to matter."""


def ceiling(cells: Cells) -> int | None:
    """Where cells of this type stop counting."""
    return _CEILINGS.get(cells.dtype.str[1:])


def drift(
    stored: Stored | StoredBins, sumw: Array, sumw2: Array | None, inner: Any
) -> tuple[Diagnostic, ...]:
    """A diagnostic if cells of float32 have drifted from the sums of their weights.

    Adding one weight again and again rounds the same way each time. Σw² and the totals are kept
    as doubles, so they tell what the cells should hold. `inner` picks the cells of those totals.
    """
    if sumw2 is None or stored.contents.dtype.kind != "f" or not sumw.size:
        return ()
    peak = sumw2.argmax()
    largest = sumw.item(peak)
    if not largest * largest > _FEWEST * sumw2.item(peak) > 0:
        return ()
    with np.errstate(all="ignore"):
        filled = sumw2 > 0
        w, w2 = np.abs(sumw[filled]), sumw2[filled]
        weight = _one_weight(stored, w, w2)
        if weight:
            shifts, entries = (w - w2 / weight) / np.sqrt(w2), w2 / weight**2
        else:
            shifts, entries = _shift_of_total(stored, sumw[inner], sumw2[inner]), w * w / w2
        # No more than rounding could do: anything else was done to the histogram on purpose.
        possible = np.abs(shifts).max() <= _SINGLE * entries.max() ** 1.5 * math.sqrt(len(w))
        matters = np.sum(shifts**2) > _NOTICEABLE * math.sqrt(2 * len(shifts))
    return (DRIFTED,) if possible and matters else ()


def _one_weight(stored: Stored | StoredBins, sumw: Array, sumw2: Array) -> float:
    """The weight w of every entry, or 0 if they differ. Each Σw² is a whole multiple of w²."""
    least = sumw2.argmin()
    squares = (
        sumw2.sum() / np.float64(stored.entries),
        (stored.total2 / np.float64(stored.total)) ** 2,
        sumw2[least] / np.rint(sumw[least] ** 2 / sumw2[least]),
    )
    for square in squares:
        entries = sumw2 / square
        whole = np.abs(entries - np.rint(entries)) <= 1e-6 + _DOUBLE * entries * entries.sum()
        # The first and the last of the squares fit one bin whatever its weights.
        if len(sumw) > 1 and whole.all() and entries.min() > 0.5:
            return math.sqrt(square)
    return 0


def _shift_of_total(stored: Stored | StoredBins, sumw: Array, sumw2: Array) -> Array:
    """How many errors the cells' sum is from the stored total, if that is up to date."""
    current = stored.total and math.isclose(stored.total2, sumw2.sum(), rel_tol=1e-7)
    return np.array([(sumw.sum() - stored.total) / np.sqrt(sumw2.sum()) if current else 0.0])


def resolved(spread: Array, mean: Array, entries: Array) -> Array:
    """A profile's Σwy²/Σw − mean², or 0 where that is within the rounding of its sums."""
    return np.where(spread <= (entries + 4) * _DOUBLE * mean**2, 0.0, spread)
