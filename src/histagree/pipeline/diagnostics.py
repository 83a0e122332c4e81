"""What a reader should know about a comparison, beside its numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from histagree.binned import Binned
from histagree.diagnostic import Severity, completed
from histagree.pipeline.contents import Contents
from histagree.pipeline.lineup import Lineup
from histagree.pipeline.options import Options
from histagree.pipeline.selection import Mask, Selection
from histagree.result import Diagnostic
from histagree.stats.outcome import Located

TOO_ALIKE = Diagnostic(
    "too-alike",
    "The histograms are too alike to be independent samples, as every test assumes. "
    "They may share events or a random seed, and the p-value then overstates their agreement.",
)
NO_FREEDOM = Diagnostic(
    "no-degrees-of-freedom",
    "Only one bin is filled, so there is no shape to test. Give a scale to compare the yields.",
)
NO_ERRORS = Diagnostic(NO_FREEDOM.code, "No bin has an error or a spread to test against.")
IMPOSSIBLE = Diagnostic(
    "impossible", "The statistic is infinite: a bin differs from a value that is held to be exact."
)


def of_note(note: Diagnostic, label: str) -> Diagnostic:
    return completed(note, {"name": label})


def of_inputs(contents: Sequence[Contents], weighting: str, options: Options) -> list[Diagnostic]:
    """What can be said before any test is run."""
    found = []
    for one in contents:
        for note in one.binned.notes:
            found.append(of_note(note, one.label))
        if one.lowest < 0 and "E" not in weighting:
            text = f"{one.label} is negative in {{bins}}."
            found.append(in_bins("negative-bin", text, one.sumw < 0, one.selection))
    if "E" in weighting and options.weighting == "auto" and contents[0].binned.kind == "events":
        text = (
            "A total is not clearly positive, so no shape can be formed. "
            "The contents were compared as estimates with errors, without normalising them."
        )
        found.append(Diagnostic("taken-as-estimates", text))
    if not all(contents[0].selection.geometry.ordered):
        found += _disjoint_labels(contents)
    if not options.flow and options.range is None:
        labels = [one.label for one in contents if _has_flow(one)]
        if labels:
            text = f"The flow bins of {' and '.join(labels)} are filled, but were left out."
            found.append(Diagnostic("flow-left-out", f"{text} flow=True tests them too."))
    return found


def of_repeats(parts: Sequence[Binned]) -> list[Diagnostic]:
    seen = Counter((part.name, part.sumw.sum()) for part in parts if part.name and part.sumw.any())
    return [
        Diagnostic("repeated-component", f"{name} is in one sum {count} times, with one total.")
        for (name, _), count in seen.items()
        if count > 1
    ]


def of_saturation(one: Contents, ceiling: float) -> list[Diagnostic]:
    if not np.count_nonzero(full := np.abs(one.sumw) == ceiling):
        return []
    text = (
        f"{one.label} has reached {ceiling:,}, where its type stops counting, in {{bins}}. "
        "Fill a histogram of doubles, such as a TH1D."
    )
    return [in_bins("saturated", text, full, one.selection, "invalid")]


def of_exact_bins(whole: Contents, pieces: Sequence[Contents]) -> list[Diagnostic]:
    """Filled bins without a variance, in a histogram that is not exact throughout."""
    suspects = [one for one in pieces or [whole] if whole.total2 and not one.least_variance]
    exact = {one: (one.sumw2 == 0) & (one.sumw != 0) for one in suspects}
    exact = {one: where for one, where in exact.items() if where.any()}
    if not exact:
        return []
    names = ", ".join(one.binned.name.rpartition("/")[2] or "a component" for one in exact)
    text = f"Contents of {names if pieces else whole.label} count as exact, having no variance,"
    anywhere = np.any(list(exact.values()), axis=0)
    return [in_bins("no-variance", f"{text} in {{bins}}.", anywhere, whole.selection)]


def of_finding(found: Located, row: int, lineup: Lineup) -> Diagnostic:
    """A condition that the kernel found in one of its rows."""
    where = found[1][row]
    words = {f"name{i}": label for i, label in enumerate(lineup.labels)}
    words["bins"] = lineup.selection.describe(where) if where.ndim else ""
    return completed(found[0], words, lineup.selection.indices(where) if where.ndim else ())


def in_bins(
    code: str, text: str, where: Mask, selection: Selection, severity: Severity = "note"
) -> Diagnostic:
    message = _sentence(text.replace("{bins}", selection.describe(where)))
    return Diagnostic(code, message, selection.indices(where), severity)


def _disjoint_labels(contents: Sequence[Contents]) -> list[Diagnostic]:
    """As when data and simulation still have their axis of processes."""
    selection, found = contents[0].selection, []
    for dimension, axis in enumerate(selection.axes):
        if axis.ordered:
            continue
        others = tuple(i for i in range(len(selection.axes)) if i != dimension)
        filled = [one.sumw.reshape(selection.shape).any(axis=others) for one in contents]
        if not np.all(filled, axis=0).any():
            text = (
                f"No label of the axis {axis.name or dimension} is filled in every histogram. "
                "If it tells them apart, select or sum over it first."
            )
            found.append(Diagnostic("no-common-label", text))
    return found


def _has_flow(one: Contents) -> bool:
    binned, selection = one.binned, one.selection
    whole = binned.sumw if binned.entries is None else binned.entries
    if whole.ndim == 1:
        (axis,) = selection.axes
        return bool((axis.underflow and whole.item(0)) or (axis.overflow and whole.item(-1)))
    return bool(np.count_nonzero(whole) > np.count_nonzero(whole[selection.box]))


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:] if text.startswith(("the ", "histogram ")) else text
