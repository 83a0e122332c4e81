"""A model's region before the fit, as histograms and systematics."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from histagree.distribution import Distribution
from histagree.fit.model import (
    LAWS,
    Factor,
    FitRegion,
    Model,
    Morph,
    Parameter,
    Template,
    smooth_abs,
)
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, assemble
from histagree.systematic import Systematic


def histogram(axes: tuple[Axis, ...], name: str, sumw: Array, sumw2: Array | None = None) -> Binned:
    """Flat contents on the axes of a region."""
    shape = [axis.size for axis in axes]
    variances = None if sumw2 is None else sumw2.reshape(shape).copy()
    return assemble(sumw=sumw.reshape(shape).copy(), sumw2=variances, axes=axes, name=name)


def distribution(name: str, region: FitRegion, model: Model) -> Distribution:
    processes: dict[str, Binned] = {}
    signals: dict[str, Binned] = {}
    systematics: list[Systematic] = []
    for label, (template, variances, is_signal) in region.processes.items():
        # A signal is given at a strength of 1.
        factors = [one for one in template.factors if one.parameter != model.strength]
        norm = np.full(len(variances), _norm(factors, model))
        for place, parameter in template.bin_factors:
            norm[place] *= model.parameters[parameter].start
        least = 0 if template.clipped else -math.inf
        nominal = np.maximum(_shape(template, template.morphs, model), least) * norm
        found = histogram(region.axes, label, nominal, variances * norm**2)
        (signals if is_signal else processes)[label] = found
        if not nominal.any():
            continue
        terms: dict[str, tuple[list[Factor], list[Morph]]] = defaultdict(lambda: ([], []))
        for factor in factors:
            terms[factor.parameter][0].append(factor)
        for morph in template.morphs:
            terms[morph.parameter][1].append(morph)
        for parameter, (own_factors, morphs) in terms.items():
            one = model.parameters[parameter]
            if one.fixed:
                continue
            if not morphs:
                systematics.append(_of_norm(one, own_factors, label))
                continue
            before = np.maximum(_shape(template, morphs, model), least)
            down, up = (
                np.maximum(
                    nominal + norm * (_morphed(template, morphs, [x] * len(morphs)) - before), least
                )
                * _change(own_factors, one, x)
                for x in _ends(one)
            )
            varied = histogram(region.axes, label, up), histogram(region.axes, label, down)
            systematics.append(Systematic(parameter, "shape", (label,), *varied))
    data = histogram(region.axes, "data", region.data)
    return Distribution(data, processes, signals, tuple(systematics), region=name)


def _ends(parameter: Parameter) -> tuple[float, float]:
    """One standard deviation to either side. Without a measurement, it is flat within ±1."""
    error = 1 / math.sqrt(3) if parameter.constraint == "none" else parameter.error
    return parameter.start - error, parameter.start + error


def _value(factor: Factor, x: float) -> float:
    if factor.law != "linear" and x in (-1, 0, 1):  # Every law agrees on these.
        return (factor.down, 1.0, factor.up)[int(x) + 1]
    curve = LAWS[factor.law](np.array([factor.down]), np.array([factor.up]))
    return float(curve(np.array([x]))[0][0])


def _norm(factors: list[Factor], model: Model) -> float:
    return math.prod(_value(one, model.parameters[one.parameter].start) for one in factors)


def _change(factors: list[Factor], parameter: Parameter, x: float) -> float:
    return math.prod(_value(one, x) / _value(one, parameter.start) for one in factors)


def _shape(template: Template, morphs: list[Morph], model: Model) -> Array:
    return _morphed(template, morphs, [model.parameters[one.parameter].start for one in morphs])


def _morphed(template: Template, morphs: list[Morph], values: list[float]) -> Array:
    shift = np.zeros(len(template.nominal))
    for morph, value in zip(morphs, values, strict=True):
        if x := value * morph.scale:
            size = abs(x) if abs(value) >= 1 else smooth_abs(np.array(x), abs(morph.scale))[0]
            shift += (morph.up - morph.down) / 2 * x + (morph.up + morph.down) / 2 * size
    return template.nominal * np.exp(shift) if template.logarithmic else template.nominal + shift


def _of_norm(parameter: Parameter, factors: list[Factor], label: str) -> Systematic:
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


def distributions(model: Model) -> dict[str, Distribution]:
    return {name: distribution(name, one, model) for name, one in model.regions.items()}
