"""One suite for every kind of input: each gives the numbers of a calculation by hand."""

import itertools

import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from tests import builders

KINDS = ["hist", "boost", "plottable", "binned", "numpy", "uproot", "address", "list", "stack"]
KINDS += ["uhi dict", *builders.UHI_FORMS, "yoda"]
KINDS.append(pytest.param("pyroot", marks=pytest.mark.root))
EDGES = [np.array([0.0, 1, 3, 4, 8]), np.array([-1.0, 0, 1, 2]), np.array([10.0, 20, 40])]


@pytest.fixture(params=KINDS)
def make(request, tmp_path):
    paths = (tmp_path / f"{n}.root" for n in itertools.count())

    def halves(sumw, sumw2, edges):
        part, part2 = sumw // 2, None if sumw2 is None else sumw2 / 4
        rest2 = None if sumw2 is None else sumw2 - part2
        return [builders.as_hist(part, part2, edges), builders.as_hist(sumw - part, rest2, edges)]

    def numpy(sumw, sumw2, edges):
        return (sumw, *edges) if sumw2 is None else ha.Binned(sumw, sumw2, edges)

    def in_uhi(form):
        return lambda *arrays: builders.in_uhi_file(
            next(paths), {"h": builders.as_hist(*arrays)}, form
        )

    def yoda(sumw, sumw2, edges):
        path, version = next(paths), 2 if sumw2 is None and len(edges) < 3 else 3
        path.write_text(builders.yoda_histogram("/dir/h", sumw, sumw2, edges, version))
        return f"{path}:/dir/h"

    return {
        **{form: in_uhi(form) for form in ("json", "zip", "hdf5")},
        "uhi dict": lambda *arrays: builders.as_hist(*arrays)._to_uhi_(),
        "yoda": yoda,
        "hist": builders.as_hist,
        "boost": builders.as_boost,
        "plottable": builders.as_plottable,
        "binned": ha.Binned,
        "numpy": numpy,
        "uproot": lambda *arrays: builders.as_uproot(*arrays, next(paths)),
        "address": lambda *arrays: builders.as_address(*arrays, next(paths)),
        "list": halves,
        "stack": lambda *arrays: hist.Stack(*halves(*arrays)),
        "pyroot": lambda *arrays: builders.as_pyroot(request.getfixturevalue("ROOT"), *arrays),
    }[request.param]


def by_hand(weighting, w1, v1, w2, v2):
    """The statistics as the paper prints them."""
    if weighting == "UU":
        return stats.chi2_contingency([w1.ravel(), w2.ravel()]).statistic
    N, W = w1.sum(), w2.sum()
    if weighting == "WW":
        return ((N * w2 - W * w1) ** 2 / (N**2 * v2 + W**2 * v1)).sum()
    b = W * w2 - N * v2
    p = (b + np.sqrt(b**2 + 4 * W**2 * v2 * w1)) / (2 * W**2)
    return ((w1 - N * p) ** 2 / (N * p) + (w2 - W * p) ** 2 / v2).sum()


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize("weighting", ["UU", "UW", "WW"])
def test_every_kind_gives_the_papers_statistic(make, weighting, dimensions):
    rng = np.random.default_rng(dimensions)
    edges = EDGES[:dimensions]
    shape = [len(e) - 1 for e in edges]
    arrays = []
    for letter in weighting:
        counts = rng.poisson(200, shape).astype(float)
        weighted = counts * rng.uniform(0.95, 1.05, shape), counts * rng.uniform(1, 2, shape)
        arrays += (counts, None) if letter == "U" else weighted
    expected = by_hand(weighting, *arrays)
    first, second = make(*arrays[:2], edges), make(*arrays[2:], edges)
    reference = ha.compare(ha.Binned(*arrays[:2], edges), ha.Binned(*arrays[2:], edges))

    for result in ha.compare(first, second), ha.compare(first, ha.Binned(*arrays[2:], edges)):
        assert result.weighting == weighting
        assert result.statistic == pytest.approx(expected, rel=1e-10)
        assert result.pvalue == pytest.approx(stats.chi2.sf(expected, np.prod(shape) - 1))
        np.testing.assert_allclose(result.residuals, reference.residuals, rtol=1e-9)


def test_every_kind_has_its_edges_checked(make):
    counts = np.array([10.0, 20, 30])
    with pytest.raises(ha.BinningError, match=r"from 0 to 3, .* from 0 to 30"):
        ha.compare(make(counts, None, [np.arange(4.0)]), make(counts, None, [np.arange(4.0) * 10]))


@pytest.mark.parametrize("dimensions", [1, 2])
@pytest.mark.parametrize("form", ["measurement", "scatter"])
def test_every_kind_is_a_prediction_for_a_measurement(make, form, dimensions, tmp_path):
    rng, edges = np.random.default_rng(dimensions), EDGES[:dimensions]
    shape = [len(e) - 1 for e in edges]
    sumw, sumw2 = rng.uniform(190, 210, (2, *shape))
    values, errors = rng.normal(200, 20, shape), rng.uniform(10, 20, shape)
    data = ha.Binned.measurement(values, errors, edges=edges)
    if form == "scatter":
        rows = []
        for index in np.ndindex(*shape):
            halves = [(e[i + 1] - e[i]) / 2 for e, i in zip(edges, index, strict=True)]
            place = [(e[i] + h, h, h) for e, i, h in zip(edges, index, halves, strict=True)]
            density = np.array([values[index], errors[index], errors[index]])
            rows.append([*np.ravel(place), *density / np.prod(np.multiply(2, halves))])
        data = tmp_path / "data.yoda"
        data.write_text(builders.yoda_object(f"SCATTER{dimensions + 1}D_V3", "/REF/h", rows))
    result = ha.compare(data, make(sumw, sumw2, edges))
    assert result.statistic == pytest.approx(((values - sumw) ** 2 / (errors**2 + sumw2)).sum())
    assert result.dof == values.size
