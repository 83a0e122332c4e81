"""What a scan found, in a physicist's words. Ours are ASCII; a label is the user's own text."""

from __future__ import annotations

import math
from collections.abc import Iterable

from histagree.records.window import OVERALL, Trend, Window

FEW = 100
"""Below so many events, the numbers say more than their ratio."""


def findings(windows: Iterable[Window], trends: Iterable[Trend] = ()) -> list[Window | Trend]:
    """Both kinds together: the one that describes the difference best, and then the worst first."""
    kinds: list[list[Window | Trend]] = [[*trends], [*windows]]
    if not any(kinds):
        return []
    best = min((some[0] for some in kinds if some), key=lambda one: one.local_pvalue)
    rest = [one for some in kinds for one in some if one is not best]
    return [best, *sorted(rest, key=lambda one: (one.pvalue, one.local_pvalue))]


def words(found: Window | Trend, plus_minus: str = "+/-") -> str:
    """A phrase such as ``12% high from 300 to 450``, without a capital or a full stop."""
    return _of_window(found) if isinstance(found, Window) else _of_trend(found, plus_minus)


def _of_window(window: Window) -> str:
    observed, expected, place = window.observed, window.expected, window.place
    if window.holds == "estimates":
        seen, wanted = _apart(observed, expected)
        within = "" if place == OVERALL else f" {place}"
        mean = " on average" if any(high - low > 1 for low, high in window.box) else ""
        return f"{seen}{mean}{within}, where {wanted} was expected"
    few = window.holds == "counts" and observed < FEW
    if expected > 0 and 0.1 < observed / expected < 10 and not few:
        ratio = observed / expected
        if ratio >= 2:
            return f"{ratio:.1f} times too high {place}"
        return f"{_rounded(100 * abs(ratio - 1), 2)}% {'high' if ratio > 1 else 'low'} {place}"
    if window.holds == "counts":
        seen = {0: "no events", 1: "1 event"}.get(round(observed), f"{observed:.0f} events")
        wanted = f"{_rounded(expected, 2)} were" if expected else "none was"
    else:
        seen = f"a yield of {_rounded(observed, 3)}" if observed else "nothing"
        wanted = f"{_rounded(expected, 3)} was" if expected else "nothing was"
    return f"{seen} {place}, where {wanted} expected"


def _of_trend(trend: Trend, plus_minus: str) -> str:
    factor, unit = (100 / abs(trend.reference), "%") if trend.reference else (1, "")
    change, error = _with_error(trend.change * factor, trend.error * factor)
    size = f"{change}{unit} {plus_minus} {error}{unit}"
    if trend.quantity in ("slope", "curvature"):
        along = f" along {trend.along}" if trend.along else ""
        return f"the difference has a {trend.quantity} of {size}{along}"
    verb = "moved" if trend.quantity == "mean" else "changed"
    return f"the {trend.quantity}{f' of {trend.along}' if trend.along else ''} {verb} by {size}"


def _with_error(value: float, error: float) -> tuple[str, str]:
    """Both to the last digit that the error deserves: its first, or its second if that is a 1."""
    place = math.floor(math.log10(error / 1.95)) if error > 0 else -3
    if not -7 < place < 6:
        return f"{value:+.2e}", f"{error:.1e}"
    value, error, decimals = round(value, -place), round(error, -place), max(-place, 0)
    return f"{value:+.{decimals}f}", f"{error:.{decimals}f}"


def _rounded(value: float, digits: int) -> str:
    """To some significant digits, but a whole number is written out."""
    return f"{value:.0f}" if 10**digits - 0.5 <= abs(value) < 1e9 else f"{value:.{digits}g}"


def _apart(first: float, second: float) -> tuple[str, str]:
    """Both to the second digit of their difference."""
    gap = abs(first - second)
    place = math.floor(math.log10(gap)) - 1 if gap else -3
    if -8 < place < 7:
        return f"{first:.{max(-place, 0)}f}", f"{second:.{max(-place, 0)}f}"
    digits = math.floor(math.log10(max(abs(first), abs(second)))) - place + 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"
