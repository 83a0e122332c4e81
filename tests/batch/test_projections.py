"""What is blinded in one entry of a THn shows in no other."""

import pickle

import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.io.inputs import adapt
from histagree.records.sparse import cells_of, from_dense, projections_of


@pytest.fixture(params=["dense", "sparse"])
def whole(request):
    return request.param


@pytest.fixture(params=["files", "objects"])
def sides(request, fixtures, whole):
    path = fixtures / "many_axes.root"
    if request.param == "files":
        return [f"{path}:{side}" for side in ("one", "other")]
    with uproot.open(path) as file:
        return [{whole: file[f"{side}/{whole}"]} for side in ("one", "other")]


def blinding(name, blind):
    return {"rule": [{"match": name, "blind": blind}]}


@pytest.mark.parametrize("as_mask", [False, True])
def test_a_blinded_projection_is_hidden_in_the_whole(fixtures, sides, whole, as_mask):
    histogram = from_dense(adapt(f"{fixtures}/many_axes.root:one/{whole}"))
    name, axis = f"{whole}/{projections_of(histogram)[1]}", histogram.axes[0].space[1]
    blind = (np.arange(axis.size) == 2).tolist() if as_mask else axis.edges[2:4].tolist()
    report = ha.compare_all(*sides, only=whole, config=blinding(name, blind))
    report = pickle.loads(pickle.dumps(report))

    shown = from_dense(report[whole].comparison.contents.histograms[0])
    is_hidden = cells_of(histogram.axes[0])[:, 1] == 2 + axis.underflow
    assert histogram.sumw[is_hidden].sum() > 0
    assert shown.sumw.sum() == pytest.approx(histogram.sumw[~is_hidden].sum())
    # The total of any other projection, less that of this one, would be the hidden yield.
    tested = {entry.name for entry in report.values() if entry.comparison}
    assert tested == {whole, name}


def test_projections_without_their_whole(fixtures, whole):
    sides = [f"{fixtures}/many_axes.root:{side}/{whole}/*" for side in ("one", "other")]
    name, *others = sorted(ha.compare_all(*sides))
    report = ha.compare_all(*sides, config=blinding(name, [0, 1]))
    assert [report[other].status for other in others] == ["skipped", "skipped"]


def test_a_rule_for_one_run_leaves_the_others(fixtures, sides, whole):
    new, reference = sides
    name = min(name for name in ha.compare_all(*sides, only=whole) if name.startswith(f"{whole}/"))
    if isinstance(new, str):  # Each run needs a file of its own.
        with uproot.open(fixtures / "many_axes.root") as file:
            new = {whole: file[f"one/{whole}"]}
    config = blinding(f"a/{name}", [0, 1])
    report = ha.compare_all({"a": new, "b": new}, reference, runs=True, only=whole, config=config)
    assert report[f"a/{whole}"].comparison.blinded_bins
    assert not report[f"b/{whole}"].comparison.blinded_bins


def test_a_rule_for_the_whole_is_not_taken_for_one_of_its_projections(sides, whole):
    report = ha.compare_all(*sides, only=whole, config=blinding(whole, [[0, 1], None, None]))
    assert [entry.name for entry in report.values() if entry.status != "skipped"] == [whole]
    assert report[whole].comparison.blinded_bins
