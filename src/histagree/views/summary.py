"""What the summary of a comparison says. `text`, `notebook` and the web page lay it out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, SupportsInt

import numpy as np

from histagree.comparison.alignment import roles_of
from histagree.comparison.shifts import LARGE_PULL, pull_in_words
from histagree.messages import some
from histagree.records.axis import describe_bin
from histagree.records.details import CLUSTERED, BaselineFacts, Crosscheck
from histagree.records.diagnostic import Diagnostic
from histagree.records.size import Size
from histagree.stats import tails
from histagree.views import findings
from histagree.views.numbers import (
    counted,
    percent,
    pvalue_cell,
    pvalue_in_full,
    pvalue_relation,
    upper_limit,
    with_zeros,
)

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

TEST_NAMES = {
    "chi2": "chi-square",
    "lr": "likelihood ratio",
    "ks": "Kolmogorov-Smirnov",
    "ad": "Anderson-Darling",
    "scan": "scan of every scale",
    "bump": "search for a bump",
    "saturated": "likelihood ratio to the saturated model, after the fit",
    "lost-bins": "test of the bins that only one side has",
}
SYMBOLS = {"chi2": "X2", "lr": "G2", "ks": "D", "ad": "A2", "saturated": "q"}
"""Of each test's statistic."""
SEARCHES = ("scan", "bump")
"""The tests that say where, and whose statistic would tell a reader nothing."""
RELATIONS = {
    "subset": "the first is a subset of the second: those that pass against those that don't",
    "superset": "the second is a subset of the first: those that pass against those that don't",
    "identical": "both hold the same events, with the same weights",
    "overlap": "allowed for by their cross term",
}
"""Each way of sharing events."""

CLEAR_PVALUE = 0.01
"""Below this, a summary takes it that there is a difference beyond the tolerance."""
ROUNDING_ERROR = 1e-12
"""A smaller statistic is written as 0."""
MOST_ROWS = 5
"""How many findings, bins or pulls a summary lists."""
MOST_HISTOGRAMS = 8
"""Beyond so many histograms, a summary no longer lists them."""


class Table(NamedTuple):
    """Cells of text. The first column names the rows, and its heading is the table's title."""

    heading: list[str]
    rows: list[list[str]]

    def shortened(self, most: int) -> Table:
        """The first rows, under a title that says how many there are in all."""
        if len(self.rows) <= most:
            return self
        title, *columns = self.heading
        return Table([f"{title} ({most} of {len(self.rows):,})", *columns], self.rows[:most])


class Summary(NamedTuple):
    """All that is said of a comparison or a fit, from top to bottom."""

    title: str
    headline: str
    facts: Sequence[tuple[str, str]]
    tables: Sequence[Table]
    diagnostics: Sequence[Diagnostic]


def summarise(result: Comparison) -> Summary:
    tables = [
        what_stands_out(result).shortened(MOST_ROWS),
        largest_bins(result),
        _pulls(result).shortened(MOST_ROWS),
    ]
    return Summary(
        title=title(result),
        headline=headline(result),
        facts=facts(result),
        tables=[table for table in tables if table.rows],
        diagnostics=result.diagnostics,
    )


def name_of_test(test: str) -> str:
    """A test that is unknown here, as one from a later release's annotation, goes by its key."""
    return TEST_NAMES.get(test, test)


def title(result: Comparison) -> str:
    names = result.names
    if len(names) > MOST_HISTOGRAMS:
        return f"{len(names):,} histograms: {some(names)}"
    return " against ".join(names) if len(names) == 2 else ", ".join(names)


