import numpy as np
import pytest

from histagree.io.events import bins, sums
from histagree.io.events.options import Bins
from histagree.io.tables.table import Entries


@pytest.mark.parametrize("mean", [0.1, 4, 60])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_sums_are_those_of_a_loop_over_events(mean, is_weighted):
    rng = np.random.default_rng(1)
    counts = rng.poisson(mean, 500)
    values, w = rng.random(counts.sum()), rng.normal(1, 1, 500) if is_weighted else np.ones(500)
    n = np.array([np.histogram(x, 8, (0, 1))[0] for x in np.split(values, counts.cumsum()[:-1])])
    binning = bins.as_given(Bins(8, span=(0, 1)), "x")
    own = sums.sums_of(Entries(values, counts), w if is_weighted else None, binning)
    assert own.sumw[1:9] == pytest.approx(w @ n)
    assert own.covariance[1:9, 1:9] == pytest.approx((n.T * w**2) @ n)
    assert own.event_sumw[1:9] == pytest.approx(w @ (n > 0))
    assert own.event_sumw2[1:9] == pytest.approx(w**2 @ (n > 0))
