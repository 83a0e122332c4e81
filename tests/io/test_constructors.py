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
    assert not isinstance([1, 2], ha.Binned)


def test_a_subclass_stays_itself():
    class Mine(ha.Binned):
        pass

    assert type(Mine([25, 30])) is Mine
    assert not isinstance(ha.Binned([25, 30]), Mine)
    assert ha.compare(Mine([25, 30]), [25, 30]).statistic == pytest.approx(0)
