"""What a scan found, in a physicist's words. Ours are ASCII; a label is the user's own text."""

from __future__ import annotations

from collections.abc import Sequence

from histagree.records.window import OVERALL, Trend, Window
from histagree.views import numbers

FEW_EVENTS = 100
"""Below so many events, the numbers say more than their ratio."""

Finding = Window | Trend


def ranked(windows: Sequence[Window], trends: Sequence[Trend] = ()) -> list[Finding]:
    """Both kinds in one list: the best description of the difference, and then the worst first.

    Each kind comes with its worst first. Of those two, the smaller local p-value describes best.
    """
    leaders: list[Finding] = [*trends[:1], *windows[:1]]
    if not leaders:
        return []
    if len(windows) == 1 and windows[0].local_pvalue == 0:
        leaders.reverse()  # It wins a tie at 0: so strong a trend would leave further windows.
    best = min(leaders, key=lambda finding: finding.local_pvalue)
    if trends and trends[0].beyond and trends[0].quantity != "yield":
        # Against a baseline, a trend has only a global p-value. A step in one place moves it too.
        is_local = len(windows) == 1 and windows[0].pvalue < trends[0].pvalue
        best = windows[0] if is_local else trends[0]
    every: list[Finding] = [*trends, *windows]
    others = [finding for finding in every if finding is not best]
    return [best, *sorted(others, key=lambda finding: (finding.pvalue, finding.local_pvalue))]


def words(finding: Finding, plus_minus: str = "+/-") -> str:
    """A phrase such as ``12% high from 300 to 450``, without a capital or a full stop."""
    if isinstance(finding, Trend):
        return _trend(finding, plus_minus) if finding.beyond is None else _excursion(finding)
    if finding.dead:
        return f"dead {finding.place}"
    if finding.holds == "estimates":
        return _window_of_estimates(finding)
    return _window_of_events(finding)


def _window_of_estimates(window: Window) -> str:
    observed, expected = numbers.told_apart(window.observed, window.expected)
    if any(high - low > 1 for low, high in window.box):
        observed += " on average"
    if window.place != OVERALL:
        observed += f" {window.place}"
    return f"{observed}, where {expected} was expected"


def _window_of_events(window: Window) -> str:
    observed, expected = window.observed, window.expected
    are_few = window.holds == "counts" and observed < FEW_EVENTS
    if expected > 0 and window.change is not None and -0.9 < window.change < 9 and not are_few:
        return f"{_ratio(1 + window.change)} {window.place}"
    if window.holds == "counts":
        seen = {0: "no events", 1: "1 event"}.get(round(observed), f"{observed:.0f} events")
        wanted = f"{numbers.rounded(expected, 2)} were" if expected else "none was"
    else:
        seen = f"a yield of {numbers.rounded(observed, 3)}" if observed else "nothing"
        wanted = f"{numbers.rounded(expected, 3)} was" if expected else "nothing was"
    return f"{seen} {window.place}, where {wanted} expected"


def _ratio(ratio: float) -> str:
    if ratio >= 2:
        return f"{ratio:.1f} times too high"
    percent = numbers.rounded(100 * abs(ratio - 1), 2)
    return f"{percent}% high" if ratio > 1 else f"{percent}% low"


def _excursion(trend: Trend) -> str:
    subject: str = trend.quantity
    if trend.along and trend.quantity in ("mean", "width"):
        subject += f" of {trend.along}"
    times = numbers.rounded(trend.beyond or 0, 2)
    words = f"the {subject} is {times} times further out than good runs go"
    if trend.quantity == "shape":
        return words
    return f"{words}, on the {'high' if trend.change > 0 else 'low'} side"


def _trend(trend: Trend, plus_minus: str) -> str:
    factor, unit = (100 / abs(trend.reference), "%") if trend.reference else (1, "")
    change, error = numbers.change_with_error(trend.change * factor, trend.error * factor)
    size = f"{change}{unit} {plus_minus} {error}{unit}"
    if trend.quantity in ("slope", "curvature"):
        along = f" along {trend.along}" if trend.along else ""
        return f"the difference has a {trend.quantity} of {size}{along}"
    subject = f"{trend.quantity} of {trend.along}" if trend.along else trend.quantity
    verb = "moved" if trend.quantity == "mean" else "changed"
    return f"the {subject} {verb} by {size}"
