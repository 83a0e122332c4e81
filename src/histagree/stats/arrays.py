"""The tests as functions of plain arrays, which broadcast over leading axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.errors import InputError
from histagree.stats import checks, kernels, tails
from histagree.stats.asymptotic import AsymptoticPair
from histagree.stats.blockwise import BLOCK
from histagree.stats.floors import floored, may_be_floored
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.samples import Array, ContentSummary, Geometry, Mask, Samples, summarise
from histagree.stats.scan.bump_hunt import Bump
from histagree.stats.toys import Method, Progress

COPIED = 100_000
"""Arrays up to this size are always copied, so that a later change can't reach the result."""

INFINITY_BITS = np.array(np.inf).view(np.uint64)
"""Read as integers, only the floats from +0 to the largest are below this: one pass tests both."""

NOT_FINITE, REPAIR = "NaN or infinite", "Repair it, or mask that bin."


@dataclass(frozen=True, eq=False)
class Result:
    """The result of `chi2_test` or `scan_test`, shaped like the inputs' leading axes.

    Attributes:
        statistic: The test statistic.
        dof: Its degrees of freedom.
        pvalue: The chance of a larger statistic. It is NaN where a histogram is empty.
    """

    statistic: Any
    dof: Any
    pvalue: Any
    _outcome: Outcome = field(repr=False)

    @cached_property
    def residuals(self) -> Any:
        """Each bin's difference in standard deviations, positive where the first is higher.

        They are NaN in unused bins. For more than two histograms, an axis before the bins runs
        over the histograms.
        """
        return self._shaped(self._unchanged().residuals())

    @cached_property
    def contributions(self) -> Any:
        """Each bin's part of the statistic, NaN in unused bins."""
        return self._shaped(self._unchanged().contributions())

    @cached_property
    def significance(self) -> Any:
        """The one-sided Z of the p-value, finite where that underflows."""
        return self._shaped(tails.significance(self._unchanged().log_pvalue()))

    @cached_property
    def valid(self) -> Any:
        """Whether the method's conditions hold."""
        return self._shaped(valid_rows(self._unchanged()))

    @property
    def scale(self) -> Any:
        """The first histogram over the second, as given or fitted."""
        return self._shaped(self._outcome.scale)

    @property
    def pvalue_error(self) -> Any:
        """The Monte Carlo error of a p-value from toys, and otherwise 0."""
        return self._shaped(self._outcome.pvalue_error())

    def _shaped(self, rows: NDArray[Any]) -> Any:
        return rows.reshape(np.shape(self.pvalue) + rows.shape[1:])[()]

    def _unchanged(self) -> Outcome:
        if self._outcome.samples.borrowed and not _still_holds(self._outcome):
            raise InputError(
                "The arrays changed after the test, and large ones are not copied. "
                "Read the result before you change them, or pass copies."
            )
        return self._outcome


def chi2_test(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None = None,
    *,
    weighting: str,
    method: Method = "asymptotic",
    scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    ordered: bool | Sequence[bool] = True,
    ddof: int = 0,
    progress: Progress | None = None,
) -> Result:
    """The chi-square test of two or more histograms, given as arrays. It never warns.

    Args:
        sumw: One array for each histogram, shaped ``(..., bins)``. Leading axes broadcast.
        sumw2: Their sums of squared weights. Those of counts are not read, and may be `None`.
            A weighted bin that holds a tiny floor in place of zero is taken as empty.
        weighting: One letter for each histogram: ``U`` for counts, ``W`` for weighted events, and
            ``E`` for estimates, whose `sumw2` holds their variances.
        method: ``"asymptotic"``, ``"calibrated"`` or `Toys`.
        scale: How many times the second histogram the first is expected to be, for all
            comparisons or for each. `None` fits it for events, and is 1 for estimates.
        mask: True for bins to leave out.
        shape: The histogram's shape, if the bins were flattened from several axes in C order.
        ordered: Whether bins have neighbours, for all axes or for each. The calibrated test
            learns the size of the weights from them.
        ddof: Degrees of freedom to take away.
        progress: Called with the number of toys in each block, as it is done.

    Raises:
        InputError: The arrays don't fit together, or hold what no histogram can.

    Examples:
        >>> result = chi2_test([[[10, 20, 30], [30, 20, 10]], [20, 40, 60]], weighting="UU")
        >>> result.statistic.round(2).tolist(), result.dof.tolist()
        ([0.0, 27.43], [2, 2])
    """
    checks.method(method)
    letters = checks.letters(weighting)
    # The paper's test of a pair is so quick that a copy of large arrays would double its time.
    quick = method == "asymptotic" and letters in ("UU", "UW", "WU", "WW")
    samples, leading = _as_samples(
        sumw,
        sumw2,
        letters,
        scale=scale,
        mask=mask,
        shape=shape,
        ordered=ordered,
        ddof=ddof,
        copied=COPIED if quick else math.inf,
    )
    outcome = kernels.run("chi2", samples, method, progress)
    return _result(outcome, leading)


