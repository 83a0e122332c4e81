import numpy as np
import pytest

import histagree as ha
from histagree.comparison.alignment import align
from histagree.comparison.evaluation import evaluate
from histagree.comparison.options import Options
from histagree.comparison.preparation import prepare
from tests.builders import quietly


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
def test_many_at_once_give_what_each_gives_alone(method):
    rng = np.random.default_rng(5)
    jobs = []
    for index in range(36):
        a, b = rng.poisson(rng.uniform(1, 60), (2, 6 + index % 2))
        second = [b, ha.Binned(b * 0.3, b * 0.09), ha.Binned(b * 0.3, b * 0.1)][index % 3]
        jobs.append(((a, second), {"method": method, "scale": [None, 1, 2.5][index // 12]}))
    options = [Options.checked(**keywords) for _, keywords in jobs]
    prepared = [prepare(align(job[0], o)) for job, o in zip(jobs, options, strict=True)]

    for together, (pair, keywords) in zip(evaluate(prepared), jobs, strict=True):
        alone = quietly(ha.compare, *pair, **keywords)
        assert (together.pvalue, together.scale) == pytest.approx((alone.pvalue, alone.scale))
        assert together.diagnostics == alone.diagnostics
        assert together.crosschecks.keys() == alone.crosschecks.keys()
        np.testing.assert_allclose(together.residuals, alone.residuals)


def test_one_that_fails_does_not_stop_the_others():
    options = Options.checked(ddof=1)
    pairs = [([10, 20, 0], [12, 15, 0]), ([10, 20, 5], [12, 15, 9])]
    failed, passed = evaluate([prepare(align(pair, options)) for pair in pairs])
    assert isinstance(failed, ha.InputError)
    assert passed.dof == 1
