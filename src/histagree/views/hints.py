"""Explanations in words: in full, and the best of them for the entries of a report that differ."""

from __future__ import annotations

from contextlib import suppress
from itertools import islice
from typing import TYPE_CHECKING

from histagree.comparison.explanations import REJECTED, Explanation, Explanations
from histagree.errors import InputError
from histagree.messages import printable, some
from histagree.views import numbers

if TYPE_CHECKING:
    from histagree.batch.report import Report
    from histagree.comparison.result import Comparison

AGREE = 0.05
"""Above this p-value there is nothing to explain."""
MOST_LINES = 5
MOST_ENTRIES = 20
"""Of a report's entries that differ, only so many are explained: the worst."""
MOST_BINS = 5_000
"""Nor is one with more bins."""
MOST_WORK = 2_000_000
"""Nor one with more bins times the square of its systematics, as each of those is tried."""
LABEL = "A hint, found after looking"
CAVEAT = "These are hints, found after looking at the data. Their p-values don't allow for that."


def change(explanation: Explanation) -> str:
    """Such as ``top × 1.15 ± 0.02``."""
    name, kind = printable(explanation.name), explanation.kind
    value, error = numbers.change_with_error(explanation.value, explanation.error)
    size = f"{value.lstrip('+-')} ± {error}"
    if kind == "process":
        return f"{name} × {size}"
    if kind == "systematic":
        return f"{name} at {value} ± {error} sigma"
    if kind == "shift":
        return f"{name} shifted by {value} ± {error}"
    if kind == "stretch":
        return f"{name} stretched × {size}"
    return f"{name} smeared by {size}" + (" less" if explanation.value < 0 else "")


def sentence(explanation: Explanation) -> str:
    verb = "would explain it" if explanation.explains else "would not explain it"
    if not explanation.explains and explanation.pvalue >= REJECTED:
        verb = "would change little"
    return f"{change(explanation)} {verb} ({_pvalue(explanation.pvalue)})"


def _pvalue(pvalue: float) -> str:
    relation = numbers.pvalue_relation(pvalue)
    return f"p = {numbers.two_digits(pvalue)}" if relation.startswith("=") else f"p {relation}"


def lines(explanations: Explanations) -> list[str]:
    """A conclusion, and under it the best few."""
    if not explanations:
        return ["None can be tried: there are no processes, systematics or ordered axes to change."]
    best = explanations.best
    others = [explanation for explanation in explanations if explanation not in best]
    shown = [*best, *others][: max(MOST_LINES, len(best))]
    sentences = [f"  {sentence(explanation)}" for explanation in shown]
    if explanations.pvalue > AGREE:
        opening = (
            f"The histograms agree ({_pvalue(explanations.pvalue)}): nothing needs explaining."
        )
        return [opening, *_what_would_be_left(shown), CAVEAT]
    tried = numbers.counted(len(explanations), "change")
    if not best:
        opening = f"Of {tried} tried, none explains it alone. The nearest:"
    elif len(best) > 1:
        opening = (
            f"Several changes do equally well: the data can't tell the first {len(best)} apart."
        )
    else:
        opening = f"Of {tried} tried, one does best:"
    return [opening, *sentences, *_common_factor(explanations), CAVEAT]


def _what_would_be_left(shown: list[Explanation]) -> list[str]:
    return [f"  {change(tried)} would give {_pvalue(tried.pvalue)}" for tried in shown]


def _common_factor(explanations: Explanations) -> list[str]:
    if explanations.common_factor is None:
        return []
    return [f"The shapes agree, so all processes × {explanations.common_factor:.3g} would do too."]


def briefly(explanations: Explanations) -> str:
    """The best in a line or two."""
    best = explanations.best
    if best:
        text = sentence(best[0])
        if len(best) > 1:
            rivals = [change(explanation) for explanation in best[1:]]
            text += f", and equally well {some(rivals, 2)}"
    else:
        nearest = explanations[0]
        text = f"none explains it alone; nearest is {change(nearest)} ({_pvalue(nearest.pvalue)})"
    return " ".join([f"{text}.", *_common_factor(explanations)])


def of_report(report: Report) -> dict[str, str]:
    """`briefly`, for each of the worst entries that differ and can be explained."""
    candidates = (
        name
        for name, entry in report.items()
        if entry.status == "differs" and entry.comparison and _is_worth_trying(entry.comparison)
    )
    names = list(islice(candidates, MOST_ENTRIES))
    if not names:
        return {}
    from histagree.comparison.explaining import explain  # It imports SciPy's interpolation.

    hints = {}
    for entry, sides, _ in report.with_contents(names):
        assert entry.comparison is not None
        with suppress(InputError):
            explanations = explain(entry.comparison, sides.get("both"))
            if explanations:
                hints[entry.name] = briefly(explanations)
    return hints


def _is_worth_trying(result: Comparison) -> bool:
    bins = result.residuals.size
    is_small = bins <= MOST_BINS and bins * len(result.pulls) ** 2 <= MOST_WORK
    is_plain_pair = result.sharing is None and result.baseline is None
    return is_small and is_plain_pair and not result.holds_estimates


def in_ascii(text: str) -> str:
    """For a terminal."""
    return text.replace(" × ", " x ").replace(" ± ", " +- ")
