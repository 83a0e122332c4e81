"""The same histogram in each library that we read."""

import json
import warnings
import zipfile
from itertools import pairwise
from types import SimpleNamespace

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uhi.io.json
import uhi.io.zip
import uproot

import histagree as ha


def quietly(function, *args, **options):
    """Call something whose conditions of validity are beside the point of a test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ha.HistagreeWarning)
        return function(*args, **options)


def codes(result):
    return [diagnostic.code for diagnostic in result.diagnostics]


def filled(histogram, sumw, sumw2=None, flow=False):
    view = histogram.view(flow=flow)
    if view.dtype.names:
        view["value"], view["variance"] = sumw, sumw if sumw2 is None else sumw2
    else:
        view[...] = sumw
    return histogram


def on_axes(axes, sumw, sumw2=None, flow=False):
    storage = hist.storage.Double() if sumw2 is None else hist.storage.Weight()
    return filled(hist.Hist(*axes, storage=storage), sumw, sumw2, flow)


def unit_edges(sumw):
    return [np.arange(size + 1.0) for size in np.shape(sumw)]


def as_hist(sumw, sumw2=None, edges=None):
    edges = unit_edges(sumw) if edges is None else edges
    axes = [hist.axis.Variable(e, name=name) for e, name in zip(edges, "xyz", strict=False)]
    return on_axes(axes, sumw, sumw2)


def as_boost(sumw, sumw2, edges):
    axes = [bh.axis.Variable(e, underflow=False, overflow=False) for e in edges]
    return filled(bh.Histogram(*axes, storage=bh.storage.Weight()), sumw, sumw2)


class PlainAxis(list):
    traits = SimpleNamespace(discrete=False, circular=False)


def as_plottable(sumw, sumw2, edges):
    """UHI's protocol and nothing else."""
    return SimpleNamespace(
        axes=[PlainAxis(pairwise(e)) for e in edges],
        kind="COUNT",
        values=lambda: np.asarray(sumw),
        variances=lambda: np.asarray(sumw if sumw2 is None else sumw2),
        counts=lambda: None,
    )


def as_address(sumw, sumw2, edges, path):
    with uproot.recreate(path) as file:
        file["dir/h"] = as_hist(sumw, sumw2, edges)
    return f"{path}:dir/h"


def as_uproot(sumw, sumw2, edges, path):
    as_address(sumw, sumw2, edges, path)
    with uproot.open(path) as file:
        return file["dir/h"]


def as_pyroot(ROOT, sumw, sumw2=None, edges=None):
    edges = unit_edges(sumw) if edges is None else edges
    binning = [item for e in edges for item in (len(e) - 1, np.asarray(e, float))]
    histogram = getattr(ROOT, f"TH{len(edges)}D")("", "", *binning)
    for index, content in np.ndenumerate(sumw):
        place = histogram.GetBin(*(i + 1 for i in index))
        histogram.SetBinContent(place, content)
        if sumw2 is not None:
            histogram.SetBinError(place, np.sqrt(sumw2[index]))
    return histogram


UHI_FORMS = ("json", "zip", pytest.param("hdf5", marks=pytest.mark.hdf5))


def as_uhi(histogram):
    """With names and annotations, which boost-histogram 1.6.0 leaves out."""
    serialised = histogram._to_uhi_()
    for part, given in zip(
        (serialised, *serialised["axes"]), (histogram, *histogram.axes), strict=True
    ):
        texts = {key: getattr(given, key, None) for key in ("name", "histagree")}
        part["metadata"] = part.get("metadata", {}) | {k: v for k, v in texts.items() if v}
    return serialised


def in_uhi_file(path, histograms, form):
    """Write a dict of histograms as the uhi package does."""
    if form == "json":
        path.write_text(json.dumps(histograms, default=uhi.io.json.default))
    elif form == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, histogram in histograms.items():
                uhi.io.zip.write(archive, name, histogram)
    else:
        h5py = pytest.importorskip("h5py")
        from uhi.io import hdf5

        with h5py.File(path, "w") as file:
            for name, histogram in histograms.items():
                hdf5.write(file.create_group(name), histogram)
    return path


def yoda_object(classname, path, rows, lists=(), title="~"):
    """The text of one object. `lists` are lines such as ``Edges(A1): [0, 1]``."""
    table = ["\t".join(x if isinstance(x, str) else f"{x:.16e}" for x in row) for row in rows]
    head = [f"BEGIN YODA_{classname} {path}", f"Path: {path}", f"Title: {title}", "---"]
    return "\n".join([*head, *lists, "# a header", *table, f"END YODA_{classname}", "", ""])


def yoda_histogram(path, sumw, sumw2=None, edges=None, version=3):
    edges = unit_edges(sumw) if edges is None else edges
    sums = np.array([sumw, sumw if sumw2 is None else sumw2], float)
    count = len(edges)
    rest = [0] * (2 * count + count * (count - 1) // 2 + 1)
    if version == 3:
        flat = np.pad(sums, [(0, 0)] + [(1, 1)] * count).reshape(2, -1, order="F")
        lists = [f"Edges(A{i}): {np.asarray(e, float).tolist()}" for i, e in enumerate(edges, 1)]
        return yoda_object(f"HISTO{count}D_V3", path, [[*row, *rest] for row in flat.T], lists)
    names = ["Total", "Underflow", "Overflow"] if count == 1 else ["Total"]
    rows = [[name, name, 0, 0, *rest] for name in names]
    for index in np.ndindex(np.shape(sumw)):
        limits = [e[i + end] for e, i in zip(edges, index, strict=True) for end in (0, 1)]
        rows.append([*limits, *sums[:, *index], *rest])
    return yoda_object(f"HISTO{count}D_V2", path, rows)


def yoda_scatter(path, bins, values, errors):
    """`bins` has the low and the high edge of each point."""
    points = zip(bins, values, errors, strict=True)
    rows = [[(a + b) / 2, (b - a) / 2, (b - a) / 2, y, e, e] for (a, b), y, e in points]
    return yoda_object("SCATTER2D_V2", path, rows)
