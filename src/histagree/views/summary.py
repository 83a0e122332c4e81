"""What the summary of a comparison says. `text` and `notebook` lay it out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import SupportsInt

import numpy as np

from histagree.comparison.result import Comparison
from histagree.messages import some
from histagree.records.axis import describe_bin
from histagree.records.details import Crosscheck
from histagree.records.diagnostic import Diagnostic
from histagree.views import windows

TESTS = {
    "chi2": ("chi-square", "X2"),
    "lr": ("likelihood ratio", "G2"),
    "ks": ("Kolmogorov-Smirnov", "D"),
    "ad": ("Anderson-Darling", "A2"),
    "scan": ("scan of every scale", ""),
    "saturated": ("likelihood ratio to the saturated model, after the fit", "q"),
    "bump": ("search for a bump", ""),
}
"""The name and symbol of each test. Any other goes by its key."""

SHOWN = 5
"""How many bins, and how many pulls, a summary lists."""
MANY = 8
"""Beyond so many histograms, a summary no longer lists them."""

Table = tuple[list[str], list[list[str]]]


def parts(
    result: Comparison,
) -> tuple[str, str, list[tuple[str, str]], list[Table], Sequence[Diagnostic]]:
    """All that a summary says."""
    return title(result), headline(result), facts(result), tables(result), result.diagnostics


RELATIONS = {
    "subset": "the first is a subset of the second: those that pass against those that don't",
    "superset": "the second is a subset of the first: those that pass against those that don't",
    "identical": "both hold the same events, with the same weights",
    "overlap": "allowed for by their cross term",
}
"""Each way of sharing events, in the words of a summary."""


def names(result: Comparison) -> list[str]:
    """A different name for each histogram."""
    return result.names


def title(result: Comparison) -> str:
    first, *others = names(result)
    if len(others) >= MANY:
        return f"{len(others) + 1:,} histograms: {some([first, *others])}"
    return f"{first} against {others[0]}" if len(others) == 1 else ", ".join([first, *others])


def headline(result: Comparison) -> str:
    error = f" +- {result.pvalue_error:.2g}" if result.toys else ""
    z = f", Z = {result.significance:.2f}" if math.isfinite(result.significance) else ""
    check = Crosscheck(result.statistic, result.dof, result.pvalue)
    return f"{_numbers(result.test, check, result.significance)}{error}{z}"


def pvalue(value: float, significance: float = math.nan) -> str:
    """A p-value with its sign of equality, which one that underflowed doesn't get."""
    return "< 1e-300" if value < 1e-300 and significance != math.inf else f"= {value:#.4g}"


def facts(result: Comparison) -> list[tuple[str, str]]:
    """Which test ran, why, and on what."""
    published = "asymptotic" + " (as published)" * (result.sharing is None)
    method = {"asymptotic": published, "toys": f"{result.toys:,} toys"}
    test = TESTS.get(result.test, (result.test,))[0]
    rows = [("Test", f"{test}, {method.get(result.method, result.method)}")]
    if result.is_off_the_table:
        rows.append(("", "thin bins make p differ from that of a chi-square with this dof"))
    checks = result.crosschecks
    if not result.valid:
        rows.append(("Valid", "no: the method's conditions fail, as the diagnostics say"))
        if "calibrated" in checks:
            rows.append(
                ("Calibrated", f"p {pvalue(checks['calibrated'].pvalue)}, by the calibrated method")
            )
    if "scan" in checks:
        rows.append(("Scan", f"p {pvalue(checks['scan'].pvalue)}, on which the verdict rests"))
    if (odd := result.odd_ones) is not None:
        rows.append(("Odd ones", _odd_ones(odd)))
    letters = (
        result.weighting if len(result.sides) <= MANY else "".join(sorted(set(result.weighting)))
    )
    rows += [("Weighting", f"{letters}: {_holdings(result)}"), ("Tested", _tested(result))]
    if result.sharing is not None:
        rows.append(("Shared events", RELATIONS[result.sharing.relation]))
    if "shape" in checks and checks["shape"].dof > 0:
        rows.append(("Shape", _numbers(result.test, checks["shape"])))
    if "normalisation" in checks:
        rows.append(("Normalisation", _numbers("chi2", checks["normalisation"])))
    if result.ratio is not None:
        rows.append(("Totals", _totals(result)))
    return rows


def bin_at(result: Comparison, index: Sequence[SupportsInt]) -> str:
    """Name the bin at an index of a result's arrays, which may lack the flow bins."""
    shifts = [0 if result.flow else axis.underflow for axis in result.axes]
    return describe_bin(result.axes, tuple(int(i) + n for i, n in zip(index, shifts, strict=True)))


