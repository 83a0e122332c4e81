"""What a verdict rests on, and that no pair passes without having been compared."""

from types import SimpleNamespace

import hist
import numpy as np
import pytest
from scipy.stats import chi2_contingency

import histagree as ha
from histagree import Binned
from tests.builders import as_pyroot, filled

FLAT, SIMILAR, PEAK = [100, 100, 100], [104, 93, 109], [50, 200, 50]


def remarks(report):
    return " ".join(report.to_dict()["remarks"])


def rules(*tables):
    return {"rule": list(tables)}


def test_the_verdict_rests_on_the_scan_and_the_comparison_stays_the_chi_square():
    rng = np.random.default_rng(4)
    first, second = rng.poisson(100, (2, 200))
    first[80:90] += 20
    (entry,), (released,) = (
        ha.compare_all(first, second, **o).values() for o in ({}, {"test": "chi2"})
    )
    assert (entry.test, entry.status, released.test, released.status) == (
        "scan",
        "differs",
        "chi2",
        "agrees",
    )
    assert entry.pvalue == pytest.approx(ha.compare(first, second, test="scan").pvalue)
    assert (entry.comparison.test, entry.comparison.pvalue) == ("chi2", released.pvalue)
    low, high = entry.comparison.windows[0].range
    assert 75 <= low < high <= 95
    data = entry.to_dict()
    assert (data["pvalue"], data["test"]) == (entry.pvalue, "scan")
    assert "high in bins" in data["comparison"]["windows"][0]["text"]


def test_the_underflow_of_the_acts_pair(public_files):
    files = [public_files / f"acts_geant4_{side}.root" for side in ("new", "old")]
    report = ha.compare_all(*files)
    assert (next(iter(report)), report["e_loss"].status) == ("e_loss", "differs")
    assert "29 events in the underflow, where none was expected" in repr(report)
    assert ha.compare_all(*files, test="chi2").passed


def test_sparse_files_that_agree_seldom_fail():
    rng, failed = np.random.default_rng(6), 0
    truth = 40 * np.exp(-np.arange(30) / 3) / 3
    for _ in range(12):
        new, old = (dict(enumerate(rows)) for rows in rng.poisson(truth, (2, 500, 30)))
        failed += not ha.compare_all(new, old).passed
    assert failed <= 2


def test_an_efficiency_that_lost_most_of_its_bins_differs():
    new = Binned.efficiency([900, 0, 0, 0], [1000, 0, 0, 0])
    old = Binned.efficiency([905, 800, 700, 600], [1000] * 4)
    for sides in ((new, old), (old, new)):
        for options in ({}, {"test": "chi2"}, {"method": "asymptotic"}):
            (entry,) = ha.compare_all(*sides, **options).values()
            assert (entry.status, entry.reason) == (
                "differs",
                "Only one side has entries in bins 1, 2, 3.",
            )


def profile(x, rng):
    return hist.Hist.new.Reg(10, 0, 10).Mean().fill(x, sample=rng.normal(size=len(x)))


def test_profiles_that_lost_bins_or_have_none_in_common():
    rng = np.random.default_rng(1)
    whole, low, high = (
        profile(rng.uniform(a, b, 500 * (b - a)), rng) for a, b in ((0, 10), (0, 2), (2, 10))
    )
    report = ha.compare_all({"lost": low, "apart": low}, {"lost": whole, "apart": high})
    assert report.counts["differs"] == 2


