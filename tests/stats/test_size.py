"""The size of a difference, against its definition and against draws with a known truth."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import histagree as ha
from benchmarks.size import coverage, scenarios
from histagree.stats.samples import Geometry, Samples
from histagree.stats.size import sizes_of
from tests.builders import quietly

STEP = np.repeat([1.1, 0.9], 5)
MANY = np.full(10, 1e8)


def test_a_step_of_ten_percent():
    size = ha.compare(np.rint(MANY * STEP), 3 * MANY).size
    truth = np.sqrt((0.01 / 1.05 + 0.01 / 0.95) / 2)
    assert size.value == pytest.approx(truth, rel=1e-5)
    assert size.low < truth < size.high < 1.002 * truth


def test_the_separation_is_that_of_normalised_shapes():
    first, second = np.array([5e8, 3e8, 2e8, 0]), np.array([1e8, 4e8, 9e8, 6e8])
    p, q = first / first.sum(), second / second.sum()
    separation = np.sum((p - q) ** 2 / (p + q)) / 2
    assert ha.compare(first, second).size.separation == pytest.approx(separation, rel=1e-6)


def test_a_given_scale_makes_the_totals_count():
    assert ha.compare(1.5 * MANY, MANY, scale=1).size.value == pytest.approx(0.4)
    assert ha.compare(1.5 * MANY, MANY).size.value == 0


def test_disjoint_histograms_have_the_largest_size():
    assert ha.compare([900, 0], [0, 700]).size.value == pytest.approx(2, rel=1e-3)


def test_lone_events_exclude_nothing():
    assert quietly(ha.compare, [1, 0, 1, 0], [0, 1, 0, 1]).size == ha.Size(0, 0, 2)


def test_one_filled_bin_leaves_room_for_unseen_events():
    assert quietly(ha.compare, [0, 30], [0, 40]).size.high > 0.3


@pytest.mark.parametrize("name", scenarios.EVENTS)
@pytest.mark.parametrize(("events", "size"), [(500, 0), (2000, 0.3), (300_000, 0.04)])
def test_the_interval_covers_the_truth(name, events, size):
    q, draw = scenarios.EVENTS[name]
    p = coverage.changed(q, coverage.patterns(q)[0], size)
    samples = replace(draw(p, q, events, 400, np.random.default_rng(2)), scale=None)
    case = name, scenarios.true_size(p, q), sizes_of(samples)
    ((_, covered, error),) = coverage.measured([case])
    assert covered >= 0.93
    assert not abs(error) > 0.05


@pytest.mark.parametrize("name", scenarios.ESTIMATES)
def test_the_interval_of_estimates_covers_the_truth(name):
    cases = coverage.of_estimates(*scenarios.ESTIMATES[name], 100, np.random.default_rng(2))
    _, covered, errors = zip(*coverage.measured(cases), strict=True)
    assert np.mean(covered) >= 0.95
    assert np.nanmax(np.abs(errors)) < 0.05


def test_several_histograms_have_the_mean_square_of_their_pairs():
    expected = 2000 * np.array([np.ones(10), np.ones(10), STEP])
    counts = tuple(np.random.default_rng(0).poisson(expected[:, None], (3, 500, 10)) * 1.0)
    m = expected.mean(axis=0)
    truth = np.sqrt(2 / 3 * np.sum(200**2 / m) / m.sum())
    sizes = sizes_of(Samples(counts, counts, "UUU", Geometry((10,), (True,))))
    assert np.median(sizes.value()) == pytest.approx(truth, rel=0.02)
    assert np.mean((sizes.low() < truth) & (truth < sizes.high())) >= 0.93


def test_systematics_leave_the_size_alone():
    pair = np.rint(1.05 * MANY), MANY
    result = ha.compare(*pair, scale=1, systematics=[ha.Systematic.norm("lumi", 0.1)])
    assert result.pvalue > 0.5
    assert result.size == ha.compare(*pair, scale=1).size


def test_a_size_is_kept_by_pickles_and_annotations():
    result = ha.compare([300, 500, 200], [400, 450, 150])
    assert pickle.loads(pickle.dumps(result)).size == result.size
    assert ha.annotation(result.annotate([300, 500, 200])).size == result.size
    older = {key: value for key, value in result.to_dict().items() if key != "size"}
    assert ha.Comparison.from_dict(older).size is None


@pytest.mark.parametrize("options", [{}, {"scale": 0.5}, {"shared": "subset"}, {"blind": (0, 1)}])
def test_a_result_without_a_size_finds_it_from_its_contents(options):
    result = ha.compare([300, 500, 200, 90], [800, 950, 350, 200], **options)
    details = replace(result.details.computed(), size=None)
    older = replace(result, details=details, source=result.contents)
    assert older.size.to_dict() == pytest.approx(result.size.to_dict())


def test_pvalues_that_tie_at_zero_are_ordered_by_size():
    new = {"small": np.rint(100 * MANY * STEP), "large": np.rint(1e-3 * MANY * STEP**5)}
    report = ha.compare_all(new, {"small": 100 * MANY, "large": 1e-3 * MANY})
    assert [row["verdict_pvalue"] for row in report.rows()] == [0, 0]
    assert list(report) == ["large", "small"]
    assert report.rows()[1]["size"] == pytest.approx(0.1, rel=0.01)


def test_a_window_takes_its_scale_from_outside():
    reference = np.full(20, 1e5)
    result = ha.compare(np.repeat([1e5, 1.2e5, 1e5], [6, 8, 6]), reference, test="scan")
    (window,) = result.windows
    assert window.change == pytest.approx(0.2)
    assert window.observed / window.expected == pytest.approx(1.2 / 1.08)
    assert "20% high" in repr(result)


def test_a_lone_window_describes_a_step_whose_pvalues_underflow():
    report = ha.compare_all({"x": np.repeat([1e6, 1.2e6], [12, 8])}, {"x": np.full(20, 1e6)})
    assert report["x"].comparison.trends[0].local_pvalue == 0
    assert "20% high in bins 12 to 19" in repr(report)


def test_two_windows_leave_each_other_out_of_the_scale():
    new = np.repeat([1e5, 1.2e5, 1e5, 1.5e5, 1e5], [3, 3, 7, 3, 4])
    windows = ha.compare(new, np.full(20, 1e5), test="scan").windows
    assert sorted(window.change for window in windows) == pytest.approx([0.2, 0.5])


@pytest.mark.parametrize("scale", [None, 1])
def test_a_long_histogram_has_the_same_size_in_stretches(scale, monkeypatch):
    rng = np.random.default_rng(0)
    data, events = rng.poisson([np.linspace(20, 30, 100), np.full(100, 50)])
    simulation = ha.Binned(0.5 * events + rng.normal(size=100), 0.3 * events)
    whole = ha.compare(data, simulation, scale=scale, method="calibrated").size
    monkeypatch.setattr("histagree.stats.size.BLOCK", 30)
    in_stretches = ha.compare(data, simulation, scale=scale, method="calibrated").size
    assert in_stretches.to_dict() == pytest.approx(whole.to_dict(), rel=1e-10)
    assert whole.low > 0
