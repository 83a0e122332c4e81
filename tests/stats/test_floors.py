import numpy as np
import pytest

from benchmarks.calibration import study
from histagree.stats import chi2_test
from histagree.stats.floors import floored

DATA = [28, 50, 22, 3, 2, 0, 1, 1]
SUMW = np.array([30, 47, 20, 4, 0, 0, 0.3, 0])
SUMW2 = np.array([9, 12, 6, 1.5, 0, 0, 0.09, 0])


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize(
    ("floor", "variance"), [(3e-13, 0), (3e-4, 0), (1e-9, 1e-18), (3e-4, 9e-8), (1e-6, 1e-6)]
)
def test_a_floor_gives_what_a_zero_gives(method, floor, variance):
    def run(sumw, sumw2):
        return chi2_test([DATA, sumw], [None, sumw2], weighting="UW", method=method, scale=1)

    found, expected = (
        run(SUMW + floor * (SUMW == 0), SUMW2 + variance * (SUMW == 0)),
        run(SUMW, SUMW2),
    )
    assert (found.pvalue, found.dof) == (expected.pvalue, expected.dof)


def test_a_prediction_that_is_exact_in_every_bin_has_no_floor():
    assert not floored(np.array([[30, 4, 1e-9, 1e-9]]), np.zeros((1, 4))).any()


def test_floors_of_unequal_size_are_found_row_by_row():
    sumw = np.array([[50, 2, 1e-7, 3e-7, 1e-6], [1e-7, 2e-7, 1e-7, 1e-7, 1e-7]])
    assert floored(sumw, sumw**2 / [25, 1, 1, 1, 1]).sum(axis=1).tolist() == [3, 0]


@pytest.mark.parametrize("name", ["UW-sparse-heavy", "UW-thin-generated", "UW-steep-generated"])
def test_light_events_are_no_floors(name):
    sumw, sumw2 = study.CHOSEN[name].draw(200)
    assert not floored(sumw[1], sumw2[1]).any()
