"""`Comparison.explain`: the causes to try, made from the contents that a result keeps.

Each becomes a `Cause`, which `stats.causes` fits. What is left is then tested again.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from histagree.comparison.explanations import REJECTED, Explanation, Explanations, Kind
from histagree.comparison.rebinning import can_be_merged
from histagree.comparison.selection import Selection
from histagree.errors import InputError
from histagree.messages import option
from histagree.records.binned import Array, Binned, ratio, variances
from histagree.records.contents import Contents, Nuisances
from histagree.records.sums import component_names
from histagree.stats import kernels, stacks
from histagree.stats.causes import Cause, FittedCause, fit_cause, promising_starts, refilled
from histagree.stats.moving import Ends, Spectrum
from histagree.stats.outcome import Outcome
from histagree.stats.samples import Processes, Samples
from histagree.stats.tolerance import Tolerance
from histagree.stats.toys import Method
from histagree.stats.weights import event_weights

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

MOST_BINS = 100_000
FEWEST_BINS = 3
"""Along an axis, for events to be moved along it."""
STARTS = np.delete(np.linspace(-0.5, 0.5, 17), 8)
"""A large shift is first sought at these parts of the largest, so that two peaks overlap."""
DIFFERENCE = 0.02
"""How far events are moved to find a slope, in units of a bin's width."""
GUESSED = 0.1
"""Convention. The relative error, in each bin, of the events that come from beyond the axis."""


class _Candidate(NamedTuple):
    """A cause to try, in each form that it may take. `value_of` turns θ into what is reported."""

    kind: Kind
    name: str
    forms: list[Cause]
    value_of: Callable[[float], float]


def explain(result: Comparison, contents: Contents | None) -> Explanations:
    """Try each cause. The contents come apart, as a report reads many from one open file."""
    contents = _checked(result, contents)
    try:
        with np.errstate(all="ignore"):
            return _explained(result, contents)
    except np.linalg.LinAlgError:
        raise InputError(
            "The fit of the causes broke down, as the bins span too many orders of magnitude. "
            f"Leave the emptiest out with {option('range')}."
        ) from None


def _explained(result: Comparison, contents: Contents) -> Explanations:
    pair = _Pair(result, contents)
    rates = _each_fitted([*pair.processes(), *pair.systematics()], pair)
    moves = _each_fitted(pair.movements(across_zero=False), pair)
    ends_at_zero = any(0 in axis.edges[[0, -1]] for axis in contents.axes)
    if ends_at_zero and not any(tried.explanation.explains for tried in rates + moves):
        moves = _each_fitted(pair.movements(across_zero=True), pair)
    ranked = sorted(rates + moves, key=_best_first)

    checks = result.crosschecks
    shapes_agree = "shape" in checks and checks["shape"].pvalue >= REJECTED
    is_normalisation = shapes_agree and checks.get("normalisation", result).pvalue < REJECTED
    has_factor = is_normalisation and len(contents.components) > 1 and result.ratio is not None
    pvalue = checks["scan"].pvalue if "scan" in checks else result.pvalue
    factor = (result.ratio or 0) / result.scale if has_factor else None
    return Explanations([tried.explanation for tried in ranked], pvalue, factor)


def _checked(result: Comparison, contents: Contents | None) -> Contents:
    if result.baseline is not None:
        raise InputError(
            "A comparison with a baseline has no explanations. Its windows and trends say how the "
            "run differs from good runs. To try causes, compare it with one good run."
        )
    if len(result.sides) > 2:
        raise InputError("Only a pair can be explained. Take one from result.each, or compare two.")
    if result.test == "saturated":
        raise InputError("This region is fitted already. Explain its result from compare().")
    if contents is None or (contents.systematic_variance is not None and not contents.nuisances):
        raise InputError(
            "This result lacks the bins or the systematics that an explanation needs, as it was "
            "stored without them. Compare the histograms again."
        )
    if result.holds_estimates:
        raise InputError(
            "An explanation scales or moves events, but these bins hold values with errors. "
            "Use test='scan' to see where they differ, and by what trend."
        )
    if result.sharing is not None:
        raise InputError(
            "An explanation needs independent histograms, but these share events. "
            "Use test='scan' to see where they differ, and by what trend."
        )
    if any(histogram.event_sums is not None for histogram in contents.histograms):
        raise InputError(
            "An explanation needs one entry for each event, but these events have several. "
            "Take one, such as the leading jet, or use test='scan' to see where they differ."
        )
    fitted = result.shape_only + (contents.nuisances or Nuisances()).ddof
    if np.count_nonzero(~np.isnan(result.residuals)) - fitted < 2:
        raise InputError(
            "With under two degrees of freedom, any one change explains it. Use more bins."
        )
    if contents.histograms[0].sumw.size > MOST_BINS:
        raise InputError(
            f"Up to {MOST_BINS:,} bins can be explained. Project the histograms, or merge bins "
            f"with {option('rebin', 'auto')} or by a factor."
        )
    return contents


