import pytest

import histagree as ha
from histagree.io import run_names
from histagree.views import failing_runs

GOOD, BAD = [401, 399], [600, 200]


def report_of(name="run {}", count=20, **bad):
    """Each keyword is a histogram, with the runs in which it is bad."""
    runs = {
        name.format(run): {key: BAD if run in spoilt else GOOD for key, spoilt in bad.items()}
        for run in range(count)
    }
    by_letter = dict(sorted(runs.items()))
    return ha.compare_all(by_letter, {key: [4000, 4000] for key in bad}, runs=True)


@pytest.mark.parametrize(
    ("bad", "told"),
    [
        ({"z0": range(7, 20), "pt": [3]}, ["z0: runs 7 to 19", "run 3: pt"]),
        ({"z0": [2, 8, 9, 10]}, ["z0: runs 2, 8 to 10"]),
        ({"z0": [3, 4, 5, 7, 9, 11, 13]}, ["z0: runs 3 to 13, in 7 of them"]),
        ({"a": [4, 5, 6], "b": [4, 5, 6]}, ["a, b: runs 4 to 6"]),
        ({"z0": []}, []),
    ],
)
def test_consecutive_failures_are_told_once(bad, told):
    report = report_of(**bad)
    assert [line.text for line in failing_runs.lines(report)] == told
    assert all(line in repr(report) and line in report._repr_html_() for line in told)


def test_a_run_goes_by_the_number_that_tells_it_from_the_others():
    report = report_of("DQM_V0001_R0003552{:02}.root", z0=range(7, 20))
    assert "Runs that fail (13 of 20)" in repr(report)
    assert "z0: runs 355207 to 355219" in repr(report)
    assert run_names.numbers(["a1", "b1"]) == {"a1": "a1", "b1": "b1"}