@pytest.mark.parametrize(("entries", "status"), [(10, "agrees"), (20, "differs")])
def test_lost_bins_get_a_hundredth_of_alpha(entries, status):
    # All of a bin's n entries fall on one side with the chance 2 / 2ⁿ. For 10 that is 0.002:
    # below alpha, but not below the hundredth of it that this second test may spend.
    new = Binned.efficiency([500, 505, 0], [1000, 1000 + entries, 0])
    old = Binned.efficiency([505, 495, entries // 2], [1000, 1000, entries])
    (entry,) = ha.compare_all(new, old).values()
    assert entry.status == status
    assert entry.pvalue >= 100 * 2 / 2**entries


def test_holm_fails_a_second_pair_that_bonferroni_would_pass():
    new, old = {"gross": PEAK, "slight": [120, 80]}, {"gross": FLAT, "slight": [98, 102]}
    report = ha.compare_all(new, old, test="chi2", method="asymptotic", flow=False)
    pvalue = chi2_contingency([new["slight"], old["slight"]], correction=False).pvalue
    assert 0.05 / 2 < pvalue < 0.05
    assert report["slight"].adjusted_pvalue == pytest.approx(pvalue)
    assert report["slight"].status == "differs"


def test_the_verdict_names_what_it_left_out():
    new = {"fit": Binned.means([1, 2, 0], [0.1, 0.1, 0]), "tag": "v2", "n": 3, "m": 4}
    report = ha.compare_all(new, new | {"fit": Binned.means([1, 2.1, 3], [0.1] * 3)})
    assert report.passed
    assert "only one side has filled were not compared, in fit (bin 2)" in remarks(report)
    assert "no histograms: 2 int, 1 str" in remarks(report)


def test_nan_and_negative_variances_are_identical_to_themselves():
    odd = {"nan": Binned([1, np.nan, 3], [1, np.nan, 3]), "matrix": Binned([1, -2], [1, -2])}
    exact = rules({"match": "*", "identical": True})
    assert ha.compare_all(odd, odd, config=exact).counts["identical"] == 2
    assert ha.compare_all(odd, odd).counts["error"] == 2
    changed = odd | {"nan": Binned([1, 2, 3], [1, 2, 3])}
    assert "contents differ in bin 1" in ha.compare_all(odd, changed, config=exact)["nan"].reason


def test_an_expected_difference_passes_and_is_still_watched():
    known = rules({"match": "a", "expect": "new material map"})
    report = ha.compare_all({"a": PEAK, "b": FLAT}, {"a": FLAT, "b": SIMILAR}, config=known)
    entry = report["a"]
    assert (report.passed, report.counts["differs"], entry.status) == (True, 1, "differs")
    assert (entry.failed, entry.to_dict()["expected"]) == (False, "new material map")
    assert entry.adjusted_pvalue == 2 * entry.pvalue
    assert "(expected: new material map)" in repr(report)
    assert "PASSED: 1 differs as expected" in repr(report)
    gone = ha.compare_all({"a": SIMILAR}, {"a": FLAT}, config=known)
    assert "has gone in a (new material map)" in remarks(gone)
    assert not ha.compare_all({"a": PEAK, "b": FLAT}, {"b": SIMILAR}, config=known).passed


def test_a_rule_sets_its_own_alpha():
    new, old = dict.fromkeys("ab", (80, 125, 95)), dict.fromkeys("ab", FLAT)
    adjusted = ha.compare_all(new, old)["a"].adjusted_pvalue
    own = rules({"match": "a", "alpha": adjusted / 2})
    report = ha.compare_all(new, old, alpha=adjusted * 1.01, config=own)
    assert (report["a"].status, report["b"].status) == ("agrees", "differs")
    with pytest.raises(ha.InputError, match=r"rule 1.*between 0 and 1"):
        ha.compare_all(new, old, config=rules({"match": "a", "alpha": 5}))


@pytest.mark.parametrize(
    ("blinds", "hidden"),
    [
        ([[8, 9]], [3, 8]),
        ([[8, 9], [0, 1]], [0, 3]),
        ([[[0, 1], [8, 9]]], [0, 3, 8]),
        ([False], []),
        ([False, [8, 9]], [3, 8]),
        ([[8, 9], False], []),
    ],
)
def test_a_rule_adds_to_what_the_call_hid(blinds, hidden):
    new, old = ({"m": Binned(np.arange(10) + n, edges=np.arange(11))} for n in (50, 60))
    config = rules(*({"match": "m", "blind": blind} for blind in blinds))
    report = ha.compare_all(new, old, blind=(3, 4), config=config)
    result = report["m"].comparison
    assert ("Blinded bins" in remarks(report)) == ("blinded" in repr(result)) == bool(hidden)
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == hidden


def test_a_required_rule_must_match():
    config = rules({"match": "mas", "blind": [0, 1], "required": True})
    with pytest.raises(ha.InputError, match=r"nearest name is 'mass'.*required"):
        ha.compare_all({"mass": FLAT}, {"mass": SIMILAR}, config=config)


def test_histograms_that_a_list_or_an_object_hides_are_an_error():
    h = Binned(FLAT)
    held = {
        "chunks": [{"pt": h}],
        "wrapper": SimpleNamespace(own=h),
        "plain": SimpleNamespace(n=[1]),
    }
    report = ha.compare_all(held, held)
    assert [entry.status for entry in report.values()] == ["error", "error", "skipped"]


def test_an_analysis_may_observe_no_event():
    def status(expected):
        data, mc = Binned([0, 0], [0, 0]), {"top": Binned([expected / 2] * 2, 0)}
        (entry,) = ha.Analysis(data, mc).compare().values()
        assert entry.comparison.weighting == "UW"
        return entry.status

    assert (status(0.4), status(20)) == ("agrees", "differs")


def test_a_bin_that_a_free_normalisation_fits_is_not_passed():
    report = ha.compare_all([50], Binned([5], 0), scale=1, systematics=[ha.Systematic.free("mu")])
    assert (report.passed, report.counts["skipped"]) == (False, 1)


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
