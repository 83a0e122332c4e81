"""The same histogram in each library that we read."""

import warnings
from itertools import pairwise
from types import SimpleNamespace

import boost_histogram as bh
import hist
import numpy as np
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
