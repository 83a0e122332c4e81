"""Systematics as `compare` takes them: linear shifts, each by a standard normal nuisance."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from histagree.comparison import measurement
from histagree.comparison.alignment import has_measurement
from histagree.comparison.cleaning import Cleaned, with_prediction
from histagree.comparison.effects import Effect
from histagree.comparison.systematic import HUGE, factors_as_fractions
from histagree.errors import InputError
from histagree.messages import some
from histagree.records.binned import Array, ratio, variances
from histagree.records.diagnostic import Diagnostic
from histagree.stats import tails
from histagree.stats.least_squares import fit_normalisations

PER_BIN_STATISTICS = re.compile(r"_bin_?\d+$")
"""How Combine's inputs name a variation that restates one bin's variance."""
ALIKE_ERRORS = 1.2
"""Published errors, and the diagonal of their own matrix, can be 10% apart."""
LARGE_PULL = 2.0
"""Beyond so many standard deviations, every view of a result names a pull."""


class Shifts(NamedTuple):
    """What one standard deviation of each systematic adds to the second histogram.

    Attributes:
        rows: Independent shifts, shaped ``(shifts, tested bins)``.
        places: The rows of each systematic that has any: several for a covariance matrix.
        per_bin: The standard deviations of those that are independent between bins.
        variance: What they all add to the variance of every bin, tested or not.
    """

    rows: Array
    places: dict[str, slice]
    per_bin: dict[str, Array]
    variance: Array

    @property
    def total_per_bin(self) -> Array | None:
        """Those of `per_bin`, added in quadrature."""
        if not self.per_bin:
            return None
        total: Array = np.sqrt(sum(sigma**2 for sigma in self.per_bin.values()))
        return total

    def pulls(self, of_rows: Array | None, of_bins: Array | None) -> dict[str, float]:
        """One pull for each systematic. Of several nuisances it is their length, with a sign."""
        pulls = {}
        for name, place in self.places.items():
            fitted = np.zeros(place.stop - place.start) if of_rows is None else of_rows[place]
            sign = fitted[0] if len(fitted) == 1 else fitted @ self.rows[place].sum(axis=1)
            pulls[name] = float(np.copysign(np.linalg.norm(fitted), sign))
        total = self.total_per_bin
        if total is not None and of_bins is not None:
            for name, sigma in self.per_bin.items():
                fitted = np.nan_to_num(of_bins) * ratio(sigma, total)
                pulls[name] = float(np.copysign(np.linalg.norm(fitted), fitted @ sigma))
        return pulls

    def large_pulls(self, pulls: Mapping[str, float]) -> list[Diagnostic]:
        """A note for each beyond 2σ, largest first. The length of several must be as unlikely."""
        nuisances = {name: place.stop - place.start for name, place in self.places.items()}
        nuisances |= {name: np.count_nonzero(sigma) for name, sigma in self.per_bin.items()}
        level = tails.chi2_pvalue(np.array(LARGE_PULL**2), 1)
        return [
            Diagnostic("large-pull", f"The systematic {name!r} is pulled by {pull:+.1f} sigma.")
            for name, pull in sorted(pulls.items(), key=lambda item: -abs(item[1]))
            if abs(pull) > LARGE_PULL
            and tails.chi2_pvalue(np.array(pull**2), nuisances[name]) < level
        ]


class Linearised(NamedTuple):
    """Histograms whose free normalisations are fitted, and the shifts of the other systematics.

    Attributes:
        cleaned: The second histogram has the fitted factors, and the diagnostics tell of them.
        shifts: `None` if there are no other systematics.
        fitted: The degrees of freedom that the free normalisations took.
    """

    cleaned: Cleaned
    shifts: Shifts | None = None
    fitted: int = 0


class _Linear(NamedTuple):
    """All effects of one name: their shifts, and the part of (up, down) that these miss."""

    kind: str
    shifts: Array
    asymmetry: Array | None


def linearise(cleaned: Cleaned, effects: Sequence[Effect]) -> Linearised:
    """Fit the free normalisations, and make a linear shift of every other effect."""
    free = [effect for effect in effects if effect.kind == "free"]
    constrained = [effect for effect in effects if effect.kind != "free"]
    linear = _by_name(constrained, cleaned, np.ones(len(cleaned.aligned.inputs[1].components)))
    fitted = 0
    if free:
        factors, fitted, notes = _fit_normalisations(free, linear.values(), cleaned)
        linear = _by_name(constrained, cleaned, factors)
        cleaned = _rescaled(cleaned, factors, notes)
    if not linear:
        return Linearised(cleaned, None, fitted)
    diagnostics = (*cleaned.diagnostics, *_likely_mistakes(linear, cleaned))
    return Linearised(cleaned._replace(diagnostics=diagnostics), _shifts(linear, cleaned), fitted)


def _by_name(effects: Sequence[Effect], cleaned: Cleaned, factors: Array) -> dict[str, _Linear]:
    """Add up the effects of each name, for components that are scaled by `factors`."""
    groups: dict[str, list[Effect]] = {}
    for effect in effects:
        groups.setdefault(effect.name, []).append(effect)
    linear = {}
    for name, group in groups.items():
        if group[0].kind == "covariance":
            linear[name] = _Linear("covariance", group[0].size, None)
            continue
        shift, asymmetry = np.sum([_linear(effect, cleaned, factors) for effect in group], axis=0)
        linear[name] = _Linear(group[0].kind, shift[None], asymmetry if asymmetry.any() else None)
    return linear


def _linear(effect: Effect, cleaned: Cleaned, factors: Array) -> tuple[Array, Array]:
    """(up − down)/2, and (up + down)/2 − nominal. A missing side mirrors the other."""
    nominal = effect.nominal
    if effect.kind == "shape":
        steps = [] if effect.up is None else [effect.up - nominal]
        steps += [] if effect.down is None else [nominal - effect.down]
    elif effect.kind == "lognormal":
        down, up = np.log(effect.size)
        steps = [up * nominal, -down * nominal]
    else:
        steps = [effect.size * nominal]
    if (factors[list(effect.components)] != 1).any():
        parts = cleaned.aligned.inputs[1].components
        scaled = np.sum([factors[place] * parts[place].sumw for place in effect.components], axis=0)
        steps = [step * ratio(scaled, nominal) for step in steps]
    rise, fall = steps[0], steps[-1]
    return (rise + fall) / 2, (rise - fall) / 2


def _shifts(linear: Mapping[str, _Linear], cleaned: Cleaned) -> Shifts:
    cut = cleaned.aligned.selection.cut
    rows: list[Array] = []
    places, per_bin = {}, {}
    for name, (kind, shifts, _) in linear.items():
        if kind == "per_bin":
            per_bin[name] = np.abs(cut(shifts[0]))
        else:
            places[name] = slice(len(rows), len(rows) + len(shifts))
            rows += map(cut, shifts)
    squares = np.vstack([systematic.shifts for systematic in linear.values()]) ** 2
    return Shifts(np.array(rows), places, per_bin, np.nan_to_num(squares).sum(axis=0))


def _fit_normalisations(
    free: Sequence[Effect], others: Iterable[_Linear], cleaned: Cleaned
) -> tuple[Array, int, list[Diagnostic]]:
    """The factor of each component, the degrees of freedom that they take, and a note of them."""
    (first, second), aligned = cleaned.bins, cleaned.aligned
    components, cut = aligned.inputs[1].components, aligned.selection.cut
    if aligned.inputs[1].histogram.kind != "events":
        raise InputError(f"The free normalisation {free[0].name!r} needs histograms of events.")
    if not (first.total > 0 and second.total > 0):
        return np.ones(len(components)), 0, []  # The weighting says what is wrong.
    # Components with the same free factors are one part, whichever way they are multiplied.
    names = [
        tuple(dict.fromkeys(effect.name for effect in free if place in effect.components))
        for place in range(len(components))
    ]
    parts = {
        key: sum(part.sumw for part, own in zip(components, names, strict=True) if own == key)
        for key in names
        if key
    }
    contents = np.array([cut(np.asarray(part)) for part in parts.values()])
    shifts = np.array([cut(row) for other in others for row in other.shifts])
    shifts = shifts.reshape(-1, len(first.sumw))
    if has_measurement(aligned.inputs):
        fitted, rank = measurement.free_factors(contents, shifts, cleaned)
    else:
        noise = np.array([first.variances, second.variances])
        fitted, rank = fit_normalisations(
            first.sumw, second.sumw, noise, contents, shifts, aligned.options.scale
        )
    factors = dict(zip(parts, fitted.tolist(), strict=True))
    values = ", ".join(f"{' x '.join(key)} = {factor:.3g}" for key, factor in factors.items())
    text = f"Free normalisations were fitted, and the prediction includes them: {values}."
    note = Diagnostic("fitted-normalisation", text)
    return np.array([factors.get(key, 1.0) for key in names]), rank, [note]


def _rescaled(cleaned: Cleaned, factors: Array, notes: Sequence[Diagnostic]) -> Cleaned:
    _, second = cleaned.aligned.inputs
    second = second.made_of(
        [
            part.replace(sumw=part.sumw * factor, sumw2=variances(part) * factor**2)
            for part, factor in zip(second.components, factors.tolist(), strict=True)
        ]
    )
    return with_prediction(cleaned._replace(diagnostics=(*cleaned.diagnostics, *notes)), second)


def _likely_mistakes(linear: Mapping[str, _Linear], cleaned: Cleaned) -> Iterator[Diagnostic]:
    """Diagnostics of systematics that are probably not what the user meant."""
    aligned, second = cleaned.aligned, cleaned.bins[1]
    variance = {
        name: aligned.selection.cut((systematic.shifts**2).sum(axis=0))
        for name, systematic in linear.items()
    }
    if aligned.inputs[1].histogram.kind == "events":
        yield from _huge(variance, float(np.abs(second.sumw).sum()))
    yield from factors_as_fractions(aligned.options.systematics)
    yield from _asymmetric(linear, variance, cleaned)
    restated = list(filter(PER_BIN_STATISTICS.search, linear))
    # A card without autoMCStats has exact templates, so nothing counts twice.
    if restated and second.variances.any():
        text = (
            f"Variations named like {restated[0]} ({len(restated)} in all) usually restate the "
            "variances of single bins, which then count twice. Exclude '*_bin_*' to leave them out."
        )
        yield Diagnostic("double-counted", text, (), "warning")
    for name, systematic in linear.items():
        if systematic.kind == "covariance":
            yield from _restated_errors(name, variance[name], cleaned)


def _huge(variance: Mapping[str, Array], size: float) -> Iterator[Diagnostic]:
    reaches = {name: np.sqrt(own).sum() for name, own in variance.items()}
    huge = [name for name, reach in reaches.items() if reach > HUGE * size]
    if huge:
        text = (
            f"The whole second histogram moves by {max(reaches.values()) / (size or 1):.0%} under "
            f"{some(huge, 5)}, so that almost anything agrees. Check that 2% is written as "
            "0.02, and that a variation of one component names it."
        )
        yield Diagnostic("huge-systematic", text, (), "warning")


def _asymmetric(
    linear: Mapping[str, _Linear], variance: Mapping[str, Array], cleaned: Cleaned
) -> Iterator[Diagnostic]:
    """Where the part that a linear shift misses is over half of it, and shows above the noise."""
    first, second = cleaned.bins
    noise = second.variances  # That of the difference, on the scale of the second histogram.
    if cleaned.aligned.inputs[0].histogram.kind == "events":
        weight = second.total * first.total_variance / (first.total**2 or 1)
        noise = noise + weight * np.abs(second.sumw)
    names = []
    for name, (_, _, asymmetry) in linear.items():
        if asymmetry is not None:
            missed = ratio(cleaned.aligned.selection.cut(asymmetry) ** 2, noise).sum()
            if missed > max(ratio(variance[name], noise).sum() / 4, 0.1):
                names.append(name)
    if names:
        text = (
            f"Up and down are far from mirroring each other in {some(names, 5)}. "
            "The test takes half their difference as a linear shift, which understates these."
        )
        yield Diagnostic("asymmetric-systematic", text)


def _restated_errors(name: str, diagonal: Array, cleaned: Cleaned) -> Iterator[Diagnostic]:
    """A measurement's covariance, given as a systematic, holds its errors a second time."""
    scale = cleaned.aligned.options.scale or 1
    for bins, variance in zip(cleaned.bins, (diagonal * scale**2, diagonal), strict=True):
        used = (bins.variances > 0) | (variance > 0)
        ratios = np.sqrt(ratio(variance, bins.variances))[used]
        alike = (ratios < ALIKE_ERRORS) & (ratios * ALIKE_ERRORS > 1)
        if ratios.size > 1 and alike.mean() >= 0.8:
            text = (
                f"The diagonal of {name!r} restates the variances of {bins.label}, which then "
                "count twice. Give the matrix with its values, as Binned.measurement(values, "
                "covariance=matrix), and not as a systematic."
            )
            yield Diagnostic("double-counted", text, (), "invalid")
            return