def headline(result: Comparison) -> str:
    """The p-value on which a verdict rests, and the size.

    Such as ``X2 = 20.07, dof 17, p = 0.2705, Z = 0.61; they differ by less than 3%``.
    """
    scan = result.crosschecks.get("scan")
    if scan is None:
        error = result.pvalue_error if result.toys else None
        pvalue = pvalue_in_full(result.pvalue, result.significance, error)
        text = _statistic(result.test, result.statistic, result.dof) + pvalue
    else:
        z = tails.significance(np.log([scan.pvalue])).item() if scan.pvalue else math.nan
        text = pvalue_in_full(scan.pvalue, z)
    if result.size is None:
        return text
    if _is_seen_but_not_measured(result, result.size):
        return f"{text}; they differ, but noise hides how much: {how_much(result.size)}"
    return f"{text}; they differ by {how_much(result.size)}{before_systematics(result)}"


def before_systematics(result: Comparison) -> str:
    """What follows a size, which would seem to contradict a large p-value if they cover it."""
    is_needed = result.pulls and result.size is not None and result.size.low > 0
    return " before systematics" if is_needed else ""


def _is_seen_but_not_measured(result: Comparison, size: Size) -> bool:
    """A test can pool bins and use their correlations. The size has the noise of every bin."""
    leading = result.crosschecks.get("scan", result)
    return size.low == 0 and leading.pvalue < CLEAR_PVALUE


def leading_test(result: Comparison) -> str:
    """The test whose p-value the `headline` gives."""
    return "scan" if "scan" in result.crosschecks else result.test


def how_much(size: Size) -> str:
    """Such as ``5.2%``, or ``less than 3%`` for a size that can't be told from 0."""
    return percent(size.value) if size.low > 0 else f"less than {upper_limit(size)}"


def _statistic(test: str, statistic: float, dof: int) -> str:
    """What stands before a p-value."""
    if test in SEARCHES:
        return ""
    shown = 0 if abs(statistic) < ROUNDING_ERROR else statistic
    return f"{SYMBOLS.get(test, test)} = {shown:.6g}, dof {dof}, "


def facts(result: Comparison) -> list[tuple[str, str]]:
    """Which test ran, why, and on what. Each fact has a label and a text."""
    return _facts_of_the_pvalue(result) + _facts_of_the_histograms(result)


def _facts_of_the_pvalue(result: Comparison) -> list[tuple[str, str]]:
    checks = result.crosschecks
    rows = [("Test", f"{name_of_test(leading_test(result))}, {_method(result)}")]
    if "scan" in checks:
        own = Crosscheck(result.statistic, result.dof, result.pvalue)
        rows.append(("Chi-square", f"{_crosscheck(result.test, own)}; not used for the verdict"))
    if result.baseline is not None:
        rows.append(("Baseline", _what_bears_out(result.baseline)))
    if result.is_off_the_table:
        rows.append(("", "thin bins make p differ from that of a chi-square with this dof"))
    if not result.valid:
        rows.append(("Valid", "no: the method's conditions fail, as the diagnostics say"))
    if not result.valid and "calibrated" in checks:
        relation = pvalue_relation(checks["calibrated"].pvalue)
        rows.append(("Calibrated", f"p {relation}, by the calibrated method"))
    odd_ones = result.odd_ones
    if odd_ones is not None:
        rows.append(("Odd ones", _odd_ones(odd_ones)))
    return rows


def _facts_of_the_histograms(result: Comparison) -> list[tuple[str, str]]:
    checks = result.crosschecks
    rows = [("Weighting", _weighting(result)), ("Tested", _tested(result))]
    if result.size is not None:
        rows.append(("Size", _size(result, result.size)))
    # Beside bins that are beyond the tolerance, a small size would only confuse.
    if result.has_tolerance and not result.windows and result.pvalue > CLEAR_PVALUE:
        rows.append(("", within_tolerance(result)))
    if result.sharing is not None:
        rows.append(("Shared events", RELATIONS[result.sharing.relation]))
    if "shape" in checks and checks["shape"].dof > 0:
        aside = "; a chi-square, not used for the verdict" if "scan" in checks else ""
        rows.append(("Shape", _crosscheck(result.test, checks["shape"]) + aside))
    if "normalisation" in checks:
        rows.append(("Normalisation", _crosscheck("chi2", checks["normalisation"])))
    if result.ratio is not None:
        rows.append(("Totals", _totals(result)))
    return rows


