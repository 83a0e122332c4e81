"""A model before the fit, as histograms and systematics, for `compare`, plots and yields.

This is the reverse of `histograms`. Each process is evaluated with every parameter at its start.
Each parameter then gives a `Systematic` of each process that it acts on, from what the process
becomes one standard deviation to either side.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from histagree.batch.distribution import Distribution
from histagree.comparison.systematic import Systematic
from histagree.fit.model import (
    LAWS,
    Factor,
    FitRegion,
    Model,
    Morph,
    Parameter,
    Process,
    Template,
    smooth_abs,
)
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, assemble

NO_BACKGROUND = "no background"
"""The empty process of a region that has signals alone."""


def histogram(axes: tuple[Axis, ...], name: str, sumw: Array, sumw2: Array | None = None) -> Binned:
    """Flat contents on the axes of a region."""
    shape = [axis.size for axis in axes]
    variances = None if sumw2 is None else sumw2.reshape(shape).copy()
    return assemble(sumw=sumw.reshape(shape).copy(), sumw2=variances, axes=axes, name=name)


def distributions(model: Model) -> dict[str, Distribution]:
    """Each region, with its systematics as near as `Systematic` can say them."""
    return {name: _distribution(name, region, model) for name, region in model.regions.items()}


def _distribution(name: str, region: FitRegion, model: Model) -> Distribution:
    processes: dict[str, Binned] = {}
    signals: dict[str, Binned] = {}
    systematics: list[Systematic] = []
    for label, process in region.processes.items():
        start = _AtStart(label, process, region.axes, model)
        (signals if process.is_signal else processes)[label] = start.histogram
        systematics += start.systematics()
    if not processes:
        nothing = np.zeros(len(region.data))
        processes[NO_BACKGROUND] = histogram(region.axes, NO_BACKGROUND, nothing, nothing)
    data = histogram(region.axes, "data", region.data)
    return Distribution(data, processes, signals, tuple(systematics), region=name)


class _AtStart:
    """One process, with every parameter at its start and a signal at a strength of 1."""

    def __init__(self, label: str, process: Process, axes: tuple[Axis, ...], model: Model) -> None:
        template = process.template
        self._label, self._template, self._axes = label, template, axes
        self._parameters, self._strength = model.parameters, model.strength
        self._starts = {name: model.parameters[name].start for name in template.parameters}
        if model.strength is not None:
            self._starts[model.strength] = float(process.is_signal)

        factors = [_value(factor, self._starts[factor.parameter]) for factor in template.factors]
        factors += [formula.value(self._starts) for formula in template.formulas]
        self._norm = np.full(len(template.nominal), math.prod(factors), np.float64)
        for place, name in template.bin_factors:
            self._norm[place] *= self._starts[name]
        self._shift = self._shift_at_start(template.morphs)
        self._nominal = _morphed(template, self._shift) * self._norm
        self.histogram = histogram(axes, label, self._nominal, process.variances * self._norm**2)

    def systematics(self) -> Iterator[Systematic]:
        """One for each parameter that acts on it, and is not fixed."""
        if not self._nominal.any():
            return
        factors: dict[str, list[Factor]] = defaultdict(list)
        morphs: dict[str, list[Morph]] = defaultdict(list)
        for factor in self._template.factors:
            factors[factor.parameter].append(factor)
        for morph in self._template.morphs:
            morphs[morph.parameter].append(morph)
        of_formulas = [name for formula in self._template.formulas for name in formula.parameters]
        for name in dict.fromkeys([*factors, *morphs, *of_formulas]):
            parameter = self._parameters[name]
            if parameter.fixed or name == self._strength:
                continue
            change = partial(self._change, name, factors[name])
            if name in morphs:
                yield self._of_shape(parameter, change, morphs[name])
            else:
                is_linear = all(factor.law == "linear" for factor in factors[name])
                yield _of_norm(parameter, change, self._label, is_linear=is_linear)

    def _change(self, name: str, factors: list[Factor], x: float) -> float:
        """What its factors and the formulas do to the yield, if a parameter goes to x."""
        starts = self._starts
        ratios = [_value(factor, x) / _value(factor, starts[name]) for factor in factors]
        for formula in self._template.formulas:
            ratios.append(formula.value(starts | {name: x}) / formula.value(starts))
        return math.prod(ratios)

    def _of_shape(
        self, parameter: Parameter, change: Callable[[float], float], morphs: list[Morph]
    ) -> Systematic:
        of_others = self._shift - self._shift_at_start(morphs)

        def at(x: float) -> Binned:
            shift = of_others + sum(_shift(morph, x) for morph in morphs)
            events = _morphed(self._template, shift) * self._norm * change(x)
            return histogram(self._axes, self._label, events)

        down, up = map(at, _ends(parameter))
        return Systematic(parameter.name, "shape", of=(self._label,), up=up, down=down)

    def _shift_at_start(self, morphs: list[Morph]) -> Array:
        shifts = (_shift(morph, self._starts[morph.parameter]) for morph in morphs)
        return sum(shifts, np.zeros(len(self._template.nominal)))


def _ends(parameter: Parameter) -> tuple[float, float]:
    """One standard deviation to either side. Without a measurement, it is flat within ±1."""
    error = 1 / math.sqrt(3) if parameter.constraint == "none" else parameter.error
    return parameter.start - error, parameter.start + error


def _value(factor: Factor, x: float) -> float:
    if factor.law != "linear" and x in (-1, 0, 1):  # Every law agrees on these.
        return (factor.down, 1.0, factor.up)[int(x) + 1]
    curve = LAWS[factor.law](np.array([factor.down]), np.array([factor.up]))
    value, _ = curve(np.array([x]))
    return float(value[0])


def _shift(morph: Morph, value: float) -> Array:
    """What a morph adds, if its parameter has this value."""
    x = value * morph.scale
    size = smooth_abs(np.array(x), abs(morph.scale))[0] if 0 < abs(value) < 1 else abs(x)
    return (morph.up - morph.down) / 2 * x + (morph.up + morph.down) / 2 * size


def _morphed(template: Template, shift: Array) -> Array:
    """The template with the sum of its morphs' shifts."""
    nominal = template.nominal
    content = nominal * np.exp(shift) if template.logarithmic else nominal + shift
    is_bent = template.logarithmic or content.min() < 0
    if template.clipped:
        content = np.maximum(content, 0)
    if template.keeps_total and is_bent:
        content = content * (nominal.sum() / content.sum())
    return content


def _of_norm(
    parameter: Parameter, change: Callable[[float], float], label: str, *, is_linear: bool
) -> Systematic:
    """The systematic of a parameter that changes the yield of a process, and not its shape."""
    name, of = parameter.name, (label,)
    # A comparison knows no bounds, so an lnU that was free in it would excuse any yield.
    if parameter.constraint == "none" and is_linear:
        # A power or a quotient has an extreme at zero.
        extremes = np.clip([-1e30, 0, parameter.start, 1e30], *parameter.bounds)
        changes = [change(x) for x in extremes.tolist()]
        return Systematic(name, "free", of, size=np.array([min(changes), max(changes)]))
    down, up = map(change, _ends(parameter))
    if is_linear:
        return Systematic(name, "norm", of, size=np.array((up - down) / 2))
    return Systematic(name, "lognormal", of, size=np.array([down, up]))
