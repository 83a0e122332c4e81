"""A result as plain data for strict JSON, and back. `docs/reference/formats.md` has the keys."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.contents import Sharing
from histagree.records.details import BaselineFacts, Crosscheck, Details, Side
from histagree.records.diagnostic import Diagnostic
from histagree.records.size import Allowance, Size
from histagree.records.window import Trend, Window
from histagree.views.findings import words

if TYPE_CHECKING:
    from histagree.comparison.result import Comparison

SCHEMA = 1


def number(value: float | None) -> float | str | None:
    """JSON has no NaN or infinity: NaN becomes null, and the infinities become strings."""
    if value is None or math.isnan(value):
        return None
    return value if math.isfinite(value) else "Infinity" if value > 0 else "-Infinity"


def numbers(values: Array) -> Any:
    """`number` of each value, as nested lists."""
    odd = ~np.isfinite(values)
    plain = values.astype(object)
    plain[odd] = [number(value) for value in values[odd].tolist()]
    return plain.tolist()


def to_dict(result: Comparison) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "statistic": number(result.statistic),
        "dof": result.dof,
        "pvalue": result.pvalue,
        "pvalue_error": result.pvalue_error,
        "significance": number(result.significance),
        "valid": result.valid,
        "test": result.test,
        "method": result.method,
        "toys": result.toys,
        "weighting": result.weighting,
        "shape_only": result.shape_only,
        "scale": number(result.scale),
        "ratio": number(result.ratio),
        "ratio_error": number(result.ratio_error),
        "size": None if result.size is None else result.size.to_dict(),
        "rtol": result.rtol,
        "atol": result.atol,
        "allowance": None if result.allowance is None else result.allowance._asdict(),
        "sides": [side._asdict() for side in result.sides],
        "sharing": None if result.sharing is None else result.sharing._asdict(),
        **({} if result.baseline is None else {"baseline": result.baseline._asdict()}),
        "diagnostics": [diagnostic_dict(diagnostic) for diagnostic in result.diagnostics],
        "pulls": {name: number(pull) for name, pull in result.pulls.items()},
        "crosschecks": {
            name: check._asdict() | {"statistic": number(check.statistic)}
            for name, check in result.crosschecks.items()
        },
        "windows": [window.to_dict() | {"text": words(window)} for window in result.windows],
        "trends": [trend.to_dict() | {"text": words(trend)} for trend in result.trends],
        "odd_ones": result.odd_ones,
        "axes": [_axis(axis) for axis in result.axes],
        "flow": result.flow,
        "blinded": result.blinded_bins,
        "residuals": numbers(result.residuals),
        "contributions": numbers(result.contributions),
    }


def fields_of(data: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of the `Comparison` that `to_dict` stored, in any release."""
    size = data.get("size")
    details = Details(
        significance=_float(data["significance"]),
        residuals=_array(data["residuals"]),
        contributions=_array(data["contributions"]),
        pulls={name: _float(pull) for name, pull in data["pulls"].items()},
        crosschecks={
            name: Crosscheck(_float(check["statistic"]), check["dof"], check["pvalue"])
            for name, check in data["crosschecks"].items()
        },
        windows=tuple(map(Window.from_dict, data.get("windows", ()))),
        trends=tuple(map(Trend.from_dict, data.get("trends", ()))),
        size=None if size is None else Size(size["value"], size["low"], size["high"]),
        allowance=Allowance(**data["allowance"]) if data.get("allowance") else None,
    )
    plain = ("dof", "pvalue", "pvalue_error", "test", "method", "toys", "weighting", "shape_only")
    return {
        **{name: data[name] for name in plain},
        "statistic": _float(data["statistic"]),
        "sides": tuple(Side(**side) for side in data["sides"]),
        "diagnostics": tuple(map(_read_diagnostic, data["diagnostics"])),
        "sharing": Sharing(**data["sharing"]) if data.get("sharing") else None,
        "baseline": BaselineFacts(**data["baseline"]) if data.get("baseline") else None,
        "axes": tuple(map(_read_axis, data["axes"])),
        "flow": data["flow"],
        "blinded_bins": data.get("blinded", 0),
        "rtol": data.get("rtol", 0.0),
        "atol": data.get("atol", 0.0),
        "details": details,
        "stored_odd_ones": data.get("odd_ones"),
    }


def _float(value: float | str | None) -> float:
    return math.nan if value is None else float(value)


def _array(values: Any) -> Array:
    array = np.array(values, dtype=object).astype(np.float64)
    array.flags.writeable = False
    return array


def diagnostic_dict(diagnostic: Diagnostic) -> dict[str, Any]:
    return {
        "code": diagnostic.code,
        "message": diagnostic.message,
        "bins": [list(i) if isinstance(i, tuple) else i for i in diagnostic.bins],
        "severity": diagnostic.severity,
    }


def _read_diagnostic(data: dict[str, Any]) -> Diagnostic:
    bins = tuple(tuple(i) if isinstance(i, list) else i for i in data["bins"])
    return Diagnostic(data["code"], data["message"], bins, data["severity"])


def _axis(axis: Axis) -> dict[str, Any]:
    extra: dict[str, Any] = {} if axis.points is None else {"points": numbers(axis.points)}
    if axis.cells is not None:
        extra = {"space": list(map(_axis, axis.space)), "cells": axis.cells.T.tolist()}
    return {
        "name": axis.name,
        "title": axis.title,
        "kind": axis.kind,
        "edges": numbers(axis.edges) if axis.cells is None else [],
        "labels": None if axis.labels is None else list(axis.labels),
        "underflow": bool(axis.underflow),
        "overflow": bool(axis.overflow),
        **extra,
    }


def _read_axis(data: dict[str, Any]) -> Axis:
    labels = None if data["labels"] is None else tuple(data["labels"])
    fields: dict[str, Any] = data | {"edges": _array(data["edges"]), "labels": labels}
    if "points" in data:
        fields["points"] = _array(data["points"])
    if "cells" in data:
        fields["space"] = tuple(map(_read_axis, data["space"]))
        fields["cells"] = np.array(data["cells"], np.int32).reshape(len(data["space"]), -1).T
        fields["edges"] = np.arange(len(fields["cells"]) + 1.0)
    return Axis(**fields)
