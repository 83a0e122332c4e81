import dataclasses
import json
import pickle

import numpy as np
import pytest

import histagree as ha
from tests.builders import quietly

RESULTS = [
    lambda: ha.compare([10, 0, 30, 40], [20, 0, 25, 35], scale=1),
    lambda: ha.compare([0, 50], [0, 50]),
    lambda: ha.compare([30, 20, 1], ha.Binned([0.5, 0.5, 0], 0, [-np.inf, 0, 1, np.inf])),
    lambda: ha.compare([[10, 1], [30, 40]], [[200, 0], [250, 350]]),
    lambda: ha.compare([10, 30], [20, 25], systematics=[ha.Systematic.shape("s", [22, 20])]),
    lambda: ha.compare_samples([[10, 30], [20, 25], [15, 15]], method=ha.Toys(99, rng=1)),
    lambda: ha.compare(
        ha.Binned.efficiency([0, 9], [20, 20]), ha.Binned.efficiency([1, 20], [9, 20])
    ),
]


@pytest.fixture(params=RESULTS)
def result(request):
    return quietly(request.param)


def test_it_comes_back_whole_from_strict_json(result):
    back = ha.Comparison.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert (back.statistic, back.significance) == (result.statistic, result.significance)
    assert back.diagnostics == result.diagnostics
    np.testing.assert_array_equal(back.residuals, result.residuals)
    assert str(back) == str(result)


def test_it_pickles(result):
    back = pickle.loads(pickle.dumps(result))
    assert back == result
    assert hash(back) == hash(result)


def test_it_is_frozen_and_no_tuple(result):
    assert not isinstance(result, tuple)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 1
    with pytest.raises(ValueError, match="read-only"):
        result.residuals[0] = 1