class _Tried(NamedTuple):
    explanation: Explanation
    log_pvalue: float


def _best_first(tried: _Tried) -> tuple[float, float]:
    return -tried.log_pvalue, tried.explanation.statistic


def _each_fitted(candidates: Iterable[_Candidate], pair: _Pair) -> list[_Tried]:
    """The best form of each candidate that can be fitted at all."""
    best = []
    for candidate in candidates:
        fits = [
            fit_cause(cause, start)
            for cause in candidate.forms
            for start in promising_starts(cause)
        ]
        tested = [_tested_again(candidate, fitted, pair) for fitted in fits if fitted]
        best += sorted(filter(None, tested), key=_best_first)[:1]
    return best


def _tested_again(candidate: _Candidate, fitted: FittedCause, pair: _Pair) -> _Tried | None:
    result, tolerance = pair.result, pair.tolerance
    theta, error, samples = fitted
    outcome = pair.tested(samples)
    beyond = outcome if tolerance is None else pair.tested(samples, tolerance)
    log_pvalue = beyond.log_pvalue().item()
    if math.isnan(log_pvalue):
        return None
    # A chi-square can miss what the comparison's own test found, such as a narrow peak.
    looks_further = "scan" in result.crosschecks or result.test not in ("chi2", "lr")
    if looks_further and log_pvalue >= math.log(REJECTED):
        of_scan = kernels.run("scan", samples, "calibrated", None, tolerance).log_pvalue().item()
        log_pvalue = of_scan if of_scan < math.log(REJECTED) else log_pvalue
    # Where a few events decide, the fall of the statistic says more than the error does.
    gain = pair.statistic - outcome.statistic.item()
    value_of = candidate.value_of
    explanation = Explanation(
        kind=candidate.kind,
        name=candidate.name,
        value=value_of(theta),
        error=(value_of(theta + error) - value_of(theta - error)) / 2,
        pvalue=math.exp(log_pvalue),
        statistic=outcome.statistic.item(),
        significance=max(abs(theta) / error, math.sqrt(max(gain, 0))),
    )
    return _Tried(explanation, log_pvalue)


