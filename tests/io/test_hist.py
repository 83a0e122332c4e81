"""Reading must give what hist's own methods give, however the histogram changes."""

import hist
import numpy as np
import pytest

from histagree.io.inputs import adapt

AXES = [
    hist.axis.Regular(3, 0, 3),
    hist.axis.Regular(3, 0, 3, underflow=False),
    hist.axis.Regular(3, 0, 3, overflow=False),
    hist.axis.Regular(3, 0, 6),
    hist.axis.Regular(3, 1, 3, transform=hist.axis.transform.log),
    hist.axis.Regular(3, 1, 3, transform=hist.axis.transform.sqrt),
    hist.axis.Regular(3, 0, 3, metadata=["not", "hashable"]),
    hist.axis.Regular(3, 0, 3, metadata=np.arange(3)),
    hist.axis.Regular(3, 1, 3, transform=hist.axis.transform.Pow(2)),
    hist.axis.Regular(3, 1, 3, transform=hist.axis.transform.Pow(3)),
    hist.axis.Regular(3, 0, 3, circular=True),
    hist.axis.Regular(3, 0, 3, growth=True),
    hist.axis.Variable([0, 1, 2, 3]),
    hist.axis.Variable([0, 1, 2, 4]),
    hist.axis.Integer(0, 3),
    hist.axis.IntCategory([2, 1, 0]),
    hist.axis.IntCategory([], growth=True),
]


@pytest.mark.parametrize("storage", ["Double", "Int64", "Unlimited", "Weight"])
def test_a_second_reading_is_as_right_as_the_first(storage):
    histograms = [hist.Hist(axis, storage=getattr(hist.storage, storage)()) for axis in AXES]
    for values in ([1, 1, 2], [2, 2, 9], [1]):
        for h in histograms:
            binned = adapt(h.fill(values, weight=2 if storage == "Weight" else None))
            np.testing.assert_array_equal(binned.sumw, h.values(flow=True))
            np.testing.assert_array_equal(binned.axes[0].edges, h.axes[0].edges)
            assert binned.axes[0].underflow == h.axes[0].traits.underflow
            assert binned.sumw2 is None or (binned.sumw2 == h.variances(flow=True)).all()


def test_equal_axes_are_shared_until_a_label_changes():
    h = hist.Hist.new.Reg(2, 0, 1, label="old").Weight().fill([0.2], weight=3)
    before = adapt(h)
    assert adapt(h.copy()).axes[0] is before.axes[0]
    h.axes[0].label = "new"
    h.fill([0.2])
    assert (before.axes[0].title, before.sumw[1]) == ("old", 3)
    assert (adapt(h).axes[0].title, adapt(h).sumw[1]) == ("new", 4)


def test_labels_in_another_order_are_another_axis():
    for labels in (["a", "b"], ["b", "a"], ["a", "b"]):
        assert adapt(hist.Hist.new.StrCat(labels).Double().fill(["a"])).axes[0].labels == (*labels,)
