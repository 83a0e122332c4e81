import numpy as np
import pytest

import histagree as ha
from benchmarks.calibration import habits


@pytest.mark.parametrize(
    ("habit", "code"),
    [
        ("Fill each event three times", "repeated-entries"),
        ("Smooth both, and propagate the errors", "smoothed"),
        ("Normalise to 10⁴, then take √content as errors", "errors-of-counts"),
    ],
)
def test_the_false_alarms_of_a_habit_name_their_cause(habit, code):
    rejected, _, codes = habits.measured(habit, 60)
    assert codes[code] >= 0.9 * rejected > 0


@pytest.mark.parametrize("habit", ["Nothing", "Normalise, with the errors", "Merge bins"])
def test_sound_histograms_show_no_trace(habit):
    assert habits.measured(habit, 100)[2] == {}


def test_normalised_contents_with_the_errors_of_counts_are_not_valid():
    assert (
        habits.measured("Normalise to 1, then take √content as errors", 5)[2]["too-few-entries"]
        == 1
    )


@pytest.mark.parametrize("shape", [(300,), (30, 10)])
def test_jumps_are_sought_in_the_first_bins_of_a_large_histogram(shape, monkeypatch):
    monkeypatch.setattr("histagree.stats.traces.ENOUGH_BINS", 100)
    data = np.random.default_rng(0).poisson(100, 300)
    data[::2] += 50
    for heavy_bin, is_seen in (55, True), (255, False):
        sumw2 = np.full(300, 10.0)
        sumw2[heavy_bin] = 2500
        simulation = ha.Binned(np.full(shape, 100), sumw2.reshape(shape))
        result = ha.compare(data.reshape(shape), simulation, method="calibrated")
        assert ("summed-processes" in [note.code for note in result.diagnostics]) == is_seen