def scan_test(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None = None,
    *,
    weighting: str,
    method: Method = "calibrated",
    scale: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    shape: Sequence[int] | None = None,
    ordered: bool | Sequence[bool] = True,
    ddof: int = 0,
    progress: Progress | None = None,
    bump: Bump | None = None,
) -> Result:
    """The scan of two histograms, given as arrays. It never warns.

    The arguments are those of `chi2_test`, and a `Bump` makes it a search for one. The methods
    ``"asymptotic"`` and ``"calibrated"`` are the same here.

    Examples:
        >>> flat, bumpy = [100] * 50, [100] * 20 + [150] * 4 + [100] * 26
        >>> bool(scan_test([bumpy, flat], weighting="UU").pvalue < 0.001)
        True
    """
    checks.method(method)
    letters = checks.letters(weighting)
    samples, leading = _as_samples(
        sumw, sumw2, letters, scale=scale, mask=mask, shape=shape, ordered=ordered, ddof=ddof
    )
    return _result(kernels.run(bump or "scan", samples, method, progress), leading)


def _result(outcome: Outcome, leading: tuple[int, ...]) -> Result:
    columns = outcome.statistic, outcome.dof, outcome.pvalue
    statistic, dof, pvalue = (column.reshape(leading)[()].copy() for column in columns)
    return Result(statistic, dof, pvalue, outcome)


def _still_holds(outcome: Outcome) -> bool:
    """Whether arrays that were not copied still give the same test, bin for bin."""
    again = AsymptoticPair(replace(outcome.samples))  # The copy has no remembered totals.
    return all(
        np.allclose(
            getattr(outcome, name), getattr(again, name), rtol=1e-12, atol=0, equal_nan=True
        )
        for name in ("statistic", "scale", "dof", "slopes")
    )


# From the user's arrays to `Samples`.


def _as_samples(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None,
    weighting: str,
    *,
    scale: ArrayLike | None,
    mask: ArrayLike | None,
    shape: Sequence[int] | None,
    ordered: bool | Sequence[bool],
    ddof: int,
    copied: float = math.inf,
) -> tuple[Samples, tuple[int, ...]]:
    """The arrays as checked rows, and the leading shape that the rows were flattened from.

    Arrays of up to `copied` numbers are copied. The other arguments are those of `chi2_test`.
    """
    checks.one_letter_each(weighting, len(sumw))
    given = list(sumw)
    for which, letter in enumerate(weighting):
        if letter != "U":
            given.append(_given_variances(sumw2, which, weighting))
    arrays = _broadcast(given, mask, copied)
    leading, bins = arrays[0].shape[:-1], arrays[0].shape[-1]
    rows = [array.reshape(-1, bins) for array in arrays]

    variance_rows = iter(rows[len(sumw) :])
    histograms = []
    for which, letter in enumerate(weighting):
        w = rows[which]
        histograms.append(_checked(which, letter, w, w if letter == "U" else next(variance_rows)))
    contents, variances, summaries = zip(*histograms, strict=True)
    sizes = np.abs([summary.total for summary in summaries])
    if not checks.are_ordinary([sizes.min(initial=1), sizes.max(initial=1)]):
        checks.magnitudes(contents, [f"sumw[{which}]" for which in range(len(sumw))])

    samples = Samples(
        contents,
        variances,
        weighting,
        _geometry(bins, shape, ordered),
        scale=_scales(scale, leading, len(sumw)),
        ddof=checks.ddof(ddof),
        borrowed=rows[0].size > copied,
    )
    return samples.with_summaries(summaries), leading


