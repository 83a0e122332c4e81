"""The second stage: checking the tested bins, and every guess about what they hold.

Files don't say all that a test must know. Five things are guessed from the numbers, all of them
here, and each leaves a diagnostic:

- ``binomial-errors``: histograms that were divided by others are efficiencies.
- ``floored``: tiny values that a fitting tool wanted in place of zeros are zeros.
- ``variances-unknown``: whole numbers without variances are counts.
- ``taken-as-estimates``: contents with no clearly positive total are values with errors.
- ``unfilled-bin``: in a scatter or a graph with errors, a point of 0 ± 0 has no value.

`compare`, a batch and a fit all take this step.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from histagree.comparison.alignment import Aligned, Input, has_measurement
from histagree.comparison.selection import Mask, Selection
from histagree.errors import EmptyError, InputError
from histagree.messages import option, sentence
from histagree.records import frozen
from histagree.records.binned import (
    SATURATED,
    Array,
    Binned,
    proportions,
    unlikely_factor,
    variances,
)
from histagree.records.diagnostic import Diagnostic, completed
from histagree.records.sums import component_names
from histagree.stats import checks, floors
from histagree.stats.blockwise import BLOCK


@dataclass(frozen=True, eq=False, kw_only=True)
class TestedBins:
    """The tested bins of one histogram, flat, and what is known of them.

    Attributes:
        label: What messages call the histogram.
        sumw: The contents.
        sumw2: Their variances, or `None` if none were recorded.
        entries: The entries behind estimates, if known.
        total: The sum of the contents.
        total_variance: The sum of their variances.
        lowest: The smallest content.
        lowest_variance: The smallest variance.
        is_counts: Whether it has no variances, and holds whole numbers.
    """

    label: str
    sumw: Array
    sumw2: Array | None
    entries: Array | None
    total: float
    total_variance: float
    lowest: float
    lowest_variance: float
    is_counts: bool

    @property
    def variances(self) -> Array:
        """As recorded, or else those of counts."""
        return np.abs(self.sumw) if self.sumw2 is None else self.sumw2


_new_tested_bins = frozen.constructor(TestedBins)


class Cleaned(NamedTuple):
    """Histograms that can be tested.

    Attributes:
        aligned: The histograms, with the guesses applied.
        bins: The tested bins of each.
        estimates: Why they are compared as values with errors, or `None` if they hold events.
        diagnostics: What was guessed or noticed.
    """

    aligned: Aligned
    bins: tuple[TestedBins, ...]
    estimates: str | None
    diagnostics: tuple[Diagnostic, ...]


def clean(aligned: Aligned) -> Cleaned:
    """Refuse what no histogram can hold, and decide what these hold."""
    options, diagnostics = aligned.options, []
    with np.errstate(all="ignore"):  # What overflows or is no number gets an error of our own.
        efficiencies = _as_efficiencies(aligned) if options.weighting == "auto" else None
        if efficiencies is not None:
            aligned = aligned._replace(inputs=efficiencies)
            diagnostics.append(TAKEN_AS_EFFICIENCIES)
        if has_measurement(aligned.inputs):
            aligned = aligned._replace(inputs=tuple(map(_without_placeholders, aligned.inputs)))
        bins = []
        for index, given in enumerate(aligned.inputs):
            side, tested, noticed = _clean_input(given, options.letter(index), aligned.selection)
            if side is not given:
                aligned = aligned.with_input(index, side)
            bins.append(tested)
            diagnostics += noticed
        is_ordinary = checks.are_ordinary([tested.total for tested in bins])
        if not is_ordinary:
            checks.magnitudes([tested.sumw for tested in bins], [tested.label for tested in bins])
        if options.weighting != "auto":
            checks.one_letter_each(options.weighting, len(bins))
        if not is_ordinary:
            bins = [_unless_empty(tested, index, aligned) for index, tested in enumerate(bins)]
        estimates = _why_estimates(aligned, bins)
    if estimates == NO_SHAPE:
        diagnostics.append(_taken_as_estimates(len(bins)))
    return Cleaned(aligned, tuple(bins), estimates, tuple(diagnostics))


def with_prediction(cleaned: Cleaned, prediction: Input) -> Cleaned:
    """Put another second histogram in place, and judge again what depends on its total.

    Free normalisations can empty a prediction, or change how clearly positive it is.
    """
    aligned = cleaned.aligned.with_input(1, prediction)
    tested = read_bins(prediction.histogram, prediction.label, aligned.selection)
    bins = cleaned.bins[0], _unless_empty(tested, 1, aligned)
    estimates, guess = _why_estimates(aligned, bins), _taken_as_estimates(len(bins))
    diagnostics = [diagnostic for diagnostic in cleaned.diagnostics if diagnostic != guess]
    if estimates == NO_SHAPE:
        diagnostics.append(guess)
    return Cleaned(aligned, bins, estimates, tuple(diagnostics))


def _clean_input(
    side: Input, letter: str | None, selection: Selection
) -> tuple[Input, TestedBins, list[Diagnostic]]:
    """Check one input. Each component is checked too, as a sum could hide its faults."""
    diagnostics, pieces, floored = [], [], []
    if len(side.components) > 1:
        diagnostics += _repeated_components(side.components)
        parts = []
        for given, name in zip(side.components, component_names(side.components), strict=True):
            label = f"{name}, in {side.role},"
            part, piece, where = _read_without_floors(given, label, letter, selection)
            parts.append(part)
            pieces.append((part, piece))
            floored += where
        if floored:
            side = side.made_of(parts)
    histogram, whole, where = _read_without_floors(side.histogram, side.label, letter, selection)
    if where:
        side = side._replace(histogram=histogram) if pieces else side.made_of([histogram])
    if floored or where:
        text = f"{side.label} has tiny values in place of empty {{bins}}. They count as zero."
        diagnostics.append(selection.diagnostic("floored", text, np.any(floored + where, axis=0)))
    may_be_exact = whole.total_variance and (pieces or not whole.lowest_variance)
    pieces = pieces or [(histogram, whole)]
    for part, piece in pieces:
        if part.ceiling is not None:
            diagnostics += _saturated_bins(piece, part.ceiling, selection)
        if piece.sumw2 is None and (part.variances_lost or not piece.is_counts):
            diagnostics += _without_variances(piece, part.variances_lost, letter, selection)
    if may_be_exact and histogram.kind == "events" and letter != "E":
        diagnostics += _exact_bins(pieces, selection)
    return side, whole, diagnostics


def read_bins(histogram: Binned, label: str, selection: Selection) -> TestedBins:
    """Cut out a histogram's tested bins, and refuse numbers that no histogram can hold."""
    sumw, sumw2, entries = selection.cut(histogram.sumw), None, None
    if not sumw.size:
        raise EmptyError(f"There are no bins in {label}. Check that it was filled.")
    total = total_variance = _finite_sum(sumw, "content", label, selection)
    lowest = lowest_variance = sumw.item(sumw.argmin())
    counts = None
    if histogram.sumw2 is not None:
        sumw2 = selection.cut(histogram.sumw2)
        total_variance = _finite_sum(sumw2, "variance", label, selection)
        lowest_variance = sumw2.item(sumw2.argmin())
        if lowest_variance < 0:
            selection.refuse(label, "a negative variance", sumw2 < 0, "Repair or blind that bin.")
    elif lowest >= 0:
        counts = whole_numbers(sumw)
        if counts is not None and counts is not sumw:
            sumw, total, lowest = counts, float(counts.sum()), float(counts.min())
    if histogram.entries is not None:
        entries = selection.cut(histogram.entries)
        _finite_sum(entries, "number of entries", label, selection)
    return _new_tested_bins(
        label=label,
        sumw=sumw,
        sumw2=sumw2,
        entries=entries,
        total=total,
        total_variance=total_variance,
        lowest=lowest,
        lowest_variance=lowest_variance,
        is_counts=counts is not None,
    )


