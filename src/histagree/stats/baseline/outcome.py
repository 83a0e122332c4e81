"""The test of some runs against a baseline, and the words for how they differ."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from histagree.records.binned import ratio
from histagree.stats import kernels
from histagree.stats.baseline.constants import FURTHEST_PLACE
from histagree.stats.baseline.learning import Yardstick
from histagree.stats.baseline.model import Model, Question, Tested, counting, tested_by_models
from histagree.stats.baseline.runs import Runs
from histagree.stats.baseline.single_bins import SIDES
from histagree.stats.baseline.together import Gathered
from histagree.stats.baseline.variation import Scatter
from histagree.stats.neighbours import axes_with_neighbours
from histagree.stats.outcome import Drift, Located, Outcome, Quantity, Region
from histagree.stats.samples import Array, Samples
from histagree.stats.scan.boxes import slices
from histagree.stats.scan.constants import LEVEL
from histagree.stats.tolerance import Tolerance

DEAD = 0.01
"""A window is dead if it has no more than this part of the events that were expected..."""
ENOUGH_TO_BE_DEAD = 10
"""...and those are at least so many."""
UNEXPLAINED = 0.2
"""A run is told as too far out, and not by its windows, if that leaves so little of its χ²."""
STRONG = 20.0
"""A window with this score is located again."""
ECHO = 0.02
"""A window with so small a part of the worst one's score is only how that bent the prediction."""


def run(
    samples: Samples,
    yardsticks: Sequence[Yardstick],
    question: Question,
    tolerance: Tolerance | None,
) -> tuple[Outcome, dict[str, Outcome]]:
    """Judge the first histogram of each row. The second is the typical good run.

    Beside the outcome go those of `AgainstBaseline.shape_and_normalisation`.
    With a tolerance, a run differs only if it is also further than that from the typical one.
    """
    runs = Runs.first_of(samples)
    least = np.full(len(runs), -np.inf)
    if tolerance is not None:
        least = kernels.run(question.test, samples, "calibrated", None, tolerance).log_pvalue()
    alike = defaultdict(list)
    for row, yardstick in enumerate(yardsticks):
        alike[yardstick.model, yardstick.calibration].append(row)
    groups = list(alike.values())
    cases = [(yardsticks[rows[0]].model, runs.take(np.array(rows))) for rows in groups]
    parts = []
    with np.errstate(all="ignore"):
        for rows, (_, own), tested in zip(
            groups, cases, tested_by_models(cases, question), strict=True
        ):
            of_rows = [yardsticks[row] for row in rows]
            learnt = of_rows[0].calibration.scores
            names = [name for name in counting(tested.scores) if name in learnt]
            part = samples.rows(rows)
            parts.append(
                AgainstBaseline(
                    part, own, of_rows, tested, names=names, least=least[rows], known={}
                )
            )
        others = [part.shape_and_normalisation() for part in parts]
    return Gathered(samples, groups, parts), {
        name: Gathered(samples, groups, [each[name] for each in others]) for name in others[0]
    }


