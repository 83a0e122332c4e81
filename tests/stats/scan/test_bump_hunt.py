import json
import pickle

import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.stats import scan_test

FALLING = 2000 * np.exp(-np.arange(30) / 5)


def test_pybumphunters_example(public_files):
    given = json.loads((public_files / "bump_spectrum.json").read_text(encoding="utf-8"))
    exact = ha.Binned(given["bkg"], sumw2=0)
    result = ha.compare(given["data"], exact, test=ha.Bump((2, 6), "excess"), scale=1)
    window = result.windows[0]
    assert window.bins == (16, 17, 18, 19)
    assert window.local_pvalue == pytest.approx(1.7341e-4, rel=1e-4)
    assert result.pvalue == window.pvalue == pytest.approx(0.0177, rel=0.15)


@pytest.mark.parametrize("side", ["excess", "deficit"])
def test_the_best_window_has_poissons_tail(side):
    data, tails = np.random.default_rng(3).poisson(FALLING), {}
    for width in (2, 3, 4):
        for start in range(31 - width):
            bins = tuple(range(start, start + width))
            k, law = data[list(bins)].sum(), stats.poisson(FALLING[list(bins)].sum())
            tails[bins] = law.sf(k - 1) if side == "excess" else law.cdf(k)
    result = ha.compare(data, ha.Binned(FALLING, sumw2=0), test=ha.Bump((2, 4), side), scale=1)
    assert result.windows[0].bins == min(tails, key=tails.get)
    assert result.windows[0].local_pvalue == pytest.approx(min(tails.values()))
    assert result.statistic == pytest.approx(-np.log(min(tails.values())))


def test_one_window_has_no_elsewhere():
    found = scan_test([[20, 25], [30, 20]], weighting="UU", scale=0.5, bump=ha.Bump(2))
    assert found.pvalue == pytest.approx(stats.binom.sf(44, 95, 1 / 3))


def test_a_simulation_of_the_datas_size_keeps_the_rate():
    sumw = np.random.default_rng(0).poisson(FALLING[10:], (2, 1500, 20))
    found = scan_test(list(sumw), weighting="UU", bump=ha.Bump()).pvalue
    assert 0.035 < np.mean(found <= 0.05) < 0.07


def test_toys_agree():
    data = np.rint(FALLING + 22 * np.isin(np.arange(30), [12, 13, 14]))
    given = {"sumw2": [None, 0 * FALLING], "weighting": "UW", "scale": 1, "bump": ha.Bump()}
    toys = scan_test([data, FALLING], **given, method=ha.Toys(3000, rng=1))
    assert scan_test([data, FALLING], **given).pvalue == pytest.approx(toys.pvalue, rel=0.2)


def test_nothing_on_the_chosen_side():
    result = ha.compare([5, 5, 5], [9, 9, 9], test=ha.Bump(2), scale=1)
    assert (result.pvalue, result.windows) == (1, ())


@pytest.mark.parametrize("widths", [0, (3, 2), (1.5, 2), (1, 2, 3), "26", True, None])
def test_bad_widths(widths):
    with pytest.raises(ha.InputError, match="widths"):
        ha.Bump(widths)


def test_other_refusals():
    with pytest.raises(ha.InputError, match="excess"):
        ha.Bump(side="up")
    with pytest.raises(ha.InputError, match="narrower"):
        ha.compare([5, 6, 7], [5, 6, 8], test=ha.Bump((4, 6)))


def test_a_bump_is_a_value():
    assert {pickle.loads(pickle.dumps(ha.Bump([2, 6])))} == {ha.Bump()}


def test_events_in_a_window_where_nothing_is_predicted():
    exact = ha.Binned([9, 9, 0, 0, 9], sumw2=0)
    with pytest.warns(ha.HistagreeWarning, match="predicts nothing"):
        result = ha.compare([9, 9, 1, 0, 9], exact, test=ha.Bump(2), scale=1)
    assert (result.valid, result.windows[0].bins) == (False, (2, 3))


def test_empty_bins_between_the_filled_ones_keep_the_rate():
    comb = np.where(np.arange(30) % 3, 0, 40)
    sumw = np.random.default_rng(0).poisson(comb, (2, 1000, 30))
    found = scan_test(list(sumw), weighting="UU", bump=ha.Bump()).pvalue
    assert 0.03 < np.mean(found <= 0.05) < 0.07


@pytest.mark.parametrize("widths", [3, (1, 5)])
def test_a_pair_has_the_same_pvalue_alone(widths):
    expected = 3000 * stats.poisson.pmf(np.arange(15), 2.5)
    data = np.random.default_rng(0).poisson(expected, (600, 15))
    given = {"sumw2": [None, 0 * expected], "weighting": "UW", "bump": ha.Bump(widths, "both")}
    alone = [scan_test([row, expected], **given).pvalue for row in data[:10]]
    assert scan_test([data, expected], **given).pvalue[:10] == pytest.approx(alone, rel=1e-9)
