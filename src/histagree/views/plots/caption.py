"""What a plot says of its test, in the words and digits of a paper."""

from __future__ import annotations

import math

from histagree.comparison.result import Comparison
from histagree.views import summary
from histagree.views.display import Display
from histagree.views.plots.lettering import drawable

OVER_DOF = {"chi2": ("χ²", r"$\chi^2$"), "lr": ("G²", "G$^2$"), "saturated": ("q", "q")}
DISTANCES = {"ks": ("KS distance",) * 2, "ad": ("A²", "A$^2$")}
"""The symbol of each statistic: in Unicode, and in mathtext for a font that lacks it."""


def caption(result: Comparison, *, stacked: bool) -> str:
    """The statistic and p-value, what was tested, and how."""
    if result.test in OVER_DOF:
        found = f"{drawable(*OVER_DOF[result.test])}/ndf = {_statistic(result)}/{result.dof}"
    elif result.test in DISTANCES:
        found = f"{drawable(*DISTANCES[result.test])} = {number(result.statistic)}"
    else:
        found = summary.name_of_test(result.test).capitalize()
    tested = "Shapes only" if result.shape_only else "Shapes and totals"
    if "E" in result.weighting:
        tested = "Not normalised"
    if result.test == "saturated":
        tested = "After the fit"
    # Only the asymptotic method takes p from the statistic and ndf, so any other must be named.
    method = f"{result.toys:,} toys" if result.toys else result.method
    lines = [f"{found}, {pvalue(result.pvalue)}", f"{tested}, {method}"]
    if scan := result.crosschecks.get("scan"):  # A report's verdict rests on this one.
        lines.insert(1, f"Scan: {pvalue(scan.pvalue)}")
    if stacked and result.scale != 1:
        how = "fitted" if result.shape_only else "given"
        lines.append(f"Stack scaled by {_powers(f'{result.scale:.4g}')} ({how})")
    if not result.valid:
        check = result.crosschecks.get("calibrated")
        better = f"calibrated {pvalue(check.pvalue)}" if check else "p is unsure"
        lines.append(f"Conditions fail: {better}")
    return "\n".join(lines)


def of_windows(display: Display, *, with_pvalue: bool = True) -> str:
    """The legend's entry for the scan's windows, with the global p-value of the worst."""
    (_, worst), *others = display.windows()
    # They are what a fit of the systematics leaves, while the stack is drawn before that fit.
    fitted = display.result is not None and bool(display.result.pulls)
    if display.result is not None and "scan" in display.result.crosschecks:
        with_pvalue = False  # The caption has the scan's, on which the verdict rests.
    name = ("Post-fit window" if fitted else "Window") + "s" * bool(others)
    return f"{name}, {pvalue(worst)}" if with_pvalue else name


def pvalue(value: float) -> str:
    if value < 1e-300:
        return "p < 10$^{-300}$"
    return "p > 0.99" if value >= 0.995 else f"p = {number(value)}"


def number(value: float) -> str:
    """Two significant digits, or a whole number of up to five."""
    if math.isinf(value):
        return r"$\infty$"
    if 9.95 <= abs(value) < 1e5:
        return f"{value:.0f}"
    return _powers(f"{value:.1e}" if 0 < abs(value) < 1e-3 else f"{value:#.2g}")


def _statistic(result: Comparison) -> str:
    return f"{result.statistic:.1f}" if result.statistic < 100 else number(result.statistic)


def _powers(numeral: str) -> str:
    mantissa, _, exponent = numeral.partition("e")
    return rf"{mantissa}$\times$10$^{{{int(exponent)}}}$" if exponent else numeral
