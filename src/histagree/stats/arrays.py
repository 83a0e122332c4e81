"""The tests as functions of plain arrays: checking, broadcasting and the result."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from histagree.stats import registry, tails
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Geometry, Samples


@dataclass(frozen=True, eq=False)
class Result:
    statistic: Any
    dof: Any
    pvalue: Any
    _outcome: Outcome = field(repr=False)

    def _shaped(self, values: NDArray[Any]) -> Any:
        return values.reshape(np.shape(self.pvalue) + values.shape[1:])[()]

    @cached_property
    def residuals(self) -> Any:
        return self._shaped(self._outcome.residuals())

    @cached_property
    def significance(self) -> Any:
        return self._shaped(tails.significance(self._outcome.log_pvalue()))


def chi2_test(
    sumw: Sequence[ArrayLike],
    sumw2: Sequence[ArrayLike | None] | None = None,
    *,
    weighting: str,
    method: registry.Method = "asymptotic",
) -> Result:
    sumw2 = sumw2 or sumw
    given = [*sumw, *(w if u == "U" else v for w, v, u in zip(sumw, sumw2, weighting, strict=True))]
    arrays = np.broadcast_arrays(*(np.asarray(a, np.float64) for a in given))
    *lead, bins = arrays[0].shape
    rows = tuple(a.reshape(math.prod(lead), bins) for a in arrays)
    samples = Samples(rows[: len(sumw)], rows[len(sumw) :], weighting, Geometry((bins,), (True,)))
    o = registry.TESTS["chi2"](samples, method, None)
    return Result(*(a.reshape(lead)[()] for a in (o.statistic, o.dof, o.pvalue)), o)
