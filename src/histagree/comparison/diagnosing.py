"""What a reader should know once a test has run, such as that another reading would agree."""

from __future__ import annotations

import numpy as np

from histagree.comparison.options import Options
from histagree.comparison.preparation import Prepared
from histagree.comparison.result import Comparison
from histagree.messages import option
from histagree.records.diagnostic import Diagnostic, completed
from histagree.stats import kernels, tails
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Mask, Samples

USUAL_ALPHA, CLEARLY_LARGER = 0.05, 10
"""Another reading changes the verdict if its p-value is above the one, and so many times larger."""
IMPOSSIBLE = Diagnostic(
    "impossible", "The statistic is infinite: a bin differs from a value that is held to be exact."
)


NOTHING_LEFT = "The free normalisations fit every filled bin, so nothing is left to test."


def in_words(diagnostic: Diagnostic, where: Mask, prepared: Prepared) -> Diagnostic:
    """A condition that the kernel found, with the names of the histograms and of the bins."""
    selection = prepared.aligned.selection
    words = {f"name{i}": row.bins.label for i, row in enumerate(prepared.rows)}
    if not where.ndim:
        return completed(diagnostic, words)
    words["bins"] = selection.describe(where)
    return completed(diagnostic, words, selection.indices(where))


def no_freedom(prepared: Prepared) -> Diagnostic:
    if prepared.rows[0].letter == "E":
        text = "No bin has an error or a spread to test against."
    elif prepared.sharing is not None and prepared.sharing.relation in ("identical", "overlap"):
        text = "The shared events leave no difference between the bins, so nothing is left to test."
    elif prepared.ddof:
        text = NOTHING_LEFT
    else:
        text = (
            "Only one bin is filled, so there is no shape to test. "
            "Give a scale to compare the yields."
        )
    return Diagnostic("no-degrees-of-freedom", text)


def if_by_process(samples: Samples, row: int, options: Options, pvalue: float) -> list[Diagnostic]:
    """The published tests see only a stack's sum. Say so if it differs only as a sum."""
    if options.method != "asymptotic" or not samples.processes or options.has_tolerance:
        return []
    calibrated = kernels.run(options.test, samples.row(row), "calibrated").pvalue.item()
    if not calibrated > max(USUAL_ALPHA, CLEARLY_LARGER * pvalue):
        return []
    text = (
        "The published test sees only the sum of a stack, which looks too precise where a process "
        f"of few, heavy events drew none. Allowing for that, p = {calibrated:.2g}: give "
        f"{option('method', 'calibrated')}."
    )
    return [Diagnostic("thin-component", text, severity="warning")]


def if_estimates(prepared: Prepared, outcome: Outcome, row: int) -> list[Diagnostic]:
    """Fitted values look like weighted events. Say so if they differ only as events."""
    options = prepared.aligned.options
    if prepared.weighting != "WW" or prepared.shifts is not None or prepared.clusters is not None:
        return []
    if not outcome.pvalue[row] <= USUAL_ALPHA or options.test not in ("chi2", "scan"):
        return []
    has_errors = all(histogram.sumw2 is not None for histogram in prepared.aligned.histograms)
    if options.weighting != "auto" or prepared.cross is not None or not has_errors:
        return []
    first, second = (side.bins for side in prepared.rows)
    scale = options.scale or 1
    used = (first.variances > 0) & (second.variances > 0)
    difference = (first.sumw - scale * second.sumw)[used]
    statistic = np.sum(difference**2 / (first.variances + scale**2 * second.variances)[used])
    as_estimates = float(tails.chi2_pvalue(np.asarray(statistic), len(difference)))
    as_events = (outcome.chi2 or outcome).pvalue[row]
    # Near the threshold, the two readings differ a little for any histograms.
    if not used.any() or as_estimates < max(USUAL_ALPHA, CLEARLY_LARGER * as_events):
        return []
    text = (
        "The contents were taken for weighted events. If they are values with errors, such as "
        f"fitted widths, they agree, with p = {as_estimates:.2g}: give {option('weighting', 'EE')}."
    )
    return [Diagnostic("may-be-estimates", text)]


def is_too_alike(result: Comparison) -> bool:
    """Whether a p-value next to 1 comes from a small statistic, and not from thin bins."""
    is_small = tails.chi2_pvalue(np.array(result.statistic), result.dof) > 0.999
    return bool(is_small) and result.is_uniform_near_one


def too_alike() -> Diagnostic:
    return Diagnostic(
        "too-alike",
        "The histograms are too alike to be independent samples, as the test assumed. They may "
        "share events or a random seed, and the p-value then overstates their agreement. "
        f"Give {option('shared', 'subset')}, or as {option('shared')} the cross term that paired() "
        "fills: see 'Histograms that share events' in the manual.",
    )
