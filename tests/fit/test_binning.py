"""A fit in merged or blinded bins is the fit of inputs that were written in those bins."""

import pickle

import numpy as np
import pytest

import histagree as ha

DATA = np.array([130, 95, 61, 48, 20, 14.0])
TOP = np.array([40, 40, 30, 20, 10, 5.0])
W = np.array([80, 50, 30, 20, 10, 5.0])
TILT = np.linspace(0.9, 1.2, 6)


def analysis(change=np.asarray, data=DATA):
    processes = {"top": ha.Binned(change(TOP), 0), "w": ha.Binned(change(W), 0)}
    systematics = [
        ha.Systematic.free("rate", of="top"),
        ha.Systematic.shape("tilt", change(W * TILT), change(W * (2 - TILT)), of="w"),
    ]
    return ha.Analysis(change(data), processes, systematics=systematics)


def workspace(change=np.asarray, data=DATA):
    def plain(values):
        return change(values).tolist()

    tilt = {"hi_data": plain(W * TILT), "lo_data": plain(W * (2 - TILT))}
    of_w = [
        {"name": "tilt", "type": "histosys", "data": tilt},
        {"name": "mc", "type": "staterror", "data": np.sqrt(change(W / 4)).tolist()},
    ]
    of_top = [{"name": "rate", "type": "normfactor", "data": None}]
    samples = [
        {"name": "top", "data": plain(TOP), "modifiers": of_top},
        {"name": "w", "data": plain(W), "modifiers": of_w},
    ]
    return ha.Analysis.from_workspace(
        {
            "channels": [{"name": "sr", "samples": samples}],
            "observations": [{"name": "sr", "data": plain(data)}],
            "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
            "version": "1.0.0",
        }
    )


@pytest.mark.parametrize("make", [analysis, workspace])
def test_merged_bins(make):
    merged, written = make().fit(rebin=2), make(lambda a: a.reshape(3, 2).sum(axis=1)).fit()
    assert merged.dof == written.dof == 2
    assert merged.statistic == pytest.approx(written.statistic, abs=1e-3)


@pytest.mark.parametrize("make", [analysis, workspace])
@pytest.mark.parametrize("rule", [{"blind": [4, 6]}, {"range": [0, 4]}])
def test_blinded_bins_reach_nothing(make, rule):
    config = {"rule": [{"match": "*", **rule}]}
    fit = make(data=np.where(np.arange(6) < 4, DATA, 7777)).fit(config=config)
    written = make(lambda a: a[:4]).fit()
    assert (fit.dof, fit.pvalue) == pytest.approx((written.dof, written.pvalue), abs=1e-3)
    assert fit.yields()[-1]["yield"] == DATA[:4].sum()
    assert "2 more blinded" in repr(fit)
    assert np.float64(7777).tobytes() not in pickle.dumps(fit)


@pytest.mark.parametrize("make", [analysis, workspace])
def test_auto_gives_the_bins_of_the_plots(make):
    (plot,) = make().compare(rebin="auto").values()
    (region,) = make().fit(rebin="auto").regions.values()
    assert region.comparison.axes[0].edges.tolist() == plot.comparison.axes[0].edges.tolist()


def test_a_rule_that_matches_nothing_is_told():
    with pytest.warns(ha.HistagreeWarning, match="matches nothing"):
        analysis().fit(config={"rule": [{"match": "other", "blind": [0, 1]}]})


def test_free_processes_fit_the_total_with_its_poisson_error():
    processes = {"top": ha.Binned(TOP, 0), "w": ha.Binned(W, 0)}
    free = [ha.Systematic.free(name, of=name) for name in processes]
    fit = ha.Analysis(DATA, processes, systematics=free).fit()
    top, _, total, _ = rows = pickle.loads(pickle.dumps(fit)).yields()
    assert (total["yield"], total["syst"]) == pytest.approx((368, np.sqrt(368)), rel=1e-3)
    expected = np.multiply(fit.parameters["top"], TOP.sum())
    assert (top["yield"], top["syst"]) == pytest.approx(expected, rel=1e-3)
    assert rows[0].keys() == analysis().yields()[0].keys()


def test_the_statistics_of_the_simulation_are_constrained_by_the_data():
    (_, total, _) = ha.Analysis([100, 100], {"a": ha.Binned([100, 100], [100, 100])}).fit().yields()
    assert total["stat"] == pytest.approx(np.sqrt(2 * 50), rel=0.02)