def _given_variances(
    sumw2: Sequence[ArrayLike | None] | None, which: int, weighting: str
) -> ArrayLike:
    variances = sumw2[which] if sumw2 is not None and len(sumw2) == len(weighting) else None
    if variances is None:
        raise InputError(
            f"Histogram {which} is {weighting[which]}, and so needs sumw2[{which}]. Give it."
        )
    return variances


def _scales(scale: Any, leading: tuple[int, ...], histograms: int) -> Array | None:
    if scale is None:
        return None
    values = np.asarray(scale)
    if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"scale must be a positive number, or None to fit it, not {scale!r}.")
    try:
        column = np.broadcast_to(values, leading).astype(np.float64).reshape(-1, 1)
    except ValueError:
        raise InputError("scale must be one number, or one for each comparison.") from None
    return column.repeat(histograms - 1, axis=1)


def _geometry(bins: int, shape: Sequence[int] | None, ordered: bool | Sequence[bool]) -> Geometry:
    sizes = (bins,) if shape is None else tuple(shape)
    flags = tuple(ordered) if isinstance(ordered, Sequence) else (bool(ordered),) * len(sizes)
    if math.prod(sizes) != bins or len(flags) != len(sizes):
        raise InputError(
            f"shape={sizes} and ordered={ordered} don't describe {bins} bins. "
            "Give the size of each axis, and one flag for each."
        )
    return Geometry(sizes, flags)


def _broadcast(given: list[ArrayLike], mask: ArrayLike | None, copied: float) -> Sequence[Array]:
    try:
        arrays = [
            np.asarray(array).astype(np.float64, casting="same_kind", copy=False) for array in given
        ]
        if len({array.shape[-1:] for array in arrays}) > 1 or arrays[0].shape[-1:] in ((), (0,)):
            raise ValueError(f"they are {', '.join(str(array.shape) for array in arrays)}")
        if mask is not None:
            hidden = np.asarray(mask).astype(bool, casting="safe")
            arrays = [np.where(hidden, 0.0, array) for array in arrays]
        arrays = [array.copy() if array.size <= copied else array for array in arrays]
        return np.broadcast_arrays(*arrays)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Give numbers shaped (..., bins), and a boolean mask, that broadcast: {error}"
        ) from None


def _checked(which: int, letter: str, w: Array, v: Array) -> tuple[Array, Array, ContentSummary]:
    """One histogram's contents w and variances v, checked and without floors."""
    summary = summarise(w)
    if not np.isfinite(summary.total).all():
        _refuse(f"sumw[{which}]", NOT_FINITE, ~(np.abs(w) < 1e300), REPAIR)
    if letter == "U":
        _check_counts(w, f"sumw[{which}]", summary)
        return w, v, summary
    largest = _largest_variance(v, f"sumw2[{which}]")
    if letter == "W" and may_be_floored(summary.lowest, largest):
        floors = floored(w, v)
        if floors.any():
            w, v = np.where(floors, 0, w), np.where(floors, 0, v)
            summary = summarise(w)
    return w, v, summary


def _largest_variance(v: Array, name: str) -> float:
    """The same pass over the array refuses any variance that is negative or not finite."""
    bits = v.view(np.uint64).max(initial=0)
    if bits < INFINITY_BITS:
        return float(bits.view(np.float64))
    for what, where in (NOT_FINITE, ~np.isfinite(v)), ("negative", v < 0):
        if where.any():
            _refuse(name, what, where, REPAIR)
    return float(np.abs(v).max())  # It was a negative zero.


def _check_counts(rows: Array, name: str, summary: ContentSummary) -> None:
    cure = "Give it the letter W, and its sumw2."
    if summary.lowest < 0:
        _refuse(name, "negative", rows < 0, cure)
    # Past the first block, a fraction shows in its row's total.
    start = rows[: BLOCK // rows.shape[1] + 1, :BLOCK]
    if any(np.count_nonzero(np.rint(part) != part) for part in (start, summary.total)):
        fractions = checks.off_whole(rows)
        if fractions.any():
            _refuse(name, "not a count", fractions, cure)


def _refuse(name: str, what: str, where: Mask, cure: str) -> NoReturn:
    row, column = np.argwhere(where)[0]
    place = f"bin {column} of row {row}" if len(where) > 1 else f"bin {column}"
    raise InputError(f"{name} is {what} in {place}. {cure}")
