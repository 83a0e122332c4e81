"""No pair may pass without having been compared."""

import hist
import numpy as np
import pytest

import histagree as ha
from histagree import Binned
from tests.builders import as_pyroot, filled


@pytest.mark.parametrize("options", [{"blind": (0, 4)}, {"range": (2, 4)}])
def test_leaving_out_all_that_is_filled_compares_nothing(options):
    report = ha.compare_all({"h": [50, 1, 0, 0]}, {"h": [1, 50, 0, 0]}, **options)
    assert (report["h"].status, report.exit_code) == ("skipped", 2)


@pytest.mark.parametrize(
    ("new", "old", "status"),
    [
        (Binned.means([1, 2], 0, 1), Binned.means([100, 200], 0, 1), "error"),
        (Binned.means([0, 0], 1), Binned.means([0, 0], 0), "differs"),
    ],
)
def test_estimates_that_cannot_be_tested_do_not_pass(new, old, status):
    assert ha.compare_all({"h": new}, {"h": old})["h"].status == status


def test_the_place_of_an_axis_is_that_in_the_first_histogram():
    h = hist.Hist.new.StrCat(["a", "b"], name="r").StrCat(["a", "b"], name="s").Double()
    filled(h, [[10, 90], [50, 20]])
    assert ha.compare_all(h, h.project("s", "r"), by=0).counts["identical"] == 2


def test_lists_and_canvases_in_memory_are_opened(ROOT):
    sides = [as_pyroot(ROOT, np.array(counts)) for counts in ([90.0, 10], [10.0, 90])]
    listed, canvas = ROOT.TList(), ROOT.TCanvas("judged")
    for h, holder in zip(sides, (listed, canvas.GetListOfPrimitives()), strict=True):
        h.SetName("h")
        holder.Add(h)
    assert ha.compare_all({"box": listed}, {"box": canvas})["box/h"].status == "differs"
    listed.Clear("nodelete")
    canvas.Close()
