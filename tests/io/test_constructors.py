import inspect
import pickle

import hist
import pytest

import histagree as ha
from histagree.io.inputs import adapt


def test_every_record_is_an_instance_of_the_public_class():
    records = [
        ha.Binned([1, 2]),
        ha.Binned.means([1, 2], [1, 1]),
        ha.Binned.efficiency([1, 2], 4),
        ha.Binned.measurement([1, 2], [1, 1]),
        adapt(hist.Hist.new.Reg(2, 0, 1).Double()),
        pickle.loads(pickle.dumps(ha.Binned([1, 2]))),
    ]
    assert all(isinstance(record, ha.Binned) for record in records)
    assert all(issubclass(type(record), ha.Binned) for record in records)
    assert not isinstance([1, 2], ha.Binned)


def test_the_constructor_gives_the_public_class():
    histogram = ha.Binned([1, 2])
    assert type(histogram) is ha.Binned
    assert b"restore_v1" in pickle.dumps(histogram)
    assert b"constructors" not in pickle.dumps(histogram)


def test_a_subclass_has_its_own_signature():
    class Flat(ha.Binned):
        def __init__(self, bins):
            super().__init__([1] * bins)

    assert list(inspect.signature(Flat).parameters) == ["bins"]
    assert list(inspect.signature(ha.Binned).parameters) == ["sumw", "sumw2", "edges"]


def test_a_subclass_stays_itself():
    class Mine(ha.Binned):
        pass

    assert type(Mine([25, 30])) is Mine
    assert not isinstance(ha.Binned([25, 30]), Mine)
    assert ha.compare(Mine([25, 30]), [25, 30]).statistic == pytest.approx(0)