def whole_numbers(values: Array) -> Array | None:
    """The values as whole numbers, if that is what they are but for rounding."""
    blocks = len(values) // BLOCK
    for block in np.array_split(values, blocks) if blocks else [values]:
        if np.rint(block).tobytes() != block.tobytes():  # Quicker than NumPy's comparison.
            return None if checks.off_whole(values).any() else np.rint(values)
    return values


def _finite_sum(values: Array, what: str, label: str, selection: Selection) -> float:
    total = float(np.add.reduce(values))
    if not math.isfinite(total):
        overflowed = np.isfinite(values).all()
        where = values == values.max() if overflowed else ~np.isfinite(values)
        cure = "Look for such weights in the fill, or blind that bin."
        selection.refuse(label, f"a NaN or infinite {what}", where, cure)
    return total


def _unless_empty(bins: TestedBins, index: int, aligned: Aligned) -> TestedBins:
    """Refuse an empty histogram, unless it is data that may well have counted nothing."""
    if bins.total or aligned.options.for_fit or aligned.is_filled(index):
        return bins
    if index == 0 and aligned.options.scale is not None and aligned.options.may_observe_nothing:
        return replace(bins, sumw2=None, is_counts=True)
    cure = "Check that it was filled."
    if aligned.inputs[index].histogram.sumw.any() or aligned.selection.blinded is not None:
        cure = f"Widen range, blind less, or take in the flow bins with {option('flow', True)}."
    raise EmptyError(sentence(f"{bins.label} is empty in the bins to be tested. {cure}"))