class _Pair:
    """The `Samples` of a result, and the causes that could change its second histogram."""

    def __init__(self, result: Comparison, contents: Contents) -> None:
        self._contents, self._nuisances = contents, contents.nuisances or Nuisances()
        self._selection = Selection.of_contents(contents)
        first, second = map(self._bins_of, contents.histograms)
        self._parts = np.array([self._bins_of(part) for part in contents.components])

        letter, observed = result.weighting[0], result.sides[0]
        unit = 1.0
        if letter == "U":  # Counts that a constant had scaled are counts again.
            unit = observed.variance / observed.total if observed.total else 1.0
            first = np.array([first[0], first[0]]) / unit
        self.result, self.tolerance = result, None
        if result.has_tolerance:
            self.tolerance = Tolerance(result.rtol, np.array([[result.atol / unit]]))
        arrays = self._nuisances._asdict().items()
        systematics: dict[str, Any] = {
            name: array[None] for name, array in arrays if isinstance(array, np.ndarray)
        }
        self._samples = Samples(
            sumw=(first[0][None], second[0][None]),
            sumw2=(first[1][None], second[1][None]),
            weighting=letter + "W",
            geometry=self._selection.geometry,
            scale=None if result.shape_only else np.array([[result.scale / unit]]),
            ddof=self._nuisances.ddof,
            processes=_stack(self._parts),
            **systematics,
        )
        self._weights = _weights(contents)
        self.statistic = self.tested(self._samples).statistic.item()

    def tested(self, samples: Samples, tolerance: Tolerance | None = None) -> Outcome:
        """Toys would take too long, and a published test that is not valid would mislead."""
        result = self.result
        is_published = result.method == "asymptotic" and result.valid
        method: Method = "asymptotic" if is_published else "calibrated"
        return kernels.run(
            "lr" if result.test == "lr" else "chi2", samples, method, None, tolerance
        )

    def _bins_of(self, histogram: Binned) -> Array:
        """Σw and Σw² of the tested bins, as two rows."""
        return np.array(list(map(self._selection.cut, (histogram.sumw, variances(histogram)))))

    def _refilled(self, sumw: Array) -> Samples:
        weights = None if self._weights is None else self._selection.cut(self._weights)[None]
        return refilled(self._samples, sumw[None], weights)

    def processes(self) -> Iterator[_Candidate]:
        """θ is the factor, less 1."""
        components = self._contents.components
        names = component_names(components) if len(components) > 1 else [components[0].name]
        for place, name in enumerate(names):
            cause = self._scaled_process(place)
            yield _Candidate("process", name or "the prediction", [cause], lambda theta: 1 + theta)

    def _scaled_process(self, place: int) -> Cause:
        samples, (sumw, sumw2) = self._samples, self._parts[place]

        def applied(theta: float) -> Samples:
            parts = self._parts.copy()
            parts[place] *= [[1 + theta], [(1 + theta) ** 2]]
            total, variance = parts.sum(axis=0)
            return replace(
                samples,
                sumw=(samples.sumw[0], total[None]),
                sumw2=(samples.sumw2[0], variance[None]),
                processes=_stack(parts),
            )

        # A process that vanished would take the bins that it alone fills out of the test.
        bounds = (1e-6 - 1, math.inf)
        return Cause(applied, lambda _: sumw, bounds, shared_noise=lambda t: (1 + t) * sumw2)

    def systematics(self) -> Iterator[_Candidate]:
        """θ is the pull."""
        for name, place in self._nuisances.places:
            yield _Candidate("systematic", name, [self._freed_systematic(place)], float)

    def _freed_systematic(self, place: int) -> Cause:
        samples = self._samples
        assert samples.shifts is not None
        shift, noise = samples.shifts[0, place], samples.shift_noise
        has_others = samples.shifts.shape[1] > 1
        others = np.delete(samples.shifts, place, axis=1) if has_others else None
        their_noise = np.delete(noise, place, axis=1) if has_others and noise is not None else None

        def applied(theta: float) -> Samples:
            pulled = self._refilled(samples.sumw[1][0] + theta * shift)
            if noise is not None:
                pulled = _with_error(pulled, theta * np.sqrt(noise[0, place]))
            return replace(pulled, shifts=others, shift_noise=their_noise)

        return Cause(applied, lambda _: shift)

    def movements(self, *, across_zero: bool) -> Iterator[_Candidate]:
        """θ is a shift, the logarithm of a stretch, or the variance of a smearing."""
        for place, axis in enumerate(self._contents.axes):
            if not can_be_merged(axis):  # Its bins have no coordinates.
                continue
            along = _Along(self._contents, place, self._weights)
            spectrum = along.spectrum()
            if spectrum is None:
                continue
            name = axis.name or axis.title or f"axis {place}"
            step, reach = DIFFERENCE * spectrum.bin_width, spectrum.span / 2
            centre = max(spectrum.centre, spectrum.bin_width)
            forms = partial(
                self._moved, along, spectrum, spectrum.possible_ends(across_zero=across_zero)
            )
            shifts = forms(spectrum.shifted, step=step, reach=reach)
            yield _Candidate("shift", name, shifts, float)
            stretches = forms(spectrum.stretched, step=step / centre, reach=min(reach / centre, 1))
            yield _Candidate("stretch", name, stretches, lambda theta: math.exp(min(theta, 100)))
            smearings = forms(spectrum.smeared, step=step * spectrum.bin_width, reach=reach**2)
            from_zero = [cause._replace(starts=()) for cause in smearings]
            yield _Candidate("smearing", name, from_zero, _signed_root)

    def _moved(
        self,
        along: _Along,
        spectrum: Spectrum,
        possible_ends: list[Ends],
        move: Callable[[float, Ends], Array],
        *,
        step: float,
        reach: float,
    ) -> list[Cause]:
        """A cause for each way in which the spectrum may end."""
        (sumw,) = self._samples.sumw[1]

        def tested(lines: Array) -> Array:
            return self._selection.cut(along.restored(lines))

        before = tested(spectrum.smooth)
        weights = 0 if self._weights is None else self._selection.cut(self._weights)

        @lru_cache(4)
        def smooth(theta: float, ends: Ends) -> Array:
            return tested(move(theta, ends)) if theta else before

        def cause(ends: Ends) -> Cause:
            def applied(theta: float) -> Samples:
                # Each bin keeps its fluctuation, in units of its standard deviation.
                after = smooth(theta, ends)
                growth: Array | float = 1.0
                if self._weights is not None:
                    growth = np.sqrt(ratio(after + weights, before + weights))
                moved = self._refilled(after + (sumw - before) * growth)
                from_beyond = after - smooth(theta, Ends(below=False, above=False))
                return _with_error(moved, GUESSED * from_beyond)

            def slope(theta: float) -> Array:
                return (smooth(theta + step, ends) - smooth(theta - step, ends)) / (2 * step)

            return Cause(applied, slope, (-reach, reach), (reach * STARTS).tolist())

        return [cause(ends) for ends in possible_ends]


