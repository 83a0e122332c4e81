"""Writing histograms to a new ROOT file, through uproot."""

from __future__ import annotations

import os
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.io.output import replacing
from histagree.records.axis import Axis
from histagree.records.binned import Array, Binned, ratio, unlikely_factor
from histagree.records.sparse import is_sparse


def write(path: str | os.PathLike[str], objects: Mapping[str, Binned | str]) -> None:
    """Write histograms and strings under their ``dir/name``, replacing any file at `path`."""
    import uproot

    _check_names(objects)
    folders: dict[str, dict[str, Any]] = {}
    for name, item in objects.items():
        folder, _, leaf = name.rpartition("/")
        folders.setdefault(folder, {})[leaf] = item if isinstance(item, str) else _model(name, item)
    with replacing(path) as draft, draft.open("w+b") as stream, uproot.recreate(stream) as file:
        for folder, models in folders.items():  # uproot can't look up a directory with a colon.
            (file.mkdir(folder) if folder else file).update(models)


def _check_names(objects: Mapping[str, object]) -> None:
    for name in objects:
        parts = name.split("/") if isinstance(name, str) else [""]
        if not all(parts) or ";" in name:
            raise InputError(
                f"{name!r} can't name an object in a ROOT file. "
                'Give a string such as "dir/name", with no empty part and no ";".'
            )
        for folder in ("/".join(parts[:depth]) for depth in range(1, len(parts))):
            if folder in objects:
                raise InputError(
                    f"{folder!r} names both an object and the directory of {name!r}. Rename one."
                )


def _model(name: str, binned: Binned) -> Any:
    if binned.kind == "measurement" or is_sparse(binned.axes):
        what = "a measurement" if binned.kind == "measurement" else "sparse"
        raise InputError(f"{name!r} is {what}, which a TH1 can't hold. Leave it out.")
    if len(binned.axes) > 3:
        raise InputError(
            f"{name!r} has {len(binned.axes)} axes, but a ROOT histogram has at most 3. "
            "Project or slice it first."
        )
    if not binned.sumw.size or not all(axis.size for axis in binned.axes):
        raise InputError(f"{name!r} has an axis without bins. Fill it first, or leave it out.")
    if any("" in (axis.labels or ()) for axis in binned.axes):
        raise InputError(f"{name!r} has an empty label, which ROOT can't keep. Name that bin.")
    if binned.kind == "events":
        if binned.variances_lost and unlikely_factor(binned.sumw.ravel()) > 1:
            raise InputError(
                f"{name!r} was scaled and has no variances, so it would read back as counts. "
                "Fill it with Weight storage."
            )
        return _histogram(binned, binned.sumw, binned.sumw2)
    entries = binned.entries
    if entries is None or binned.sumw2 is None:
        raise _no_profile(name)
    total = entries if binned.weights is None else binned.weights
    total2 = None if binned.weights is None else ratio(total**2, entries)
    if binned.kind == "efficiency":
        return _efficiency(name, binned, total, total2)
    if (binned.sumw2[entries <= 1] != 0).any() or (binned.sumw[total == 0] != 0).any():
        raise _no_profile(name)
    spread = binned.sumw2 * np.maximum(entries - 1, 0)
    return _profile(binned, spread, total, total2)


def _no_profile(name: str) -> InputError:
    return InputError(
        f"{name!r} holds means without the entries that a TProfile needs, and as a histogram they "
        "would be normalised. Give their entries, or write Binned(values, errors**2) and compare "
        "that with weighting='EE'."
    )


def _histogram(binned: Binned, sumw: Array, sumw2: Array | None) -> Any:
    from uproot.writing import identify

    make = (identify.to_TH1x, identify.to_TH2x, identify.to_TH3x)[sumw.ndim - 1]
    return make(
        data=_cells(sumw, binned.axes),
        fSumw2=_cells(sumw2, binned.axes),
        **_shared_members(binned, sumw, sumw2),
    )


