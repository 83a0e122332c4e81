import hist
import numpy as np
import pytest

import histagree as ha
from histagree.io import variations
from histagree.io.protocol import Reader
from tests.builders import as_hist, filled


class Names(Reader):
    """Histograms that hold nothing but their names."""

    def __init__(self, names):
        self.objects, self.asked = dict.fromkeys(names, "TH1D"), 0

    def kind(self, name):
        self.asked += 1
        return "histogram"

    def read(self, name):
        return ha.Binned([1]).replace(name=name)


def beside(file, name):
    found = variations.beside(file, name, lambda *names: True)
    return {one.name: (one.up and one.up.name, one.down and one.down.name) for one in found}


def on_an_axis(labels, **options):
    contents = np.arange(1.0, len(labels) + 1)[:, None] * np.ones(2)
    mc = filled(hist.Hist.new.StrCat(labels).Reg(2, 0, 2).Double(), contents)
    return {
        one.name: tuple(side and labels[int(side.sumw[1]) - 1] for side in (one.up, one.down))
        for one in ha.Systematic.find(mc, **options)
    }


SPELLINGS = [
    ("jesUp", "jesDown", "jes"),
    ("jes_up", "jes_down", "jes"),
    ("jesUp", "jes_down", "jes"),
    ("up_hf", "down_hf", "hf"),
    ("jesUp_2018", "jesDown_2018", "jes_2018"),
    ("btag_up_lf_2017", "btag_down_lf_2017", "btag_lf_2017"),
    ("JES_UP", "JES_DN", "JES"),
    ("JET_JER__1up", "JET_JER__1down", "JET_JER"),
    ("pileupUp", "pileupDown", "pileup"),
    ("PileUpUp", "PileUpDown", "PileUp"),
    ("up_pileup", "down_pileup", "pileup"),
    ("btagup", "btagdown", "btag"),
    ("muR_up_muF_up", "muR_down_muF_down", "muR_muF"),
]


@pytest.mark.parametrize(("up", "down", "name"), [*SPELLINGS, ("jes_plus", "jes_minus", "jes")])
def test_two_labels_that_differ_in_direction_are_one_systematic(up, down, name):
    assert on_an_axis([down, "central", up]) == {name: (up, down)}


@pytest.mark.parametrize(("up", "down", "name"), SPELLINGS)
@pytest.mark.parametrize(
    ("nominal", "varied"),
    [
        ("sr/{0}", "sr/{0}_{1}"),
        ("{0}", "{0}__{1}"),
        ("{0}/nominal", "{0}/{1}"),
        ("{0}_nominal", "{0}_{1}"),
        ("{0}_mu_4j", "{0}_{1}_mu_4j"),
        ("{0}_nom_sr", "{0}_{1}_sr"),
        ("nominal/{0}", "{1}/{0}"),
        ("sr/{0}", "sr_{1}/{0}"),
    ],
)
def test_each_layout_of_a_file(nominal, varied, up, down, name):
    processes = ("W", "W_jets", "top")
    names = [varied.format(process, side) for process in processes for side in (up, down)]
    file = Names([*map(nominal.format, processes), *names])
    for process in processes:
        expected = {name: (varied.format(process, up), varied.format(process, down))}
        assert beside(file, nominal.format(process)) == expected


def test_what_is_no_variation_is_left_alone():
    names = ["top_pileup", "top_mu_plus", "top_mu_minus", "top_up", "top_Upsilon", "cr/top_jesUp"]
    assert beside(Names(["top", *names, "top_sr", "top_jesUp_sr"]), "top") == {}


def test_a_label_without_a_partner_is_one_sided():
    found = on_an_axis(["nominal", "isrDown_2018", "pileup", "herwig"])
    assert found == {
        "isr_2018": (None, "isrDown_2018"),
        "pileup": ("pileup", None),
        "herwig": ("herwig", None),
    }


def test_finding_nothing_is_a_warning(tmp_path):
    ha.write(tmp_path / "f.root", {"top": ha.Binned([1, 2])})
    with pytest.warns(ha.HistagreeWarning, match="No variations") as caught:
        assert ha.Systematic.find(f"{tmp_path}/f.root:top") == []
    assert caught[0].filename == __file__
    assert on_an_axis(["nominal", "jesUp"], exclude="jes") == {}


@pytest.mark.parametrize("others", [["jes"], ["up_jes", "down_jes"]])
def test_of_two_spellings_of_one_systematic_the_usual_one_counts(others):
    labels = ["nominal", "jesUp", "jesDown", *others]
    with pytest.warns(ha.HistagreeWarning, match="both vary a systematic called 'jes'"):
        assert on_an_axis(labels) == {"jes": ("jesUp", "jesDown")}
    assert on_an_axis([*labels[:3], "up_jes"], exclude="jesUp") == {"up_jes": ("up_jes", None)}


def test_a_central_region_is_not_the_nominal_label():
    new = hist.Hist.new.StrCat(["central", "forward"]).StrCat(["nominal", "jesUp"])
    mc = filled(new.Reg(2, 0, 2).Double(), np.ones((2, 2, 2)))
    assert [one.name for one in ha.Systematic.find(mc)] == ["jes"]


def test_a_file_is_searched_once_for_all_its_histograms():
    file = Names(f"h{i}{end}" for i in range(100) for end in ("", "_jesUp", "_jesDown"))
    assert all(list(beside(file, f"h{i}")) == ["jes"] for i in range(100))
    assert file.asked == 300


def test_found_variations_give_their_covariance(tmp_path):
    top, shift = np.array([100.0, 200]), np.array([10.0, -20])
    sides = {"nominal": top, "jesUp_2018": top + shift, "jesDown_2018": top - shift}
    ha.write(tmp_path / "f.root", {"top": {k: as_hist(v, np.zeros(2)) for k, v in sides.items()}})
    address, data = f"{tmp_path}/f.root:top/nominal", np.array([120, 170])
    result = ha.compare(data, address, scale=1, systematics=ha.Systematic.find(address))
    covariance = np.diag(top) + np.outer(shift, shift)
    assert result.statistic == pytest.approx((data - top) @ np.linalg.solve(covariance, data - top))
