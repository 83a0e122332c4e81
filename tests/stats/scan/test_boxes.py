import numpy as np
import pytest

from histagree.stats.samples import Geometry
from histagree.stats.scan import boxes

FLOW = ((True, True),)
GEOMETRIES = [
    *(Geometry((bins,), (True,)) for bins in (1, 2, 3, 7, 37, 100)),
    *(Geometry((bins,), (True,), FLOW) for bins in (2, 3, 30)),
    Geometry((9,), (False,), ((False, True),)),
    Geometry((7, 12), (True, True), ((True, False), (True, True))),
    Geometry((3, 9), (False, True)),
    Geometry((4, 5, 3), (True,) * 3),
    Geometry((2, 3, 2, 3), (True,) * 4),
]


def every_box(family):
    low, high = family.corners(np.arange(family.offsets[-1]))
    return [tuple(map(slice, a, b)) for a, b in zip(low.T, high.T, strict=True)]


@pytest.mark.parametrize("geometry", GEOMETRIES, ids=str)
@pytest.mark.parametrize("most", [0, 50, 10**6])
def test_each_sum_is_that_of_its_box(geometry, most):
    values = np.random.default_rng(0).random(geometry.shape)
    of_widths = boxes.Family(geometry.shape, boxes.intervals_of_widths(geometry, 2, 3))
    for family in boxes.of_every_scale(geometry), of_widths:
        if family.grids:
            parts = [sums[0, :, 0] for _, sums in family.sums(values.reshape(1, -1, 1), most)]
            wanted = [values[box].sum() for box in every_box(family)]
            np.testing.assert_allclose(np.concatenate(parts), wanted)


def test_a_flow_bin_stands_alone_or_with_the_whole_axis():
    found = {(box.start, box.stop) for (box,) in every_box(boxes.of_every_scale(GEOMETRIES[8]))}
    assert {pair for pair in found if pair[0] == 0 or pair[1] == 30} == {(0, 1), (29, 30), (0, 30)}


def test_a_thin_tail_keeps_its_precision_beside_a_peak():
    values = np.array([1e15] * 8 + [1e-15] * 8).reshape(1, -1, 1)
    family = boxes.of_every_scale(Geometry((16,), (True,)))
    assert min(sums.min() for _, sums in family.sums(values, 0)) == 1e-15


@pytest.mark.parametrize(("shape", "most"), [((10**6,), 6), ((1000, 1000), 25), ((100,) * 3, 9)])
def test_the_windows_grow_only_as_the_bins(shape, most):
    assert boxes.of_every_scale(Geometry(shape, (True,) * len(shape))).offsets[-1] <= most * 10**6