def _profile(binned: Binned, spread: Array, total: Array, total2: Array | None) -> Any:
    from uproot.writing import identify

    make = (identify.to_TProfile, identify.to_TProfile2D, identify.to_TProfile3D)[total.ndim - 1]
    sumwy, sumwy2 = total * binned.sumw, total * (spread + binned.sumw**2)
    inner, value = tuple(axis.inner for axis in binned.axes), "yzt"[total.ndim - 1]
    return make(
        data=_cells(sumwy, binned.axes),
        fSumw2=_cells(sumwy2, binned.axes),
        fBinEntries=_cells(total, binned.axes),
        fBinSumw2=_cells(total2, binned.axes),
        **{f"fTsumw{value}": sumwy[inner].sum(), f"fTsumw{value}2": sumwy2[inner].sum()},
        **_shared_members(binned, total, total2),
    )


def _efficiency(name: str, binned: Binned, total: Array, total2: Array | None) -> Any:
    from uproot.writing import identify

    if not hasattr(identify, "to_TEfficiency"):
        raise InputError(
            f"{name!r} is an efficiency, which this version of uproot can't write. Upgrade uproot."
        )
    passed = binned.sumw * total
    if total2 is None:  # Undo the rounding of the division.
        passed = np.where(np.isclose(passed, passed.round(), 1e-14, 0), passed.round(), passed)
    return identify.to_TEfficiency(
        name.rpartition("/")[2],
        binned.title,
        _histogram(binned, passed, None if total2 is None else np.abs(binned.sumw) * total2),
        _histogram(binned, total, total2),
    )


def _cells(values: Array | None, axes: tuple[Axis, ...]) -> Array:
    """Lay an array out as ROOT does: both flow bins, rising edges, and x running fastest."""
    if values is None:
        return np.zeros(0)
    padded = np.pad(values, [(1 - axis.underflow, 1 - axis.overflow) for axis in axes])
    return padded[tuple(slice(None, None, _step(axis)) for axis in axes)].ravel(order="F")


def _step(axis: Axis) -> int:
    return -1 if axis.edges[0] > axis.edges[-1] else 1


def _shared_members(binned: Binned, sumw: Array, sumw2: Array | None) -> dict[str, Any]:
    """The axes, and the sums behind ROOT's mean and standard deviation, from the bins' centres."""
    letters = "xyz"[: sumw.ndim]
    inner = tuple(axis.inner for axis in binned.axes)
    w, variances = sumw[inner], sumw if sumw2 is None else sumw2
    members = {"fName": None, "fTitle": binned.title}
    sums: dict[str, Any] = {"fTsumw": w.sum(), "fTsumw2": variances[inner].sum()}
    with np.errstate(all="ignore"):
        grids = np.ix_(*[(axis.edges[1:] + axis.edges[:-1]) / 2 for axis in binned.axes])
        centres = dict(zip(letters, grids, strict=True))
        for a, x in centres.items():
            sums |= {f"fTsumw{a}": (w * x).sum(), f"fTsumw{a}2": (w * x**2).sum()}
        for a, b in combinations(letters, 2):
            sums[f"fTsumw{a}{b}"] = (w * centres[a] * centres[b]).sum()
        effective = sumw.sum() ** 2 / variances.sum() if variances.sum() > 0 else abs(sumw.sum())
    sums["fEntries"] = effective if binned.root is None else binned.root.entries
    axes = {f"f{a.upper()}axis": _axis(x, a) for a, x in zip(letters, binned.axes, strict=True)}
    return members | sums | axes


def _axis(axis: Axis, letter: str) -> Any:
    from uproot.writing import identify

    step = _step(axis)
    edges = axis.edges[::step]
    with np.errstate(all="ignore"):
        regular = np.array_equal(edges, np.linspace(edges[0], edges[-1], len(edges)))
    labels = []
    for number, label in enumerate((axis.labels or ())[::step], 1):
        if label is not None:
            labels.append(identify.to_TObjString(str(label)))
            labels[-1].bases[0].members["@fUniqueID"] = number
    return identify.to_TAxis(
        fName=axis.name or f"{letter}axis",
        fTitle=axis.title,
        fNbins=axis.size,
        fXmin=edges[0],
        fXmax=edges[-1],
        fXbins=None if regular else np.array(edges),
        fLabels=identify.to_THashList(labels) if labels else None,
    )