def _with_error(samples: Samples, error: Array) -> Samples:
    """With one more error of the second histogram, which is independent between bins."""
    if not error.any():
        return samples
    others = 0 if samples.per_bin_sigma is None else samples.per_bin_sigma
    return replace(samples, per_bin_sigma=np.hypot(error[None], others))


def _signed_root(variance: float) -> float:
    return math.copysign(math.sqrt(abs(variance)), variance)


def _stack(parts: Array) -> tuple[None, Processes] | None:
    """`Samples.processes`, from the Σw and Σw² of each component."""
    processes = stacks.by_weight(parts[:, 0], parts[:, 1]) if len(parts) > 1 else None
    return None if processes is None else (None, processes)


def _sound(array: Array) -> Array:
    """Bins that were not tested may hold anything."""
    return np.where(np.isfinite(array), array, 0)


def _weights(contents: Contents) -> Array | None:
    """The weight of a typical event in every bin of the second histogram, unless it is exact."""
    second = contents.histograms[1]
    sumw, sumw2 = _sound(second.sumw), _sound(variances(second)).clip(0)
    if not sumw2.any():
        return None
    every_bin = tuple(slice(0, axis.extent) for axis in contents.axes)
    geometry = Selection.of(contents.axes, True, every_bin).geometry
    with np.errstate(all="ignore"):
        weights = event_weights(sumw.reshape(1, -1), sumw2.reshape(1, -1), geometry)
    return weights.reshape(sumw.shape)


class _Along:
    """The second histogram as lines of bins along one axis, with rising edges.

    It has all its bins, as events move into the tested ones from blinded and untested ones too.
    """

    def __init__(self, contents: Contents, place: int, weights: Array | None) -> None:
        self._axis, self._place = contents.axes[place], place
        self._direction = 1 if self._axis.edges[0] < self._axis.edges[-1] else -1
        self._sumw, self._weights = _sound(contents.histograms[1].sumw), weights

    def spectrum(self) -> Spectrum | None:
        """`None` if too few bins are filled."""
        axis, endless = self._axis, self._direction * math.inf
        # A whole number lies in the middle of its bin.
        inner = axis.edges - 0.5 if axis.kind == "integer" else axis.edges
        edges = np.concatenate([[-endless] * axis.underflow, inner, [endless] * axis.overflow])
        edges, sumw = edges[:: self._direction], self._lines(self._sumw)
        is_finite = np.isfinite(edges[:-1]) & np.isfinite(edges[1:])
        if np.count_nonzero(is_finite & (sumw > 0).any(axis=0)) < FEWEST_BINS:
            return None
        return Spectrum(sumw, None if self._weights is None else self._lines(self._weights), edges)

    def _lines(self, array: Array) -> Array:
        lines = np.moveaxis(array, self._place, -1).reshape(-1, self._axis.extent)
        return lines[:, :: self._direction]

    def restored(self, lines: Array) -> Array:
        """The lines, shaped as the histogram again."""
        shape = np.moveaxis(self._sumw, self._place, -1).shape
        return np.moveaxis(lines[:, :: self._direction].reshape(shape), -1, self._place)
