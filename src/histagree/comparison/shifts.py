"""Systematics as `compare` takes them: linear shifts, each by a standard normal nuisance."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from histagree.comparison import measurement
from histagree.comparison.alignment import has_measurement
from histagree.comparison.cleaning import Cleaned, with_prediction
from histagree.comparison.effects import Effect
from histagree.comparison.systematic import HUGE, Kind, factors_as_fractions
from histagree.errors import InputError
from histagree.messages import some
from histagree.records.binned import Array, ratio, variances
from histagree.records.diagnostic import Diagnostic
from histagree.stats import tails
from histagree.stats.least_squares import Parts, fit_normalisations
from histagree.stats.shift_noise import shift_noise

PER_BIN_STATISTICS = re.compile(r"_bin_?\d+$")
"""How Combine's inputs name a variation that restates one bin's variance."""
ALIKE_ERRORS = 1.2
"""Published errors, and the diagonal of their own matrix, can be 10% apart."""
LARGE_PULL = 2.0
"""Beyond so many standard deviations, every view of a result names a pull."""


def pull_in_words(name: str, pull: float) -> str:
    return f"{name!r} is pulled by {pull:+.1f} sigma"


class Shifts(NamedTuple):
    """What one standard deviation of each systematic adds to the second histogram.

    Attributes:
        rows: Independent shifts, shaped ``(shifts, tested bins)``.
        noise: The variance of each of those, or `None` if none has any.
        places: The rows of each systematic that has any: several for a covariance matrix.
        per_bin: The standard deviations of those that are independent between bins.
        variance: What they all add to the variance of every bin, tested or not.
    """

    rows: Array
    noise: Array | None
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
            Diagnostic("large-pull", f"The systematic {pull_in_words(name, pull)}.")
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
        free_parts: The tested bins of each part that they multiply, after the fit.
    """

    cleaned: Cleaned
    shifts: Shifts | None = None
    fitted: int = 0
    free_parts: Array | None = None


class _Linear(NamedTuple):
    """All effects of one name: their shifts, and the part of (up, down) that these miss.

    `shapes` are those among them that were given as histograms, each with its `_growth`.
    """

    kind: str
    shifts: Array
    asymmetry: Array | None
    shapes: Sequence[tuple[Effect, Array | float]] = ()


def linearise(cleaned: Cleaned, effects: Sequence[Effect]) -> Linearised:
    """Fit the free normalisations, and make a linear shift of every other effect."""
    free = [effect for effect in effects if effect.kind == "free"]
    constrained = [effect for effect in effects if effect.kind != "free"]
    factors, result = np.ones(len(cleaned.aligned.inputs[1].components)), Linearised(cleaned)
    if free:
        factors, result = _fit_normalisations(free, constrained, cleaned)
    linear = _by_name(constrained, cleaned, factors)
    if not linear:
        return result
    diagnostics = (*result.cleaned.diagnostics, *_likely_mistakes(linear, result.cleaned))
    return result._replace(
        cleaned=result.cleaned._replace(diagnostics=diagnostics), shifts=_shifts(linear, cleaned)
    )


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
        scaled = [(effect, _growth(effect, cleaned, factors)) for effect in group]
        shift, asymmetry = np.sum([_linear(effect) * growth for effect, growth in scaled], axis=0)
        shapes = [(effect, growth) for effect, growth in scaled if effect.kind == "shape"]
        missed = asymmetry if asymmetry.any() else None
        linear[name] = _Linear(group[0].kind, shift[None], missed, shapes)
    return linear


def _linear(effect: Effect) -> Array:
    """The shift and the asymmetry, along a leading axis."""
    sides = effect.up, effect.down
    return np.array(linear_shift(effect.kind, effect.nominal, *sides, size=effect.size))


def linear_shift(
    kind: Kind, nominal: Array, up: Array | None, down: Array | None, *, size: Array
) -> tuple[Array, Array]:
    """(up − down)/2, and (up + down)/2 − nominal. A missing side mirrors the other.

    The arguments are those of an `Effect`. The contents may be bins, or their totals.
    """
    if kind == "shape":
        steps = [] if up is None else [up - nominal]
        steps += [] if down is None else [nominal - down]
    elif kind == "lognormal":
        lower, higher = np.log(size)
        steps = [higher * nominal, -lower * nominal]
    else:
        steps = [size * nominal]
    rise, fall = steps[0], steps[-1]
    return (rise + fall) / 2, (rise - fall) / 2


def _growth(effect: Effect, cleaned: Cleaned, factors: Array) -> Array | float:
    """By what the `factors` of its components multiply an effect, in each bin."""
    own = factors[list(effect.components)]
    if (own == own[0]).all():
        return float(own[0])
    parts = cleaned.aligned.inputs[1].components
    scaled = np.sum([factors[place] * parts[place].sumw for place in effect.components], axis=0)
    return ratio(scaled, effect.nominal)


def _noise(linear: Sequence[_Linear], cleaned: Cleaned) -> Array:
    """The `shift_noise` of systematics that have shapes, for the components as they were given."""
    selection = cleaned.aligned.selection
    sums = np.zeros((4, len(linear), len(cleaned.bins[1].sumw)))
    for row, systematic in enumerate(linear):
        for effect, growth in systematic.shapes:
            independent = _if_independent(effect, cleaned)
            terms = effect.nominal * growth, *_linear(effect) * growth, independent * growth**2
            sums[:, row] += [selection.cut(term) for term in terms]
    nominal, shift, asymmetry, independent = sums
    return shift_noise(
        nominal, shift, asymmetry=asymmetry, independent=independent, geometry=selection.geometry
    )


