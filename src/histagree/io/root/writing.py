"""Writing histograms to a new ROOT file, through uproot. It is the inverse of `conversion`."""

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
            directory = file.mkdir(folder) if folder else file
            directory.update(models)


def _check_names(objects: Mapping[str, object]) -> None:
    for name in objects:
        parts = name.split("/") if isinstance(name, str) else [""]
        if not all(parts) or ";" in name:
            raise InputError(
                f"{name!r} can't name an object in a ROOT file. "
                'Give a string such as "dir/name", with no empty part and no ";".'
            )
        for depth in range(1, len(parts)):
            folder = "/".join(parts[:depth])
            if folder in objects:
                raise InputError(
                    f"{folder!r} names both an object and the directory of {name!r}. Rename one."
                )


def _check_binning(name: str, binned: Binned) -> None:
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


def _model(name: str, binned: Binned) -> Any:
    """uproot's model of a histogram. What would read back as something else is refused."""
    _check_binning(name, binned)
    if binned.kind == "events":
        if binned.variances_lost and unlikely_factor(binned.sumw.ravel()) > 1:
            raise InputError(
                f"{name!r} was scaled and has no variances, so it would read back as counts. "
                "Fill it with Weight storage."
            )
        return _histogram(binned, binned.sumw, binned.sumw2)

    # Means and efficiencies keep each bin's effective entries (Σw)²/Σw², and its Σw if it differs.
    means, variances, entries = binned.sumw, binned.sumw2, binned.entries
    if entries is None or variances is None:
        raise _no_profile(name)
    sumw = entries if binned.weights is None else binned.weights
    sumw2 = None if binned.weights is None else ratio(sumw**2, entries)
    if binned.kind == "efficiency":
        return _efficiency(name, binned, sumw, sumw2)
    if (variances[entries <= 1] != 0).any() or (means[sumw == 0] != 0).any():
        raise _no_profile(name)
    variances_of_values = variances * np.maximum(entries - 1, 0)
    return _profile(binned, variances_of_values, sumw, sumw2)


def _no_profile(name: str) -> InputError:
    return InputError(
        f"{name!r} holds means without the entries that a TProfile needs, and as a histogram they "
        "would be normalised. Give their entries, or write Binned(values, errors**2) and compare "
        "that with weighting='EE'."
    )


def _histogram(binned: Binned, sumw: Array, sumw2: Array | None) -> Any:
    from uproot.writing import identify

    makers = {1: identify.to_TH1x, 2: identify.to_TH2x, 3: identify.to_TH3x}
    return makers[sumw.ndim](
        data=_cells(sumw, binned.axes),
        fSumw2=_cells(sumw2, binned.axes),
        **_th1_members(binned, sumw, sumw2),
    )


def _profile(binned: Binned, variances_of_values: Array, sumw: Array, sumw2: Array | None) -> Any:
    from uproot.writing import identify

    makers = {1: identify.to_TProfile, 2: identify.to_TProfile2D, 3: identify.to_TProfile3D}
    means = binned.sumw
    sumwy, sumwy2 = sumw * means, sumw * (variances_of_values + means**2)
    inner = tuple(axis.inner for axis in binned.axes)
    value = "xyzt"[sumw.ndim]  # The averaged value has the letter after the last axis.
    return makers[sumw.ndim](
        data=_cells(sumwy, binned.axes),
        fSumw2=_cells(sumwy2, binned.axes),
        fBinEntries=_cells(sumw, binned.axes),
        fBinSumw2=_cells(sumw2, binned.axes),
        **{f"fTsumw{value}": sumwy[inner].sum(), f"fTsumw{value}2": sumwy2[inner].sum()},
        **_th1_members(binned, sumw, sumw2),
    )


def _efficiency(name: str, binned: Binned, sumw: Array, sumw2: Array | None) -> Any:
    """A ``TEfficiency``, from the sums of the weights of all events."""
    from uproot.writing import identify

    if not hasattr(identify, "to_TEfficiency"):
        raise InputError(
            f"{name!r} is an efficiency, which this version of uproot can't write. Upgrade uproot."
        )
    efficiencies = binned.sumw
    passed_sumw, passed_sumw2 = efficiencies * sumw, None
    if sumw2 is None:  # They are counts: undo the rounding of the division.
        whole = passed_sumw.round()
        is_whole = np.isclose(passed_sumw, whole, rtol=1e-14, atol=0)
        passed_sumw = np.where(is_whole, whole, passed_sumw)
    else:
        passed_sumw2 = np.abs(efficiencies) * sumw2
    return identify.to_TEfficiency(
        name.rpartition("/")[2],
        binned.title,
        _histogram(binned, passed_sumw, passed_sumw2),
        _histogram(binned, sumw, sumw2),
    )


def _cells(values: Array | None, axes: tuple[Axis, ...]) -> Array:
    """Lay an array out as ROOT does: both flow bins, rising edges, and x running fastest."""
    if values is None:
        return np.zeros(0)
    padded = np.pad(values, [(1 - axis.underflow, 1 - axis.overflow) for axis in axes])
    return padded[tuple(map(_rising, axes))].ravel(order="F")


def _rising(axis: Axis) -> slice:
    """The order of an axis's bins in which its edges rise."""
    is_falling = axis.edges[0] > axis.edges[-1]
    return slice(None, None, -1) if is_falling else slice(None)


def _th1_members(binned: Binned, sumw: Array, sumw2: Array | None) -> dict[str, Any]:
    """The axes, and the sums behind ROOT's mean and standard deviation, from the bins' centres."""
    axes = dict(zip("xyz", binned.axes, strict=False))
    inner = tuple(axis.inner for axis in binned.axes)
    weights, variances = sumw[inner], sumw if sumw2 is None else sumw2
    members: dict[str, Any] = {
        "fName": None,
        "fTitle": binned.title,
        "fTsumw": weights.sum(),
        "fTsumw2": variances[inner].sum(),
    }
    with np.errstate(all="ignore"):
        grids = np.ix_(*[(axis.edges[1:] + axis.edges[:-1]) / 2 for axis in binned.axes])
        centres = dict(zip(axes, grids, strict=True))
        for letter, centre in centres.items():
            members[f"fTsumw{letter}"] = (weights * centre).sum()
            members[f"fTsumw{letter}2"] = (weights * centre**2).sum()
        for first, second in combinations(axes, 2):
            members[f"fTsumw{first}{second}"] = (weights * centres[first] * centres[second]).sum()
        total, variance = sumw.sum(), variances.sum()
        effective_entries = total**2 / variance if variance > 0 else abs(total)
    members["fEntries"] = effective_entries if binned.root is None else binned.root.entries
    for letter, axis in axes.items():
        members[f"f{letter.upper()}axis"] = _axis(axis, letter)
    return members


def _axis(axis: Axis, letter: str) -> Any:
    from uproot.writing import identify

    edges = axis.edges[_rising(axis)]
    with np.errstate(all="ignore"):
        is_regular = np.array_equal(edges, np.linspace(edges[0], edges[-1], len(edges)))
    labels = []
    for bin_number, text in enumerate((axis.labels or ())[_rising(axis)], 1):
        if text is not None:
            label = identify.to_TObjString(str(text))
            label.bases[0].members["@fUniqueID"] = bin_number
            labels.append(label)
    return identify.to_TAxis(
        fName=axis.name or f"{letter}axis",
        fTitle=axis.title,
        fNbins=axis.size,
        fXmin=edges[0],
        fXmax=edges[-1],
        fXbins=None if is_regular else np.array(edges),
        fLabels=identify.to_THashList(labels) if labels else None,
    )