def _what_bears_out(baseline: BaselineFacts) -> str:
    return (
        f"learnt from {counted(baseline.runs, 'run')}; good runs bear out p down to "
        f"{baseline.borne_out_to:.2g}, and a smaller one is extrapolated"
    )


def _method(result: Comparison) -> str:
    if result.method == "toys":
        return f"{result.toys:,} toys"
    is_extended = result.has_tolerance or result.sides[0].holds == CLUSTERED
    if result.method == "asymptotic" and result.sharing is None and not is_extended:
        return "asymptotic (as published)"
    return result.method


def _crosscheck(test: str, check: Crosscheck) -> str:
    return f"{_statistic(test, check.statistic, check.dof)}p {pvalue_relation(check.pvalue)}"


def _odd_ones(pvalues: Mapping[str, float | None]) -> str:
    names = [
        name if pvalue is None else f"{name} (adjusted p {pvalue_cell(pvalue)})"
        for name, pvalue in pvalues.items()
    ]
    return some(names) or "none differs from the others together"


def _weighting(result: Comparison) -> str:
    """The letters, and what each histogram holds that earned it its letter."""
    holds = [side.holds for side in result.sides]
    are_many = len(holds) > MOST_HISTOGRAMS
    letters = "".join(sorted(set(result.weighting))) if are_many else result.weighting
    if len(set(holds)) == 1:
        reason = f"{'both' if len(holds) == 2 else 'all'} hold {holds[0]}"
    elif are_many:
        reason = some([f"{count} of {what}" for what, count in Counter(holds).most_common()])
    else:
        names = roles_of(result.side_names) if result.side_names else ("the first", "the second")
        if len(holds) > 2:
            names = tuple(result.names)
        reason = ", ".join(f"{name} holds {what}" for name, what in zip(names, holds, strict=True))
    return f"{letters}: {reason}"


def _tested(result: Comparison) -> str:
    if result.shape_only:
        parts = ["shapes only, not the totals"]
    elif not result.holds_estimates:
        parts = [f"shapes and totals, with scale {result.scale:g}"]
    elif result.scale == 1:
        parts = ["values, not normalised"]
    else:
        parts = [f"values, not normalised, with scale {result.scale:g}"]
    if result.has_tolerance:
        parts.append(f"only beyond a tolerance of {tolerance(result)}")
    if result.flow and any(axis.underflow or axis.overflow for axis in result.axes):
        parts.append("flow bins included")
    if result.blinded_bins:
        parts.append(f"{counted(result.blinded_bins, 'bin')} blinded")
    if result.pulls:
        parts.append(f"{counted(len(result.pulls), 'systematic')} included")
    return "; ".join(parts)


def _size(result: Comparison, size: Size) -> str:
    text = f"{percent(size.value)}, between {percent(size.low)} and {upper_limit(size)} at 95%"
    if _is_seen_but_not_measured(result, size):
        text = f"{how_much(size)} at 95%; the noise of single bins hides what the test sees"
    return f"{text}; from the nominal prediction" if result.pulls else text


def tolerance(result: Comparison) -> str:
    """Such as ``2%``, ``0.5`` or ``2% + 0.5``."""
    parts = [f"{100 * result.rtol:g}%"] if result.rtol else []
    return " + ".join([*parts, f"{result.atol:g}"] if result.atol else parts)


def within_tolerance(result: Comparison) -> str:
    """Whether the size is shown to lie within the tolerance, and if not, what that would take."""
    if result.is_within_tolerance:
        return f"shown to lie within {tolerance(result)}"
    factor = None if result.allowance is None else result.allowance.events_factor
    if factor is None:
        return f"not shown to lie within {tolerance(result)}, and more events may not help"
    return (
        f"too few events to tell whether it lies within {tolerance(result)}: "
        f"that needs about {float(f'{factor:.2g}'):,.10g} times as many"
    )


