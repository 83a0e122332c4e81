"""What a reader should know about a comparison, beside its numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from histagree.comparison.problem import Input, Problem
from histagree.comparison.selection import Mask, Selection
from histagree.messages import option, some
from histagree.records.binned import Binned
from histagree.records.diagnostic import Diagnostic, Severity, completed
from histagree.records.sums import component_names
from histagree.stats.traces import missed_squares, missed_squares_matter

NO_ERRORS = Diagnostic("no-degrees-of-freedom", "No bin has an error or a spread to test against.")
IMPOSSIBLE = Diagnostic(
    "impossible", "The statistic is infinite: a bin differs from a value that is held to be exact."
)


def too_alike() -> Diagnostic:
    return Diagnostic(
        "too-alike",
        "The histograms are too alike to be independent samples, as the test assumed. They may "
        "share events or a random seed, and the p-value then overstates their agreement. "
        f"Give {option('shared', 'subset')}, or as {option('shared')} the cross term that paired() "
        "fills: see 'Histograms that share events' in the manual.",
    )


def no_freedom(problem: Problem) -> Diagnostic:
    text = (
        "Only one bin is filled, so there is no shape to test. Give a scale to compare the yields."
    )
    if problem.sharing is not None and problem.sharing.relation in ("identical", "overlap"):
        text = "The shared events leave no difference between the bins, so nothing is left to test."
    elif problem.ddof:
        text = "The free normalisations fit every filled bin, so nothing is left to test."
    return Diagnostic(NO_ERRORS.code, text)


def add_of_inputs(problem: Problem) -> None:
    """Add what can be said before any test is run."""
    found, inputs, options = problem.diagnostics, problem.inputs, problem.options
    selection, estimates = problem.selection, "E" in problem.weighting
    if len(inputs) == 2 and not estimates and problem.cross is None:
        first, second = inputs
        found += _thin_components(first, second, problem) + _thin_components(second, first, problem)
    for one in inputs:
        for note in one.histogram.notes:
            found.append(completed(note, {"name": one.label}))
        if one.lowest < 0 and not estimates:
            text = f"{one.label} is negative in {{bins}}."
            found.append(in_bins("negative-bin", text, one.sumw < 0, selection))
    if (
        estimates
        and options.weighting == "auto"
        and all(h.kind == "events" for h in problem.histograms)
    ):
        text = (
            "A total is not clearly positive, so no shape can be formed. "
            "The contents were compared as estimates with errors, without normalising them. "
            f"If they are events, give a scale, or {option('weighting', 'W' * len(inputs))}."
        )
        found.append(Diagnostic("taken-as-estimates", text))
    if not all(selection.geometry.ordered):
        found += _disjoint_labels(inputs, selection)
    if not options.flow and options.range is None:
        labels = [one.label for one in inputs if _has_flow(one.histogram, selection)]
        if labels:
            whose = " and ".join(labels) if len(labels) < 3 else some(labels)
            text = f"The flow bins of {whose} are filled, but were left out."
            found.append(
                Diagnostic("flow-left-out", f"{text} {option('flow', True)} tests them too.")
            )


def of_repeats(parts: Sequence[Binned]) -> list[Diagnostic]:
    seen = Counter((part.name, part.sumw.sum()) for part in parts if part.name and part.sumw.any())
    return [
        Diagnostic("repeated-component", f"{name} is in one sum {count} times, with one total.")
        for (name, _), count in seen.items()
        if count > 1
    ]


def of_saturation(one: Input, ceiling: float, selection: Selection) -> list[Diagnostic]:
    if not np.count_nonzero(full := np.abs(one.sumw) == ceiling):
        return []
    text = (
        f"{one.label} has reached {ceiling:,}, where its type stops counting, in {{bins}}. "
        "Fill a histogram of doubles, such as a TH1D."
    )
    return [in_bins("saturated", text, full, selection, "invalid")]


def of_exact_bins(whole: Input, pieces: Sequence[Input], selection: Selection) -> list[Diagnostic]:
    """Filled bins without a variance, in a histogram that is not exact throughout."""
    suspects = [one for one in pieces or [whole] if whole.total2 and not one.least_variance]
    exact = {one: (one.sumw2 == 0) & (one.sumw != 0) for one in suspects}
    exact = {one: where for one, where in exact.items() if where.any()}
    if not exact:
        return []
    names = ", ".join(one.histogram.name.rpartition("/")[2] or "a component" for one in exact)
    text = f"Contents of {names if pieces else whole.label} count as exact, having no variance,"
    anywhere = np.any(list(exact.values()), axis=0)
    return [in_bins("no-variance", f"{text} in {{bins}}.", anywhere, selection)]


def of_kernel(diagnostic: Diagnostic, where: Mask, problem: Problem) -> Diagnostic:
    """A condition that the kernel found, with the names of the histograms and of the bins."""
    words = {f"name{i}": one.label for i, one in enumerate(problem.inputs)}
    if not where.ndim:
        return completed(diagnostic, words)
    words["bins"] = problem.selection.describe(where)
    return completed(diagnostic, words, problem.selection.indices(where))


def in_bins(
    code: str, text: str, where: Mask, selection: Selection, severity: Severity = "note"
) -> Diagnostic:
    words = {"bins": selection.describe(where)}
    return completed(Diagnostic(code, text, (), severity), words, selection.indices(where))


def _thin_components(whole: Input, other: Input, problem: Problem) -> list[Diagnostic]:
    if len(whole.components) == 1 or not (whole.total > 0 and other.total > 0):
        return []
    selection, cut = problem.selection, problem.selection.cut
    sumw = whole.sumw * whole.unit
    # The variance of the difference, on the scale of the sum.
    weight = other.total2 / other.total * whole.total / other.total
    variance = whole.variances * whole.unit**2 + weight * np.abs(sumw)
    missed = {
        name: missed_squares(cut(part.sumw), cut(part.sumw2), variance, selection.geometry)
        for name, part in zip(component_names(whole.components), whole.components, strict=True)
        if part.sumw2 is not None and not cut(part.sumw).all()
    }
    if not missed or not missed_squares_matter(
        total := np.sum(list(missed.values()), axis=0), int(np.count_nonzero(sumw))
    ):
        return []
    worst = max(missed, key=lambda name: missed[name].sum())
    text = (
        f"In {whole.role}, {worst} has few and heavy events, and none in {{bins}}. The sum looks "
        f"more precise there than it is, so the p-value may be too small. Merge bins with "
        f"{option('rebin')}, or simulate more of it."
    )
    return [
        in_bins("thin-component", text, missed[worst] > 0.1 * total.max(), selection, "invalid")
    ]


def _disjoint_labels(inputs: Sequence[Input], selection: Selection) -> list[Diagnostic]:
    """As when data and simulation still have their axis of processes."""
    found = []
    for dimension, axis in enumerate(selection.axes):
        if axis.ordered:
            continue
        others = tuple(i for i in range(len(selection.axes)) if i != dimension)
        filled = [one.sumw.reshape(selection.shape).any(axis=others) for one in inputs]
        if not np.all(filled, axis=0).any():
            text = (
                f"No label of the axis {axis.name or dimension} is filled in every histogram. "
                "If it tells them apart, select or sum over it first."
            )
            found.append(Diagnostic("no-common-label", text))
    return found


def _has_flow(binned: Binned, selection: Selection) -> bool:
    whole = binned.sumw if binned.entries is None else binned.entries
    if whole.ndim == 1:
        (axis,) = selection.axes
        return bool((axis.underflow and whole.item(0)) or (axis.overflow and whole.item(-1)))
    return bool(np.count_nonzero(whole) > np.count_nonzero(whole[selection.box]))
