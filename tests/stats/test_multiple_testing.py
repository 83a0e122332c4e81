import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import false_discovery_control

from histagree.stats import multiple_testing

PVALUES = st.lists(st.floats(0, 1), min_size=1, max_size=12)


@given(PVALUES)
def test_benjamini_hochberg_is_scipys(pvalues):
    expected = np.atleast_1d(false_discovery_control(pvalues))
    assert multiple_testing.adjusted(pvalues, "bh") == pytest.approx(expected)


@given(PVALUES, st.sampled_from([0.01, 0.05, 0.3]))
def test_holm_rejects_what_stepping_down_does(pvalues, alpha):
    rejected = []
    for done, pvalue in enumerate(sorted(pvalues)):
        if pvalue * (len(pvalues) - done) > alpha:
            break
        rejected.append(pvalue)
    adjusted = multiple_testing.adjusted(pvalues, "holm")
    assert [value <= alpha for value in adjusted] == [pvalue in rejected for pvalue in pvalues]


@given(st.integers(1, 5000), st.sampled_from([0.001, 0.01, 0.05, 0.07]))
def test_the_toys_needed_are_just_enough(tests, alpha):
    n = multiple_testing.toys_needed(tests, alpha, "holm")
    assert multiple_testing.rejects(1 / (n + 1) * tests, alpha)
    assert not multiple_testing.rejects(1 / n * tests, alpha)


def test_holm_counts_only_the_tests_that_are_left():
    # Sorted, these take the factors 4, 3, 2 and 1, and the last is raised to the one before.
    adjusted = multiple_testing.adjusted([0.03, 0.001, 0.04, 0.01], "holm")
    assert adjusted == pytest.approx([0.06, 0.004, 0.06, 0.03])