def largest_bins(result: Comparison) -> Table:
    """The bins that contribute most, by their axis values."""
    contributions, residuals = result.contributions, result.residuals
    size = np.nan_to_num(contributions, nan=0.0).ravel()
    top = np.argpartition(-size, min(SHOWN, size.size) - 1)[:SHOWN]
    rows = []
    for flat in sorted(top[size[top] > 1e-12], key=lambda i: (-size[i], i)):
        index = np.unravel_index(flat, contributions.shape)
        here = np.atleast_1d(residuals[..., *index])
        worst = int(np.nan_to_num(np.abs(here)).argmax())
        whose = f" ({names(result)[worst]})" if len(here) > 1 else ""
        residual, part = f"{here[worst]:+.2f}{whose}", f"{contributions[index]:#.3g}".rstrip(".")
        rows.append([bin_at(result, index), residual, part])
    return ["Bins that add most", "residual", "contribution"], rows


def largest_pulls(result: Comparison) -> Table:
    pulls = sorted(result.pulls.items(), key=lambda item: -abs(item[1]))
    heading = "Systematics" if len(pulls) <= SHOWN else f"Systematics ({SHOWN} of {len(pulls)})"
    return [heading, "pull"], [[name, f"{pull:+.2f}"] for name, pull in pulls[:SHOWN]]


def findings(result: Comparison, plus_minus: str = "+-") -> list[str]:
    """What stands out in a scan, with the best description first."""
    after = ", after fitting the systematics" * bool(result.pulls)
    found = windows.findings(result.windows, result.trends)
    return [windows.words(one, plus_minus) + after for one in found]


def what_stands_out(result: Comparison) -> Table:
    found = windows.findings(result.windows, result.trends)
    heading = (
        "What stands out"
        + " after systematics" * bool(result.pulls)
        + f" ({SHOWN} of {len(found)})" * (len(found) > SHOWN)
    )
    return [heading, "local p", "global p"], [
        [windows.words(one, "+-"), short_pvalue(one.local_pvalue), short_pvalue(one.pvalue)]
        for one in found[:SHOWN]
    ]


def short_pvalue(value: float) -> str:
    """A p-value as the cell of a table."""
    return "<1e-300" if value < 1e-300 else f"{value:.1e}" if value < 1e-3 else f"{value:#.3g}"


def tables(result: Comparison) -> list[Table]:
    every = what_stands_out(result), largest_bins(result), largest_pulls(result)
    return [table for table in every if table[1]]


def _odd_ones(odd: dict[str, float | None]) -> str:
    told = [
        name if p is None else f"{name} (adjusted p {short_pvalue(p)})" for name, p in odd.items()
    ]
    return some(told) or "none differs from the others together"


def _numbers(test: str, check: Crosscheck, significance: float = math.nan) -> str:
    symbol = TESTS.get(test, (test, test))[1]
    statistic = symbol and f"{symbol} = {check.statistic:.6g}, dof {check.dof}, "
    return f"{statistic}p {pvalue(check.pvalue, significance)}"


def _holdings(result: Comparison) -> str:
    holds = [side.holds for side in result.sides]
    if len(set(holds)) == 1:
        return f"{'both' if len(holds) == 2 else 'all'} hold {holds[0]}"
    if len(holds) > MANY:
        return some([f"{n} of {what}" for what, n in Counter(holds).most_common()])
    who = ["the first", "the second"] if len(holds) == 2 else names(result)
    return ", ".join(f"{name} holds {what}" for name, what in zip(who, holds, strict=True))


def _tested(result: Comparison) -> str:
    if result.shape_only:
        text = "shapes only, not the totals"
    elif "E" in result.weighting:
        text = "values, not normalised" + f", with scale {result.scale:g}" * (result.scale != 1)
    else:
        text = f"shapes and totals, with scale {result.scale:g}"
    if result.flow and any(axis.underflow or axis.overflow for axis in result.axes):
        text += "; flow bins included"
    if count := result.blinded_bins:
        text += f"; {count:,} bin{'s' * (count > 1)} blinded"
    if count := len(result.pulls):
        text += f"; {count} systematic{'s' * (count > 1)} included"
    return text


def _totals(result: Comparison) -> str:
    totals = [f"{side.total:.6g}" for side in result.sides]
    if len(totals) > MANY:
        low, high = (f(side.total for side in result.sides) for f in (min, max))
        return f"from {low:.6g} to {high:.6g}"
    if len(totals) > 2:
        return ", ".join(totals)
    return f"{' and '.join(totals)}, ratio {result.ratio:.4g} +- {result.ratio_error:.2g} (stat.)"
