"""Our numbers beside ROOT's: those stored in answers.json, and those of a live ROOT."""

import json
import math
import re

import hist
import numpy as np
import pytest
import uproot

from histagree import root
from tests.root import pairs
from tests.root.make_answers import ANSWERS

STORED = json.loads(ANSWERS.read_text(encoding="utf-8"))["cases"]
QUESTIONS = [
    *(("chi2", option) for option in ("", "UU", "UW", "WW UF OF", "UU NORM")),
    *(("ks", option) for option in ("", "UON", " M")),
    ("ad", ""),
    *(("Chi2Test", option) for option in (None, "uw chi2", "WW CHI2/NDF")),
]


@pytest.mark.parametrize("test", pairs.WORDS)
def test_stored_answers(test):
    cases = [case for case in STORED if case["test"] == test and "X" not in case["option"]]
    assert len(cases) > 25
    for case in cases:
        got = pairs.ours(test, *map(pairs.as_binned, case["pair"]), case["option"])
        expected = case["answer"] and list(map(float, case["answer"]))
        assert pairs.agree(got, expected, case["option"]), (got, case)


@pytest.mark.filterwarnings("ignore:.*negative bins")
@pytest.mark.parametrize("case", [case for case in STORED if "X" in case["option"]])
def test_toys_are_distributed_as_roots(case):
    got = root.KolmogorovTest(*map(pairs.as_binned, case["pair"]), case["option"], rng=1)
    expected = float(case["answer"][0])
    assert abs(got - expected) < 4 * math.sqrt(2 * expected * (1 - expected) / 100_000)


def check(ROOT, h1, h2, questions=QUESTIONS, inputs=None):
    """Assert that we answer as ROOT does, and count the answers that are numbers."""
    numbers = 0
    for test, option in questions:
        got = pairs.ours(test, *(inputs or (h1, h2)), option)
        if not pairs.fatal(got):
            expected = pairs.theirs(ROOT, test, h1, h2, option)
            assert pairs.agree(got, expected, option), (test, option, got, expected)
            numbers += bool(expected) and math.isfinite(expected[0])
    return numbers


@pytest.mark.parametrize(("test", "count"), [("chi2", 2000), ("ks", 1000), ("ad", 1000)])
def test_random_pairs(ROOT, test, count):
    numbers = 0
    for seed in range(count):
        case = pairs.random_case(test, seed)
        h1, h2 = (pairs.as_root(ROOT, spec) for spec in case["pair"])
        numbers += check(ROOT, h1, h2, [(test, case["option"])])
    assert numbers > 0.6 * count


def filled(ROOT, kind, rng, weighted):
    ndim = int(re.sub(r"\D", "", kind) or 1)
    histogram = getattr(ROOT, kind)("", "", *(4, -1.5, 1.5) * ndim)
    for point in rng.normal(size=(400 * ndim**2, ndim)):
        value = [rng.normal(10, 2)] if "Profile" in kind else []
        histogram.Fill(*point, *value, rng.uniform(0.5, 3) if weighted else 1.0)
    return histogram


@pytest.mark.parametrize("kind", ["TH1D", "TH1F", "TH1I", "TH2F", "TH3D", "TProfile", "TProfile2D"])
@pytest.mark.parametrize("weighted", [(False, False), (False, True), (True, False)])
@pytest.mark.parametrize("ranged", [False, True])
def test_filled_histograms_live_and_from_a_file(ROOT, tmp_path, kind, weighted, ranged):
    rng = np.random.default_rng(5)
    h1, h2 = (filled(ROOT, kind, rng, w) for w in weighted)
    if ranged:
        h1.GetXaxis().SetRange(2, 4)
    path = tmp_path / "pair.root"
    with ROOT.TFile(str(path), "RECREATE") as file:
        file.WriteObject(h1, "a")
        file.WriteObject(h2, "b")
    assert check(ROOT, h1, h2) >= 10
    assert check(ROOT, h1, h2, inputs=(f"{path}:a", f"{path}:b")) >= 10
    with uproot.open(path) as file:
        assert check(ROOT, h1, h2, inputs=(file["a"], file["b"])) >= 10


@pytest.mark.parametrize("errors", ["", "s", "i", "g"])
@pytest.mark.parametrize(
    "kinds", [("TProfile", "TH1D"), ("TH1D", "TProfile"), ("TProfile",) * 2, ("TProfile3D",) * 2]
)
def test_profiles_beside_histograms_and_their_error_options(ROOT, kinds, errors):
    rng = np.random.default_rng(7)
    pair = [filled(ROOT, kind, rng, weighted=True) for kind in kinds]
    for histogram in pair:
        if "Profile" in histogram.ClassName():
            histogram.SetErrorOption(errors)
    assert check(ROOT, *pair) >= 5


def test_a_hist_profile_is_a_tprofile(ROOT):
    rng = np.random.default_rng(3)
    theirs = [ROOT.TProfile("", "", 4, 0, 1) for _ in range(2)]
    ours = [hist.new.Reg(4, 0, 1).Mean(), hist.new.Reg(4, 0, 1).WeightedMean()]
    for profile, twin, weighted in zip(theirs, ours, (False, True), strict=True):
        x, y, w = rng.random(90), rng.normal(9, 2, 90), 1 + weighted * rng.random(90)
        profile.FillN(90, x, y, w)
        twin.fill(x, sample=y, weight=w if weighted else None)
    assert check(ROOT, *theirs, inputs=ours) == len(QUESTIONS)


@pytest.mark.parametrize(
    "binning",
    [(30, 0, 3), (5, 0, 3), (10, 0.6, 3.6), (10, 0, 30), (4, np.array([0, 0.3, 0.6, 2, 3]))],
)
def test_other_binnings(ROOT, binning):
    rng = np.random.default_rng(2)
    h1, h2 = ROOT.TH1D("", "", 10, 0, 3), ROOT.TH1D("", "", *binning)
    for x, y in rng.uniform(0, 3, (200, 2)):
        h1.Fill(x)
        h2.Fill(y)
    assert check(ROOT, h1, h2) >= 1


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    "edges", [[0, 0.5, 1 + 1e-6], [0, 0.5, 1 + 1e-4], [0, 0.2, 1], [-1, 0.5, 1]]
)
def test_other_edges_in_several_dimensions(ROOT, ndim, edges):
    rng = np.random.default_rng(4)
    for axis in "XYZ"[:ndim]:
        specs = (
            {
                "sumw": rng.poisson(30, (4,) * ndim) * 1.0,
                "sumw2": None,
                "totals": [0, 0],
                "ranges": [],
            }
            for _ in range(2)
        )
        h1, h2 = (pairs.as_root(ROOT, spec) for spec in specs)
        getattr(h2, f"Get{axis}axis")().Set(2, np.array(edges, float))
        assert check(ROOT, h1, h2) >= 8


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # ROOT's, as it recovers the files.
def test_a_real_release_pair(ROOT, public_files):
    paths = [public_files / f"acts_ckf_ttbar_{side}.root" for side in ("new", "old")]
    numbers = 0
    with ROOT.TFile(str(paths[0])) as new, ROOT.TFile(str(paths[1])) as old:
        for key in new.GetListOfKeys():
            name = key.GetName()
            h1, h2 = new.Get(name), old.Get(name)
            if isinstance(h1, ROOT.TH1) and h2 and h1.GetNcells() < 2000:
                numbers += check(ROOT, h1, h2, inputs=[f"{path}:{name}" for path in paths])
    assert numbers > 100