class AgainstBaseline(Outcome):
    """A kernel's test of each run against its prediction, with the p-value that good runs bear out.

    Args:
        samples: The runs, and the typical good run. Sizes and residuals are those between the two.
        runs: The same runs, divided by any given scale.
        yardsticks: That of each. They have one model and one calibration.
        tested: What that model says of the runs.
        names: The scores that count, the first of which is the kernel's.
        least: The least ln p of each run.
        known: The ln p of some of those scores, if they have been worked out already.
    """

    def __init__(
        self,
        samples: Samples,
        runs: Runs,
        yardsticks: Sequence[Yardstick],
        tested: Tested,
        *,
        names: Sequence[str],
        least: Array,
        known: Mapping[str, Array],
    ) -> None:
        self.samples, self._least = samples, least
        self._runs, self._yardsticks, self._tested, self._names = runs, yardsticks, tested, names
        self._model, self._calibration = yardsticks[0].model, yardsticks[0].calibration
        self._is_member = np.array([yardstick.is_member for yardstick in yardsticks])
        self._relocated: dict[int, Sequence[Region]] = {}
        self._log_pvalues = {
            name: known[name] if name in known else self._calibrated(name) for name in names
        }
        self._kernel = tested.outcome
        if names[0] == "chi2" and tested.outcome.chi2 is not None:
            self._kernel = tested.outcome.chi2
        elif tested.outcome.chi2 is not None:
            self.chi2 = self._with(["chi2", *names[1:]])

        self.pvalue = np.exp(self.log_pvalue())
        self.statistic = np.nan_to_num(self._kernel.statistic, posinf=np.inf)
        self.dof = self._kernel.dof + ("yield" in names)
        self.pvalue[np.isnan(self._kernel.statistic)] = np.nan
        if samples.scale is not None:
            self.scale = samples.scale[:, 0]
        elif runs.holds_events:
            self.scale = samples.sumw[0].sum(axis=1) / samples.sumw[1].sum(axis=1)
        else:
            self.scale = np.ones(len(runs))

    def _calibrated(self, name: str) -> Array:
        scores, precision = self._tested.scores[name], self._tested.scores["precision"]
        log_pvalue = self._calibration.weighted(name, scores, precision, self._is_member)
        return np.asarray(np.fmax(log_pvalue, self._least))

    def _with(self, names: Sequence[str]) -> AgainstBaseline:
        return AgainstBaseline(
            self.samples,
            self._runs,
            self._yardsticks,
            self._tested,
            names=names,
            least=self._least,
            known=self._log_pvalues,
        )

    def shape_and_normalisation(self) -> dict[str, Outcome]:
        """If the yields were tested, the tests without them, and of them alone."""
        if "yield" not in self._names:
            return {}
        of_yield = self._with(["yield"])
        of_yield.statistic = _yield_deviations(self._model, self._runs) ** 2
        of_yield.dof = np.ones(len(self._runs), np.int64)
        of_shape = self._with([name for name in self._names if name != "yield"])
        return {"shape": of_shape, "normalisation": of_yield}

    def log_pvalue(self) -> Array:
        return np.asarray(np.min(list(self._log_pvalues.values()), axis=0))

    def residuals(self) -> Array:
        """From the typical good run, over the spread of good runs of this size."""
        variation, runs = self._model.variation, self._runs
        typical, variance = self._model.typical()
        values = runs.values
        noise = variation.variance(runs, variation.pooled.growth(typical))
        if "yield" in self._names:
            gain = np.exp(runs.log_yields - self._model.yields.mean)
            values, noise = values * gain, noise * gain
            variance = variance + typical**2 * self._model.yields.variance
        # A bin that expects next to nothing has the error of one event.
        variance = np.maximum(variance - variation.extra + noise, runs.step**2)
        residuals = ratio(values - typical, np.sqrt(variance))
        return np.where(np.isnan(self.contributions()), np.nan, residuals)

    def contributions(self) -> Array:
        return self._kernel.contributions()

    def diagnostics(self) -> list[Located]:
        """Only the bins that were not tested. Good runs show whether all else matters."""
        return [
            (diagnostic, where)
            for diagnostic, where in self._kernel.diagnostics()
            if diagnostic.code in ("unfilled-bin", "no-spread", "nothing-compared")
        ]

    def _borne_out(self, row: int, log_pvalues: Sequence[float]) -> list[float]:
        """What becomes of some p-values of the kernel, in one row."""
        is_member = np.full(len(log_pvalues), self._is_member[row])
        scores, precision = -np.array(log_pvalues), self._tested.scores["precision"][[row]]
        return list(self._calibration.weighted("test", scores, precision, is_member).tolist())

    def windows(self, row: int) -> Sequence[Region]:
        """None if the run is just too far out, as its prediction is then an extrapolation."""
        windows = self._windows(row)
        return () if windows and self._is_only_far_out(row, windows) else windows

    def _is_only_far_out(self, row: int, windows: Sequence[Region]) -> bool:
        """A local fault also moves a run along the components, but they explain little of it."""
        if self._log_pvalues["components"][row] > np.log(LEVEL) or windows[0].dead:
            return False
        prediction = self._tested.prediction
        precision = ratio(self._runs.known[row] * 1.0, prediction.variance[row])
        before, after = (
            (self._runs.values[row] - values[row]) ** 2 @ precision
            for values in (prediction.expected, prediction.placement.fitted)
        )
        # The prediction has followed the run part of the way, which counts too.
        scatter, placement = self._model.variation.scatter, prediction.placement
        coordinates = placement.coordinates[row]
        too_far = np.abs(scatter.standardised(coordinates, prediction.noise[row])) > FURTHEST_PLACE
        along = ((coordinates - scatter.mean) ** 2 / placement.noise[row]) @ too_far
        return bool(after - self.dof[row] < UNEXPLAINED * max(before - self.dof[row], along))

    def _windows(self, row: int) -> Sequence[Region]:
        of_events = self._runs.holds_events
        unit = self._model.variation.dispersion if of_events else self.scale[row]
        windows = []
        for region in self._windows_of_kernel(row) or self._windows_of_single_bins(row):
            observed, expected = region.observed * unit, region.expected * unit
            is_lit = expected >= ENOUGH_TO_BE_DEAD or self._runs.letter == "W"
            can_die = self._runs.proportions or (of_events and is_lit)
            is_dead = bool(can_die and abs(observed) <= DEAD * expected and expected > 0)
            windows.append(region._replace(observed=observed, expected=expected, dead=is_dead))
        return windows

    def _windows_of_kernel(self, row: int) -> list[Region]:
        if not self._kernel_stands_out[row]:
            return []
        regions = self._regions(row)
        regions = [each for each in regions if each.log_pvalue <= ECHO * regions[0].log_pvalue]
        log_pvalues = self._borne_out(row, [region.log_pvalue for region in regions])
        return [
            _with_pvalue(region, log_pvalue)
            for region, log_pvalue in zip(regions, log_pvalues, strict=True)
            if log_pvalue <= np.log(LEVEL)
        ]

    def _windows_of_single_bins(self, row: int) -> list[Region]:
        """The bin that is furthest out, if it stands out, or the kernel's window around it."""
        sides = [side for side in SIDES if side in self._names]
        side = min(sides, key=lambda side: self._log_pvalues[side][row], default=None)
        if side is None or self._log_pvalues[side][row] > np.log(LEVEL):
            return []
        region = self._model.reach.furthest(self._runs.take(slice(row, row + 1)), side)
        for wider in self._regions(row):
            holds_it = all(
                low <= index < high
                for (index, _), (low, high) in zip(region.box, wider.box, strict=True)
            )
            if holds_it and np.sign(wider.observed - wider.expected) == SIDES[side]:
                region = wider
                break
        return [_with_pvalue(region, float(self._log_pvalues[side][row]))]

    def _regions(self, row: int) -> Sequence[Region]:
        """The kernel's windows. A strong one bends the prediction, which is then made anew."""
        regions = self._kernel.windows(row)
        if not regions or regions[0].log_pvalue > -STRONG:
            return regions
        if row not in self._relocated:
            run, variation = self._runs.take(slice(row, row + 1)), self._model.variation
            outside = np.ones(run.geometry.shape, bool)
            is_high = regions[0].observed > regions[0].expected
            for region in regions:
                if (region.observed > region.expected) == is_high:  # The others may only mirror it.
                    # Its edges may be off, for the same reason.
                    wider = tuple((max(low - 2, 0), high + 2) for low, high in region.box)
                    outside[slices(wider)] = False
            samples = variation.samples(run, variation.predict(run, outside.ravel()))
            with np.errstate(all="ignore"):
                again = kernels.run(self._tested.test, samples, "calibrated").windows(0)
            self._relocated[row] = again or regions
        return self._relocated[row]

    @cached_property
    def _kernel_stands_out(self) -> list[bool]:
        return list((self._log_pvalues[self._names[0]] < np.log(LEVEL)).tolist())

    def trends(self, row: int, centres: Callable[[int], Array]) -> Sequence[Drift]:
        """How much further out a run lies than good runs do: in its shape, and in its yield."""
        if not self.pvalue[row] < LEVEL:
            return ()
        run, drifts = self._runs.take(slice(row, row + 1)), []
        pvalue = self._pvalue_of_excursion(row, centres)
        if pvalue < LEVEL:
            drifts.append(self._excursion(row, run, centres, pvalue))
        if "yield" in self._names and self._log_pvalues["yield"][row] < np.log(LEVEL):
            pvalue = float(np.exp(self._log_pvalues["yield"][row]))
            noise = self._model.variation.dispersion * run.step
            drifts.append(_drift("yield", 0, self._model.yields, run.log_yields, noise, pvalue))
        return [drift for drift in drifts if drift.beyond is not None and drift.beyond > 1]

    def _pvalue_of_excursion(self, row: int, centres: Callable[[int], Array]) -> float:
        """That of a slow change, or 1 if windows say better what is wrong."""
        log_pvalue = 0.0 if self.windows(row) else self._log_pvalues["components"][row]
        if self._kernel_stands_out[row]:
            pvalues = [max(drift.pvalue, 1e-300) for drift in self._kernel.trends(row, centres)]
            log_pvalue = min([log_pvalue, *self._borne_out(row, np.log(pvalues).tolist())])
        return float(np.exp(log_pvalue))

    def _excursion(
        self, row: int, run: Runs, centres: Callable[[int], Array], pvalue: float
    ) -> Drift:
        """The moment that is furthest out, if it shows half as much as the components do."""
        model, prediction = self._model, self._tested.prediction
        scatter, coordinates = model.variation.scatter, prediction.placement.coordinates
        distance = float(scatter.distance(coordinates[[row]], prediction.noise[[row]])[0])
        beyond = distance / max(scatter.largest_distance, 1)
        best = Drift(0, "shape", distance, 1.0, None, pvalue, pvalue, beyond)
        good = model.runs.take(model.good)
        drifts = []
        for (quantity, axis, values, noise), (_, _, own, own_noise) in zip(
            _moments(good, model, centres), _moments(run, model, centres), strict=True
        ):
            drifts.append(_drift(quantity, axis, Scatter.of(values, noise), own, own_noise, pvalue))
        named = max(drifts, key=lambda drift: abs(drift.change) / drift.error, default=best)
        return named if (named.beyond or 0) > max(beyond / 2, 1) else best


