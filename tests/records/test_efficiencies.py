import hist
import numpy as np
import pytest

import histagree as ha
from histagree.io.inputs import adapt
from histagree.records.efficiencies import efficiency


def test_histograms_keep_their_axes_and_are_matched_by_label():
    passed, total = (hist.Hist(hist.axis.StrCategory([], growth=True)) for _ in range(2))
    found = efficiency(adapt(passed.fill(["b"])), adapt(total.fill(["a", "b", "b", "b", "b"])))
    assert dict(zip(found.axes[0].labels, found.sumw, strict=True)) == {"a": 0, "b": 0.25}


def test_the_variance_is_true_where_passing_depends_on_the_weight():
    rng = np.random.default_rng(0)
    weights = rng.choice([1.0, 5.0], (2000, 400), p=[0.8, 0.2])
    passes = rng.random(weights.shape) < np.where(weights > 1, 0.95, 0.6)
    passed, total = (ha.Binned(w.sum(1), (w * w).sum(1)) for w in (weights * passes, weights))
    found = efficiency(passed, total)
    assert found.sumw2.mean() == pytest.approx(found.sumw.var(), rel=0.08)


def test_a_flow_bin_without_a_proportion_is_left_out_and_named():
    passed, total = (hist.Hist.new.Reg(1, 0, 1).Weight() for _ in range(2))
    passed.fill([0.5, 2])
    total.fill([0.5, 0.5, 2, 2], weight=[1, 1, 1, -2])
    found = efficiency(adapt(passed), adapt(total))
    assert (found.sumw.tolist(), found.entries.tolist()) == ([0, 0.5, 0], [0, 2, 0])
    assert [note.code for note in found.notes] == ["flow-unmatched"]


@pytest.mark.parametrize(
    ("passed", "message"),
    [
        (ha.Binned([1, 5], [1, 3], [0, 1, 2]), r"exceeds total in bin \[1, 2\).*shared='subset'"),
        (ha.Binned([1, 3], [1, 9]), "Σw² of passed exceeds that of total in bin 1"),
        (ha.Binned.means([1, 2], [1, 1]), "passed holds means"),
    ],
)
def test_what_is_no_part_of_the_total_is_refused(passed, message):
    with pytest.raises(ha.InputError, match=message):
        efficiency(passed, ha.Binned([4, 4]))
