"""Each of several histograms against the rest."""

import pickle

import numpy as np
import pytest
from scipy import stats

import histagree as ha


def test_each_finds_the_run_that_the_whole_test_dilutes(counts):
    runs = {f"run {i}": counts(0.16 * (i == 41), bins=20)[0] for i in range(60)}
    result = ha.compare_samples(runs, method="calibrated")
    rest = sum(values for name, values in runs.items() if name != "run 41")
    table = stats.chi2_contingency([runs["run 41"], rest])
    first, *others = result.each.values()
    assert result.pvalue > 0.01
    assert (first.name, first.status) == ("run 41", "differs")
    assert first.comparison.statistic == pytest.approx(table.statistic)
    assert first.adjusted_pvalue == pytest.approx(60 * first.pvalue)
    assert {entry.status for entry in others} == {"agrees"}
    assert "Odd ones   run 41 (adjusted" in repr(result)
    assert max(map(len, repr(result).splitlines())) <= 100
    assert pickle.loads(pickle.dumps(result)).each.to_dict() == result.each.to_dict()


def test_each_keeps_the_range_and_the_scale():
    runs = [[500, 100, 100], [100, 104, 93], [100, 99, 108], [100, 150, 150]]
    assert ha.compare_samples(runs, range=(1, 3)).each.passed
    worst = next(iter(ha.compare_samples(runs, range=(1, 3), scale=1).each.values()))
    assert (worst.name, worst.status) == ("#3", "differs")
    assert worst.comparison.scale == pytest.approx(1 / 3)


def test_each_weighs_values_by_their_errors():
    values = [ha.Binned.means([value], [error]) for value, error in ((1, 0.1), (2, 0.2), (5, 0.2))]
    # The others' mean is 1.2, with the variance 1/125.
    statistic = ha.compare_samples(values).each["#2"].comparison.statistic
    assert statistic == pytest.approx(3.8**2 / (0.04 + 1 / 125))


def test_each_does_not_depend_on_how_the_runs_were_normalised(counts):
    runs = [counts(events=events)[0] for events in (100, 100_000, 100_000, 5000)]
    normalised = [ha.Binned(run / run.sum(), run / run.sum() ** 2) for run in runs]
    found = [ha.compare_samples(one, method="calibrated").each for one in (runs, normalised)]
    for name in found[0]:
        assert found[0][name].pvalue == pytest.approx(found[1][name].pvalue)


def test_each_takes_the_contents_as_the_test_did():
    runs = [[100.5, 200.2, 300.1 + i] for i in range(8)] + [[300.5, 200, 100]]
    assert next(iter(ha.compare_samples(runs, weighting="U" * 9).each.values())).name == "#8"


def test_all_of_several_histograms_are_blinded():
    secret = 123456789.0
    runs = [[100, 5, 90], [95, secret, 99], [104, 7, 101]]
    result = ha.compare_samples(runs, blind=(1, 2))
    assert np.float64(secret).tobytes() not in pickle.dumps([result, result.each])


def test_each_works_on_a_result_from_a_batch():
    first, second = [50, 200, 50], [100, 100, 100]
    result = ha.compare_all({"pt": first}, {"pt": second}, flow=False)["pt"].comparison
    assert result.each.rows() == ha.compare(first, second).each.rows()
    assert result.each.counts["differs"] == 2