def _repeated_components(parts: Sequence[Binned]) -> list[Diagnostic]:
    seen = Counter((part.name, part.sumw.sum()) for part in parts if part.name and part.sumw.any())
    return [
        Diagnostic("repeated-component", f"{name} is in one sum {count} times, with one total.")
        for (name, _), count in seen.items()
        if count > 1
    ]


def _saturated_bins(bins: TestedBins, ceiling: float, selection: Selection) -> list[Diagnostic]:
    full = np.abs(bins.sumw) == ceiling
    if not np.count_nonzero(full):
        return []
    words = {"name": bins.label, "bins": f"{selection.describe(full)}, with {ceiling:,}"}
    return [completed(SATURATED, words, selection.indices(full))]


def _exact_bins(
    pieces: Sequence[tuple[Binned, TestedBins]], selection: Selection
) -> list[Diagnostic]:
    """Filled bins without a variance, in a histogram that is not exact throughout."""
    names, exact = [], []
    for part, piece in pieces:
        if piece.sumw2 is not None and not piece.lowest_variance:
            where = (piece.sumw2 == 0) & (piece.sumw != 0)
            if where.any():
                names.append(part.name.rpartition("/")[2] or "a component")
                exact.append(where)
    if not exact:
        return []
    whose = ", ".join(names) if len(pieces) > 1 else pieces[0][1].label
    text = f"Contents of {whose} count as exact, having no variance, in {{bins}}."
    return [selection.diagnostic("no-variance", text, np.any(exact, axis=0))]


# The first guess: efficiencies that were made by dividing histograms.

TAKEN_AS_EFFICIENCIES = Diagnostic(
    "binomial-errors",
    "The values lie between 0 and 1 with binomial errors, so they were compared as efficiencies. "
    "The events behind a value of 0 or 1 were judged from the other bins; a TEfficiency has them.",
)
NEARLY_WHOLE = 0.01
"""How near a whole number a count is after a trip through single precision."""


def _as_efficiencies(aligned: Aligned) -> tuple[Input, ...] | None:
    """The inputs as efficiencies, if their errors show that they are.

    ROOT's ``Divide(..., "B")`` gives a histogram that looks like weighted events. But its
    variances are ε(1 − ε)/N, which gives back the N behind each value ε other than 0 and 1.
    """
    selection, rows = aligned.selection, []
    for side in aligned.inputs:
        histogram = side.histogram
        if histogram.sumw2 is None or histogram.kind != "events" or len(side.components) > 1:
            return None
        sumw = selection.cut(histogram.sumw)
        if not (sumw.size and sumw.max() <= 1 and sumw.min() >= 0):
            return None
        rows.append((sumw, selection.cut(histogram.sumw2)))
    value, variance = np.array(rows).swapaxes(0, 1)
    # Without an error, any other value is exact. With one, 0 and 1 are not binomial.
    errors_fit = np.array_equal(variance > 0, (value > 0) & (value < 1))
    if not (errors_fit and np.isfinite(variance).all() and value.any(axis=1).all()):
        return None
    if not any(map(_is_binomial, value, variance)):
        return None
    inputs = []
    for side, fraction, total in zip(aligned.inputs, value, _totals(value, variance), strict=True):
        kept = {name: getattr(side.histogram, name) for name in ("axes", "name", "title", "notes")}
        efficiency = proportions(selection.uncut(fraction * total), selection.uncut(total), **kept)
        inputs.append(side.made_of([efficiency]))
    return tuple(inputs)


def _is_binomial(value: Array, variance: Array) -> bool:
    """Whether one of some values with errors is 1 ± 0, or all are ratios of whole numbers."""
    known = variance > 0
    if (value == 1).any():
        return bool(known.any())
    if np.count_nonzero(known) < 2:
        return False
    value, variance = value[known], variance[known]
    if np.allclose(variance / value, variance[0] / value[0], rtol=1e-5, atol=0):
        return False  # They are scaled counts.
    total = value * (1 - value) / variance
    counts = np.concatenate([total, value * total])
    return bool((np.abs(counts - np.rint(counts).clip(1)) < NEARLY_WHOLE).all())