def _with_pvalue(region: Region, log_pvalue: float) -> Region:
    """A window whose p-value, and its local one by the same factor, are what good runs bear out."""
    local = region.log_local_pvalue + log_pvalue - region.log_pvalue
    return region._replace(log_local_pvalue=local, log_pvalue=log_pvalue)


def _yield_deviations(model: Model, runs: Runs) -> Array:
    noise = model.variation.dispersion * runs.step
    return model.yields.standardised(runs.log_yields, noise)[:, 0]


def _drift(
    quantity: Quantity, axis: int, good: Scatter, value: Array, noise: Array, pvalue: float
) -> Drift:
    """One run's value of one quantity, against those of the good runs."""
    change, error = (value - good.mean).item(), good.sigma(noise).item()
    beyond = abs(change) / error / max(good.largest_distance, 1)
    return Drift(axis, quantity, change, error, None, pvalue, pvalue, beyond)


def _moments(
    runs: Runs, model: Model, centres: Callable[[int], Array]
) -> Iterator[tuple[Quantity, int, Array, Array]]:
    """Quantities that have a name, each with its axis, and as columns its values and their noise.

    Events have a mean and a width along each axis. Estimates have a level: their mean distance
    from the good runs.
    """
    variation = model.variation
    noise = variation.dispersion * variation.pooled.noise(runs, 1.0)
    if not runs.holds_events:
        weight = runs.known * ratio(np.ones(noise.shape), noise + variation.extra)
        weight = ratio(weight, weight.sum(axis=1, keepdims=True))
        level = (weight * (runs.values - variation.origin)).sum(axis=1, keepdims=True)
        yield "level", 0, level, (weight**2 * noise).sum(axis=1, keepdims=True)
        return
    for axis in axes_with_neighbours(runs.geometry):
        x = centres(axis)
        inner = np.isfinite(x)
        if np.count_nonzero(inner) < 2:
            continue
        others = tuple(1 + other for other in range(len(runs.geometry.shape)) if other != axis)
        content, variance = (
            array.reshape(-1, *runs.geometry.shape).sum(axis=others)[:, inner]
            for array in (runs.values, noise)
        )
        total = content.sum(axis=1, keepdims=True)
        share, variance = ratio(content, total), ratio(variance, total**2)
        mean = share @ x[inner, None]
        squares = (x[inner] - mean) ** 2
        spread = np.maximum((share * squares).sum(axis=1, keepdims=True), 0)
        yield "mean", axis, mean, (variance * squares).sum(axis=1, keepdims=True)
        of_spread = (variance * (squares - spread) ** 2).sum(axis=1, keepdims=True)
        yield "width", axis, np.sqrt(spread), ratio(of_spread, 4 * spread)
