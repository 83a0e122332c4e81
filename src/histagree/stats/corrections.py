"""P-values corrected for their number."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np

from histagree.errors import InputError

CORRECTIONS = {"holm": "Holm", "bh": "Benjamini-Hochberg", "none": "no correction"}
_SPELLINGS = {"benjamini-hochberg": "bh", "benjamini_hochberg": "bh", "fdr_bh": "bh"}

_ROUNDING = 1 + 1e-12
"""A p-value from toys is a fraction, which can equal alpha exactly."""


def known(correction: object) -> str:
    word = str(correction).lower()
    if (word := _SPELLINGS.get(word, word)) not in CORRECTIONS:
        raise InputError(
            f"correction can't be {correction!r}. "
            "Choose from 'holm', 'bh' (Benjamini-Hochberg) and 'none'."
        )
    return word


def level(alpha: object) -> float:
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def adjusted(pvalues: Sequence[float], correction: str) -> list[float]:
    """With m p-values in rising order, the i-th is multiplied by m − i + 1 (Holm) or m/i (BH)."""
    p = np.array(pvalues, dtype=np.float64)
    order, rank = np.argsort(p), np.arange(1, len(p) + 1)
    if correction == "holm":
        p[order] = np.maximum.accumulate(p[order] * rank[::-1])
    elif correction == "bh":
        p[order] = np.minimum.accumulate((p[order] * len(p) / rank)[::-1])[::-1]
    return list(np.minimum(p, 1).tolist())


def rejects(adjusted_pvalue: float, alpha: float) -> bool:
    return adjusted_pvalue <= alpha * _ROUNDING


def toys_needed(tests: int, alpha: float, correction: str) -> int:
    """The fewest with which one pair can fail alone, since n toys give no p below 1/(n + 1)."""
    return math.ceil((1 if correction == "none" else tests) / (alpha * _ROUNDING)) - 1