def _totals(value: Array, variance: Array) -> Array:
    """N for each histogram and bin. An unknown one follows the others, or its neighbours."""
    known = variance > 0
    total = np.where(known, value * (1 - value) / variance, 0)
    best = known.sum(axis=1).argmax()
    sizes = np.ones((len(total), 1))  # Of each sample, relative to the one that is known best.
    for row, both in enumerate(known & known[best]):
        if both.any():
            sizes[row] = np.median(total[row, both] / total[best, both])
    places = np.flatnonzero(known.any(axis=0))
    shape = (total / sizes).sum(axis=0)[places] / known.sum(axis=0)[places]
    guess = np.rint(sizes * np.interp(np.arange(total.shape[1]), places, shape)).clip(1)
    total = np.where(np.abs(total - np.rint(total)) < NEARLY_WHOLE, np.rint(total), total)
    return np.where(known, total, np.where(value.any(axis=0), guess, 0))


# The second guess: floors in place of empty bins.


def _read_without_floors(
    histogram: Binned, label: str, letter: str | None, selection: Selection
) -> tuple[Binned, TestedBins, list[Mask]]:
    """A histogram with zeros for its floors, its tested bins, and where any floors were."""
    bins = read_bins(histogram, label, selection)
    holds_weights = not bins.is_counts and letter != "E" and histogram.kind == "events"
    holds_weights = holds_weights and histogram.event_sums is None
    if not holds_weights or not floors.may_be_floored(bins.lowest, bins.total_variance):
        return histogram, bins, []
    histogram, where = without_floors(histogram, selection)
    if not where.any():
        return histogram, bins, []
    return histogram, read_bins(histogram, label, selection), [where]


def without_floors(histogram: Binned, selection: Selection) -> tuple[Binned, Mask]:
    """A histogram of events with zeros for its floors, and the tested bins that held one."""
    sumw, sumw2 = selection.cut(histogram.sumw), selection.cut(variances(histogram))
    if not sumw.size or not floors.may_be_floored(sumw.min(), sumw2.max()):
        return histogram, np.zeros(len(sumw), bool)
    where: Mask = floors.floored(sumw[None], sumw2[None])[0]
    if not where.any():
        return histogram, where
    kept = ~selection.uncut(where)
    return histogram.rearrange(lambda array: array * kept, selection.axes), where


# The third guess: histograms without variances.

NO_VARIANCES = (
    "Fill it with Weight storage (in ROOT, call Sumw2 first), or pass Binned(sumw, sumw2)."
)
TAKEN_AS_COUNTS = Diagnostic(
    "variances-unknown",
    "{name} has lost its variances to a weighted fill, a scaling or an addition, and was taken "
    "as counts. If it is, say so with a U in weighting; if not, use Weight storage.",
    severity="warning",
)
TAKEN_AS_VARIANCES = Diagnostic(
    "variances-assumed",
    "{name} stores no variances and holds no counts; its contents stand in for them.",
)


def _without_variances(
    bins: TestedBins, lost: bool, letter: str | None, selection: Selection
) -> list[Diagnostic]:
    """Judge a histogram that holds no counts, or whose library says its variances are `lost`."""
    if bins.is_counts and letter == "U":
        return []
    if bins.is_counts:
        factor = unlikely_factor(bins.sumw)
        if factor > 1:
            what = f"no variances, and multiples of {factor}"
            cure = f"It looks scaled. {NO_VARIANCES} If these are counts, give it the letter U."
            selection.refuse(bins.label, what, bins.sumw != 0, cure)
        return [completed(TAKEN_AS_COUNTS, {"name": bins.label})]
    if lost or letter is None or (letter == "U" and bins.lowest < 0):
        cure = f"If it is an exact expectation, pass Binned(values, 0). {NO_VARIANCES}"
        if not lost and letter is None:
            cure += (
                f" Only if its errors are the roots of its contents, give {option('weighting')}."
                " If these are the values of events, fill a histogram with them first,"
                " or give a column of ha.Events."
            )
        where = (bins.sumw < 0) | checks.off_whole(bins.sumw)
        selection.refuse(bins.label, "no variances, and contents that are not counts", where, cure)
    return [completed(TAKEN_AS_VARIANCES, {"name": bins.label})]


# The fourth guess: events, or estimates with errors.

