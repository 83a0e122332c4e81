"""A model before the fit, as histograms and systematics, for `compare`, plots and yields.

This is the reverse of `histograms`. Each process is evaluated with every parameter at its start.
Each parameter then gives a `Systematic` of each process that it acts on, from what the process
becomes one standard deviation to either side.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator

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
    data = histogram(region.axes, "data", region.data)
    return Distribution(data, processes, signals, tuple(systematics), region=name)


class _AtStart:
    """One process, with every parameter at its start and a signal at a strength of 1."""

    def __init__(self, label: str, process: Process, axes: tuple[Axis, ...], model: Model) -> None:
        template = process.template
        self._label, self._template, self._axes = label, template, axes
        self._parameters = model.parameters
        self._factors = [f for f in template.factors if f.parameter != model.strength]
        self._least = 0 if template.clipped else -math.inf

        starts = [_value(f, model.parameters[f.parameter].start) for f in self._factors]
        self._norm = np.full(len(template.nominal), math.prod(starts), np.float64)
        for place, name in template.bin_factors:
            self._norm[place] *= model.parameters[name].start
        self._nominal = self._shape_at_start(template.morphs) * self._norm
        self.histogram = histogram(axes, label, self._nominal, process.variances * self._norm**2)

    def systematics(self) -> Iterator[Systematic]:
        """One for each parameter that acts on it, and is not fixed."""
        if not self._nominal.any():
            return
        factors: dict[str, list[Factor]] = defaultdict(list)
        morphs: dict[str, list[Morph]] = defaultdict(list)
        for factor in self._factors:
            factors[factor.parameter].append(factor)
        for morph in self._template.morphs:
            morphs[morph.parameter].append(morph)
        for name in dict.fromkeys([*factors, *morphs]):
            parameter = self._parameters[name]
            if parameter.fixed:
                continue
            if name in morphs:
                yield self._of_shape(parameter, factors[name], morphs[name])
            else:
                yield _of_norm(parameter, factors[name], self._label)

    def _of_shape(
        self, parameter: Parameter, factors: list[Factor], morphs: list[Morph]
    ) -> Systematic:
        before = self._shape_at_start(morphs)

        def at(x: float) -> Binned:
            shift = _morphed(self._template, morphs, [x] * len(morphs)) - before
            morphed = np.maximum(self._nominal + self._norm * shift, self._least)
            return histogram(self._axes, self._label, morphed * _change(factors, parameter, x))

        down, up = map(at, _ends(parameter))
        return Systematic(parameter.name, "shape", of=(self._label,), up=up, down=down)

    def _shape_at_start(self, morphs: list[Morph]) -> Array:
        starts = [self._parameters[morph.parameter].start for morph in morphs]
        return np.maximum(_morphed(self._template, morphs, starts), self._least)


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


def _change(factors: list[Factor], parameter: Parameter, x: float) -> float:
    """What these factors do to a yield, if their parameter goes from its start to x."""
    return math.prod(_value(factor, x) / _value(factor, parameter.start) for factor in factors)


def _morphed(template: Template, morphs: list[Morph], values: list[float]) -> Array:
    """The template under some of its morphs, whose parameters have these values."""
    shift = np.zeros(len(template.nominal))
    for morph, value in zip(morphs, values, strict=True):
        x = value * morph.scale
        if x:
            size = abs(x) if abs(value) >= 1 else smooth_abs(np.array(x), abs(morph.scale))[0]
            shift += (morph.up - morph.down) / 2 * x + (morph.up + morph.down) / 2 * size
    return template.nominal * np.exp(shift) if template.logarithmic else template.nominal + shift


def _of_norm(parameter: Parameter, factors: list[Factor], label: str) -> Systematic:
    """The systematic of a parameter that changes the yield of a process, and not its shape."""
    name, of = parameter.name, (label,)
    linear = all(factor.law == "linear" for factor in factors)
    # A comparison knows no bounds, so an lnU that was free in it would excuse any yield.
    if parameter.constraint == "none" and linear:
        bounds = sorted(
            _change(factors, parameter, max(min(x, 1e30), -1e30)) for x in parameter.bounds
        )
        return Systematic(name, "free", of, size=np.array(bounds))
    down, up = (_change(factors, parameter, x) for x in _ends(parameter))
    if linear:
        return Systematic(name, "norm", of, size=np.array((up - down) / 2))
    return Systematic(name, "lognormal", of, size=np.array([down, up]))
