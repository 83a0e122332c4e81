"""How far sums of weights can be trusted. It matters here, as they are subtracted."""

from __future__ import annotations

import numpy as np

from histagree.stats.samples import Array, Samples

DOUBLE = 1e-11
SINGLE = float(np.finfo(np.float32).eps)


def relative_rounding(samples: Samples) -> Array:
    """A bound on the relative rounding error of each bin's sums, shaped ``(rows, bins)``.

    A ``TH1F`` sums in single precision, where the error grows with the root of the entries.
    """
    given = [*samples.sumw, *samples.sumw2, *([] if samples.cross is None else [samples.cross])]
    single = np.any([_is_single(array) for array in given], axis=0)[:, None]
    if not single.any():
        return np.full(samples.sumw[0].shape, DOUBLE)
    entries = sum(
        np.divide(w * w, v, out=np.zeros(w.shape), where=v > 0)
        for w, v in zip(samples.sumw, samples.sumw2, strict=True)
    )
    return np.where(single, SINGLE * (2 + np.sqrt(entries) / 2), DOUBLE)


def _is_single(array: Array) -> Array:
    """Whether each row fits single precision, and needs most of its digits, as counts don't."""
    flat = array.reshape(len(array), -1)
    with np.errstate(over="ignore"):
        short = flat.astype(np.float32)
    fits = (short == flat).all(axis=1)
    if fits.any():
        fits &= ((short.view(np.uint32) & 0xF != 0) & (flat != np.rint(flat))).any(axis=1)
    return np.asarray(fits)