def variation_noise(effect: Effect, cleaned: Cleaned) -> Array:
    """The variance of a shape's variation less the nominal, in the tested bins: the sides' mean."""
    selection = cleaned.aligned.selection
    sides = [] if effect.up is None else [effect._replace(down=None)]
    sides += [] if effect.down is None else [effect._replace(up=None)]
    shifts = np.array([selection.cut(_linear(side)[0]) for side in sides])
    noise = shift_noise(
        np.broadcast_to(selection.cut(effect.nominal), shifts.shape),
        shifts,
        asymmetry=np.zeros(shifts.shape),
        independent=np.array([selection.cut(_if_independent(side, cleaned)) for side in sides]),
        geometry=selection.geometry,
    )
    return np.asarray(noise.mean(axis=0))


def _if_independent(effect: Effect, cleaned: Cleaned) -> Array:
    """The variance of a shape's shift, if its histograms shared no event.

    Each variation is taken to have the nominal variances, as its own are often not kept.
    """
    parts = cleaned.aligned.inputs[1].components
    of_nominal: Array = np.sum([variances(parts[place]) for place in effect.components], axis=0)
    one_sided = effect.up is None or effect.down is None
    return 2 * of_nominal if one_sided else of_nominal / 2


def _shifts(linear: Mapping[str, _Linear], cleaned: Cleaned) -> Shifts:
    cut = cleaned.aligned.selection.cut
    rows: list[Array] = []
    places, per_bin = {}, {}
    for name, (kind, shifts, _, _) in linear.items():
        if kind == "per_bin":
            per_bin[name] = np.abs(cut(shifts[0]))
        else:
            places[name] = slice(len(rows), len(rows) + len(shifts))
            rows += map(cut, shifts)
    squares = np.vstack([systematic.shifts for systematic in linear.values()]) ** 2
    noise = np.zeros(np.shape(rows))
    varied = [name for name in places if linear[name].shapes]
    if varied and cleaned.aligned.inputs[1].histogram.kind == "events":
        starts = [places[name].start for name in varied]
        noise[starts] = _noise([linear[name] for name in varied], cleaned)
    return Shifts(
        rows=np.array(rows),
        noise=noise if noise.any() else None,
        places=places,
        per_bin=per_bin,
        variance=np.nan_to_num(squares).sum(axis=0),
    )


def _fit_normalisations(
    free: Sequence[Effect], constrained: Sequence[Effect], cleaned: Cleaned
) -> tuple[Array, Linearised]:
    """The factor of each component, and the histograms with those factors."""
    (first, second), aligned = cleaned.bins, cleaned.aligned
    components = aligned.inputs[1].components
    if aligned.inputs[1].histogram.kind != "events":
        raise InputError(f"The free normalisation {free[0].name!r} needs histograms of events.")
    if not (first.total > 0 and second.total > 0):
        return np.ones(len(components)), Linearised(cleaned)  # The weighting says what is wrong.
    # Components with the same free factors are one part, whichever way they are multiplied.
    names = [
        tuple(dict.fromkeys(effect.name for effect in free if place in effect.components))
        for place in range(len(components))
    ]
    keys = [key for key in dict.fromkeys(names) if key]
    members = np.array([[own == key for own in names] for key in [(), *keys]], np.float64)
    parts = _parts(members, constrained, cleaned)
    if has_measurement(aligned.inputs):
        fitted, rank = measurement.free_factors(parts, cleaned)
    else:
        fitted, rank = fit_normalisations(first.sumw, first.variances, parts, aligned.options.scale)
    factors = dict(zip(keys, fitted.tolist(), strict=True))
    values = ", ".join(f"{' x '.join(key)} = {factor:.3g}" for key, factor in factors.items())
    text = f"Free normalisations were fitted, and the prediction includes them: {values}."
    note = Diagnostic("fitted-normalisation", text)
    of_components = np.array([factors.get(key, 1.0) for key in names])
    free_parts = (parts.contents[1:] * fitted[:, None])[fitted > 0] if rank else None
    return of_components, Linearised(
        _rescaled(cleaned, of_components, note), fitted=rank, free_parts=free_parts
    )


def _parts(members: Array, constrained: Sequence[Effect], cleaned: Cleaned) -> Parts:
    """The second histogram in parts. `members` has a row for each, with 1 for its components."""
    components, cut = cleaned.aligned.inputs[1].components, cleaned.aligned.selection.cut
    contents = members @ [cut(component.sumw) for component in components]

    def shifts_of(factors: Array) -> Array:
        systematics = _by_name(constrained, cleaned, factors).values()
        rows = [cut(row) for systematic in systematics for row in systematic.shifts]
        return np.reshape(rows, (-1, contents.shape[1]))

    # A covariance matrix has no components, and so stays with the first part.
    rest, *free = members
    of_rest = shifts_of(rest)
    return Parts(
        contents=contents,
        variances=members @ [cut(variances(component)) for component in components],
        shifts=np.array([of_rest, *(shifts_of(rest + part) - of_rest for part in free)]),
    )


def _rescaled(cleaned: Cleaned, factors: Array, note: Diagnostic) -> Cleaned:
    _, second = cleaned.aligned.inputs
    second = second.made_of(
        [
            part.replace(sumw=part.sumw * factor, sumw2=variances(part) * factor**2)
            for part, factor in zip(second.components, factors.tolist(), strict=True)
        ]
    )
    return with_prediction(cleaned._replace(diagnostics=(*cleaned.diagnostics, note)), second)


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
    for name, (_, _, asymmetry, _) in linear.items():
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