def _totals(result: Comparison) -> str:
    totals = [side.total for side in result.sides]
    if len(totals) > MOST_HISTOGRAMS:
        return f"from {min(totals):.6g} to {max(totals):.6g}"
    if len(totals) > 2:
        return ", ".join(f"{total:.6g}" for total in totals)
    first, second = totals
    ratio = f"ratio {result.ratio:.4g} +- {result.ratio_error:.2g} (stat.)"
    return f"{first:.6g} and {second:.6g}, {ratio}"


def best_finding(result: Comparison) -> str:
    """The scan's best description of the difference, or nothing."""
    ranked = findings.ranked(result.windows, result.trends)
    if not ranked:
        return ""
    words = findings.words(ranked[0], "+-")
    return f"{words}, after fitting the systematics" if result.pulls else words


def large_pulls(result: Comparison) -> str:
    """The note of the largest pull beyond 2σ, without a full stop, and how many more there are."""
    notes = [note.message for note in result.diagnostics if note.code == "large-pull"]
    if not notes:
        return ""
    beyond = [name for name, pull in result.pulls.items() if abs(pull) > LARGE_PULL]
    if len(beyond) == len(notes):
        name = max(beyond, key=lambda name: abs(result.pulls[name]))
        largest = pull_in_words(name, result.pulls[name])
    else:  # The pull of many nuisances may be as long by chance, so only the notes know which.
        largest = notes[0].removesuffix(".")
    return largest if len(notes) == 1 else f"{largest}, and {len(notes) - 1} more beyond 2"


def what_stands_out(result: Comparison, plus_minus: str = "+-") -> Table:
    """Every finding of the scan, with its p-value before and after looking elsewhere."""
    title = "What stands out after systematics" if result.pulls else "What stands out"
    rows = [
        [
            findings.words(finding, plus_minus),
            pvalue_cell(finding.local_pvalue),
            pvalue_cell(finding.pvalue),
        ]
        for finding in findings.ranked(result.windows, result.trends)
    ]
    return Table([title, "local p", "global p"], rows)


def largest_bins(result: Comparison) -> Table:
    """The bins that contribute most to the statistic, by their places on the axes."""
    contributions = result.contributions
    sizes = np.nan_to_num(contributions, nan=0.0).ravel()
    largest = np.argpartition(-sizes, min(MOST_ROWS, sizes.size) - 1)[:MOST_ROWS]
    largest = largest[sizes[largest] > 1e-12]
    rows = []
    for flat_index in sorted(largest, key=lambda i: (-sizes[i], i)):
        index = np.unravel_index(flat_index, contributions.shape)
        # Of more than two histograms, each has a residual in this bin.
        residuals = np.atleast_1d(result.residuals[..., *index])
        worst = int(np.nan_to_num(np.abs(residuals)).argmax())
        residual = f"{residuals[worst]:+.2f}"
        if len(residuals) > 1:
            residual += f" ({result.names[worst]})"
        rows.append([bin_at(result, index), residual, with_zeros(sizes[flat_index], 3)])
    return Table(["Bins that add most", "residual", "contribution"], rows)


def largest_residual(result: Comparison) -> str:
    """Its bin and its value, or nothing if all are 0."""
    sizes = np.nan_to_num(np.abs(result.residuals))
    if not sizes.any():
        return ""
    index = np.unravel_index(sizes.argmax(), sizes.shape)
    return f"{bin_at(result, index)}: {result.residuals[index]:+.2f}"


def bin_at(result: Comparison, index: Sequence[SupportsInt]) -> str:
    """Name the bin at an index of a result's arrays, which may lack the flow bins."""
    with_flow = tuple(
        int(place) if result.flow else int(place) + axis.underflow
        for place, axis in zip(index, result.axes, strict=True)
    )
    return describe_bin(result.axes, with_flow)


def _pulls(result: Comparison) -> Table:
    pulls = sorted(result.pulls.items(), key=lambda item: -abs(item[1]))
    return Table(["Systematics", "pull"], [[name, f"{pull:+.2f}"] for name, pull in pulls])
