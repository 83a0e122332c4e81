"""No number, message, name or picture changes unseen.

The stored answers began as those of release 0.2.0. They show that a result is the same, not that it
is right. When one changes on purpose, `answering.py` rewrites it; say why in the commit.
"""

import pytest

from tests.record import answering, cases


@pytest.mark.parametrize("topic", cases.TOPICS)
def test_the_answers_are_as_stored(topic):
    lines = answering.check(topic)
    assert not lines, "\n".join([f"{len(lines)} differences, such as", *lines[:15]])


@pytest.mark.parametrize(
    ("now", "stored", "topic", "same"),
    [
        ({"statistic": 1.0000001}, {"statistic": 1.0}, "scan", True),
        ({"statistic": 1.0001}, {"statistic": 1.0}, "scan", False),
        ({"pvalue": 1e-30}, {"pvalue": 1e-20}, "scan", False),
        ({"pvalue": 0.5, "dof": 2}, {"pvalue": 0.5}, "scan", False),
        ([1, 2], [1, 2, 3], "scan", False),
        ([float("nan")], [0.0], "scan", False),
        ("p = 0.51", "p = 0.52", "scan", False),
        ("p = 0.51", "p = 0.52", "fit", True),
        ("p = 0.50", "p = 0.52", "fit", False),
        ("q = 0.52", "p = 0.52", "fit", False),
    ],
)
def test_a_change_is_told_from_rounding(now, stored, topic, same):
    tolerance = answering.tolerance_of(topic, "any")
    assert (not list(answering.differences(now, stored, tolerance))) is same
