"""The tests as functions of plain arrays, which broadcast over leading axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.errors import InputError
from histagree.stats import checks, tails
from histagree.stats.asymptotic.pair import AsymptoticPair
from histagree.stats.outcome import Outcome, valid_rows
from histagree.stats.samples import Samples
from histagree.stats.statistics import chi2
from histagree.stats.toys import Method, Progress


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
    _samples: Samples = field(repr=False)
    _borrowed: bool = field(repr=False)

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
        if self._borrowed and not _still_holds(self._outcome, self._samples):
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
    options = weighting, method, scale, mask, shape, ordered, ddof, progress
    return tested(chi2.run, sumw, sumw2, *options)


def tested(
    run: Callable[[Samples, Method, Progress | None], Outcome],
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None,
    weighting: str,
    method: Method,
    scale: ArrayLike | None,
    mask: ArrayLike | None,
    shape: Sequence[int] | None,
    ordered: bool | Sequence[bool],
    ddof: int,
    progress: Progress | None,
) -> Result:
    """Check the arguments of `chi2_test`, and `run` any test on them."""
    checks.method(method)
    letters = checks.letters(weighting)
    # The paper's test of a pair is so quick that a copy of large arrays would double its time.
    quick = run is chi2.run and method == "asymptotic" and len(letters) == 2 and letters != "EE"
    samples, leading = checks.samples(sumw, sumw2, letters, mask, copy_all=not quick)
    samples.geometry = checks.geometry(samples.sumw[0].shape[1], shape, ordered)
    samples.scale = checks.scales(scale, leading, len(sumw))
    samples.ddof = checks.ddof(ddof)
    outcome = run(samples, method, progress)
    columns = outcome.statistic, outcome.dof, outcome.pvalue
    statistic, dof, pvalue = (column.reshape(leading)[()].copy() for column in columns)
    borrowed = quick and samples.sumw[0].size > checks.COPIED
    return Result(statistic, dof, pvalue, outcome, samples, borrowed)


def _still_holds(outcome: Outcome, samples: Samples) -> bool:
    """Whether arrays that were not copied still give the same test, bin for bin."""
    before, now = cast(AsymptoticPair, outcome), AsymptoticPair(replace(samples))
    fields = "statistic", "scale", "dof", "fingerprint"
    return all(np.allclose(getattr(before, f), getattr(now, f), 1e-12, 0, True) for f in fields)