NO_SHAPE = "estimates, as a total is not clearly positive and no shape can be formed"
CLEAR, MARGINAL = 3, 1
"""How many standard deviations above zero make a total clearly, or marginally, positive."""


def _why_estimates(aligned: Aligned, bins: Sequence[TestedBins]) -> str | None:
    """Why the histograms are compared as estimates, or `None` if they hold events."""
    weighting = aligned.options.weighting
    kinds = {side.histogram.kind for side in aligned.inputs}
    if kinds == {"events"} and weighting == "auto":
        is_guessed = aligned.options.shared is None and _lack_shapes(bins)
        is_guessed = is_guessed and not aligned.is_clustered
        return NO_SHAPE if is_guessed and _needs_shapes(aligned, bins) else None
    is_asked = aligned.options.asks_for_estimates
    if kinds == {"events"}:
        return "estimates, as asked" if is_asked else None
    if "measurement" in kinds and (weighting == "auto" or is_asked):
        return "values with errors, not normalised"
    held = " and ".join(f"{side.label} holds {side.histogram.kind}" for side in aligned.inputs)
    are_mixed = len(kinds) > 1 and "measurement" not in kinds
    if are_mixed and ("efficiency" in kinds or not is_asked):
        cure = "Compare each with its own kind."
        if "efficiency" not in kinds:
            cure += f" If all hold values with errors, give {option('weighting', 'E' * len(bins))}."
        raise InputError(f"The kinds differ: {held}. {cure}")
    if weighting != "auto" and not is_asked:
        raise InputError(
            f"{option('weighting', weighting)} is for events, but {held}. Leave it out."
        )
    return "efficiencies" if "efficiency" in kinds else "means with errors"


def _needs_shapes(aligned: Aligned, bins: Sequence[TestedBins]) -> bool:
    """Under a given scale, a weak signal less its background is still a histogram of events."""
    if aligned.options.scale is None:
        return True
    needs_events = aligned.options.test in ("lr", "ks", "ad")
    return not needs_events and all(_has_no_shape(tested, CLEAR) for tested in bins)


def _lack_shapes(bins: Sequence[TestedBins]) -> bool:
    doubtful = [tested for tested in bins if _has_no_shape(tested, CLEAR)]
    if len(doubtful) in (0, len(bins)):
        return bool(doubtful)
    # Beside a clear total, one that is lost in its error may be a few events with signed weights.
    # It is taken so if it is marginal, or if the errors are too unlike for two sets of estimates.
    totals = [tested.total_variance for tested in bins]
    are_unlike = max(totals) > 4 * min(totals)
    for tested in doubtful:
        is_noise = abs(tested.total) < CLEAR * math.sqrt(tested.total_variance)
        if _has_no_shape(tested, MARGINAL) and not (are_unlike and is_noise):
            return True
    return False


def _has_no_shape(bins: TestedBins, sigmas: float) -> bool:
    """Whether a total is lost in its error or in cancellations, as positive events' never is."""
    if bins.is_counts:
        return False
    is_clear = bins.total > sigmas * math.sqrt(abs(bins.total_variance))
    if is_clear and bins.lowest >= 0:
        return False
    if bins.lowest < 0:
        return not is_clear or bins.total < np.abs(bins.sumw).sum() / 4
    if np.allclose(bins.variances, bins.sumw, rtol=1e-5, atol=0):
        return False  # The errors of counts, though set on contents that were normalised.
    # Positive weights give a filled bin at least one effective entry.
    return bool(((bins.sumw > 0) & (bins.sumw**2 < 0.999 * bins.variances)).any())


def _taken_as_estimates(count: int) -> Diagnostic:
    text = (
        "A total is not clearly positive, so no shape can be formed. "
        "The contents were compared as estimates with errors, without normalising them. "
        f"If they are events, give a scale, or {option('weighting', 'W' * count)}."
    )
    return Diagnostic("taken-as-estimates", text)


# The fifth guess: points that only hold a place in a table.


def _without_placeholders(side: Input) -> Input:
    """A scatter or a graph with gaps for its points of 0 ± 0. One without any errors is exact.

    Files have no other way to leave a point out. Values that a user typed are taken as meant.
    """
    histogram = side.histogram
    is_table = histogram.density or side.given_axes[0].kind == "points"
    if histogram.kind != "measurement" or not is_table or not variances(histogram).any():
        return side
    has_value = (histogram.sumw != 0) | (variances(histogram) != 0)
    if has_value.all():
        return side
    measured = has_value * (1.0 if histogram.measured is None else histogram.measured)
    return side._replace(histogram=histogram.replace(measured=measured))
