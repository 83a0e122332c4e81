import numpy as np
import pytest

import histagree as ha
from histagree.views import verdict
from histagree.views.remarks import of_report as remarks_of

FLAT, SIMILAR, PEAK = [100, 100, 100], [104, 93, 109], [50, 200, 50]


def remarks(*sides, **options):
    return " ".join(remarks_of(ha.compare_all(*sides, **options)))


def test_the_headline():
    report = ha.compare_all({"a": FLAT, "b": FLAT, "c": FLAT}, {"a": PEAK, "b": SIMILAR})
    expected = "FAILED: 1 differs, 1 missing, 1 agrees (alpha 0.05, Holm, shapes only)"
    assert verdict.headline(report) == expected


def test_it_says_how_many_totals_differ():
    new, old = {"a": FLAT, "b": FLAT}, {"a": SIMILAR, "b": [203, 190, 207]}
    assert "Only shapes were tested. The totals differ" in remarks(new, old)
    assert "1 of 2 (b)" in remarks(new, old)
    assert not remarks(new, old, scale=1)


def test_it_counts_results_that_are_not_valid():
    weighted = ha.Binned([3000, 2000, 50], [3000, 2000, 50])
    text = remarks({"a": [30, 20, 0]}, {"a": weighted}, method="asymptotic", weighting="WW")
    assert "1 result is not valid" in text


@pytest.mark.parametrize("shared", [0, 0.8, 0.999])
def test_it_notices_shared_events(shared):
    rng = np.random.default_rng(3)
    common = rng.poisson(500 * shared, (200, 10))
    sides = [dict(enumerate(common + rng.poisson(500 * (1 - shared), (200, 10)))) for _ in "ab"]
    assert ("too alike to be independent" in remarks(*sides)) == (shared > 0)


def test_ties_among_high_efficiencies_are_no_sign_of_that():
    passed = np.random.default_rng(5).binomial(30, 0.99, (2, 100, 20))
    sides = ({i: ha.Binned.efficiency(k, [30] * 20) for i, k in enumerate(one)} for one in passed)
    assert "too alike" not in remarks(*sides)


def test_ties_among_sparse_histograms_are_no_sign_of_that():
    rng = np.random.default_rng(4)
    assert "too alike" not in remarks(*(dict(enumerate(rng.poisson(2, (500, 4)))) for _ in "ab"))


def test_the_headline_says_when_only_results_that_are_not_valid_fail():
    thin = {"a": [3, 0, 0]}, {"a": [0, 2, 400]}
    said = "; it fails only through a result that is not valid"
    assert verdict.headline(ha.compare_all(*thin)).endswith(said)
    assert "valid" not in verdict.headline(
        ha.compare_all(thin[0] | {"b": FLAT}, thin[1] | {"b": PEAK})
    )
