import dataclasses

import numpy as np
import pytest

import histagree as ha
from histagree.records.axis import Axis, axis_place, find_axis

EDGES = np.arange(3.0)
AXES = (Axis(EDGES, name="pt", title="eta"), Axis(EDGES, name="eta", title="η"), Axis(EDGES))


@pytest.mark.parametrize(("key", "place"), [("pt", 0), ("eta", 1), ("η", 1), (2, 2), (0, 0)])
def test_an_axis_is_found_by_name_then_title_then_place(key, place):
    assert find_axis(AXES, key) == place


@pytest.mark.parametrize("key", ["", "phi", 3, -1, None])
def test_a_key_that_fits_no_axis(key):
    assert axis_place(AXES, key) is None
    with pytest.raises(ha.InputError, match=r"rebin names the axis .* The axes are 'pt', 'eta'"):
        find_axis(AXES, key, "rebin")


def test_an_axis_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        AXES[0].name = "mass"
