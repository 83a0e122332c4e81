import awkward as ak
import hist
import numpy as np
import pytest

import histagree as ha
from histagree.cli.flags import parse_rebin


def spectra(seed, events=2000, simulated=8000):
    rng = np.random.default_rng(seed)
    axis = hist.axis.Regular(50, 0, 500, name="pt")
    weights = rng.lognormal(0, 0.5, simulated) * events / simulated
    prediction = hist.Hist(axis, storage="weight")
    prediction.fill(rng.exponential(50, simulated), weight=weights)
    return hist.Hist(axis).fill(rng.exponential(50, events)), prediction


def edges(*pair, **options):
    result = ha.compare(*pair, rebin="auto", method="calibrated", **options)
    return result.axes[0].edges.tolist()


def test_bins_are_merged_from_the_tail_and_the_edges_are_told():
    result = ha.compare([9, 50, 30, 20, 11, 9, 5], [10, 60, 25, 20, 10, 10, 5], rebin="auto")
    assert result.axes[0].edges.tolist() == [0, 2, 4, 7]
    assert result.statistic == pytest.approx(ha.compare([59, 50, 25], [70, 45, 25]).statistic)
    assert result.diagnostics[0].message.endswith("0, 2, 4, 7.")


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("simulated", [1000, 200_000])
def test_the_published_conditions_then_hold(seed, simulated):
    data, prediction = spectra(seed, 500, simulated)
    result = ha.compare(data, prediction, rebin="auto")
    assert result.valid
    assert result.pvalue == ha.compare(data, prediction, rebin=result.axes[0].edges).pvalue


def test_the_data_do_not_move_the_edges():
    data, prediction = spectra(1)
    assert edges(data, prediction) == edges(data.copy().fill([400] * 300), prediction)


def test_a_normalised_prediction_has_the_same_edges_for_any_data():
    data, prediction = spectra(1, 500, 200_000)
    more_data, _ = spectra(2, 700)
    assert edges(data, prediction) == edges(more_data, prediction)
    assert edges(data, prediction) == edges(data, prediction, scale=1)


@pytest.mark.parametrize("factor", [1e-3, 0.6, 1.8, 400])
def test_a_prediction_need_not_be_normalised(factor):
    data, prediction = spectra(1, 500, 200_000)
    result = ha.compare(data, prediction * factor, rebin="auto")
    assert result.valid
    assert result.axes[0].size > 15


def test_against_a_baseline():
    run, *good_runs = (spectra(seed, simulated=1)[0] for seed in range(13))
    result = ha.compare(run, ha.Baseline(good_runs), rebin="auto")
    chosen = result.axes[0].edges
    assert 10 < len(chosen) < 40
    by_hand = ha.compare(run, ha.Baseline(good_runs), rebin=chosen)
    assert result.pvalue == pytest.approx(by_hand.pvalue)


@pytest.mark.parametrize("entries", [1, 3])
def test_of_events(entries):
    rng = np.random.default_rng(4)
    values = rng.exponential(40, (2, 1000, entries))
    sides = [ha.Events({"x": x[:, 0] if entries == 1 else ak.from_regular(x)}) for x in values]
    merged = ha.compare_all(*sides, rebin="auto")["x"].comparison
    chosen = merged.axes[0].edges
    assert np.histogram(values[1], chosen)[0].min() >= 25
    by_hand = ha.compare_all(*sides, rebin=chosen)["x"].comparison
    assert merged.pvalue == pytest.approx(by_hand.pvalue)


def test_no_merged_bin_crosses_a_blinded_edge_or_an_end_of_the_range():
    data, prediction = spectra(2)
    options = {"blind": (310, 340), "range": (20, 450)}
    assert {20, 310, 340, 450} <= set(edges(data, prediction, **options))
    results = [
        ha.compare(first, prediction, rebin="auto", method="calibrated", **options)
        for first in (data, data.copy().fill([5, 320, 470] * 500))
    ]
    assert results[0] == results[1]


def test_every_cell_of_a_map_gets_enough():
    rng = np.random.default_rng(3)
    axes = hist.axis.Regular(20, -4, 4, name="x"), hist.axis.Regular(20, -4, 4, name="y")
    pair = [hist.Hist(*axes).fill(*rng.normal(size=(2, 5000))) for _ in range(2)]
    result = ha.compare(*pair, rebin="auto")
    cells = result.contents.histograms[1].sumw[1:-1, 1:-1]
    assert cells.min() >= 25
    assert cells.size > 30
    one_axis = ha.compare(*pair, rebin={"y": "auto"}, method="calibrated")
    assert one_axis.axes[0].size == 20 > one_axis.axes[1].size


def test_variations_and_masks_of_bare_arrays_follow():
    nominal = np.array([100, 60, 20, 10, 10, 30])
    options = {"scale": 1, "blind": np.arange(6) == 5, "rebin": "auto"}
    shape = ha.Systematic.shape("s", nominal * 1.1, nominal * 0.9)
    by_shape = ha.compare([110, 70, 20, 15, 9, 0], nominal, systematics=shape, **options)
    norm = ha.Systematic.norm("s", 0.1)
    by_norm = ha.compare([110, 70, 20, 15, 9, 0], nominal, systematics=norm, **options)
    assert by_shape.pvalue == pytest.approx(by_norm.pvalue)


def test_a_collection_of_every_kind_takes_it(fixtures):
    pair = fixtures / "release_new.root", fixtures / "release_reference.root"
    merged = ha.compare_all(*pair, config={"rule": [{"match": "*", "rebin": "auto"}]})
    assert merged.counts["error"] == ha.compare_all(*pair).counts["error"]
    assert parse_rebin("Auto") == "auto"


def test_a_thin_histogram_keeps_a_shape():
    assert len(edges([3, 5, 2, 1], [4, 4, 3, 1])) > 2
