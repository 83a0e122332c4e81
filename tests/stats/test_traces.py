import pytest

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
