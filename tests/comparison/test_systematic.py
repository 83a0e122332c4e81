"""Systematics against generalised least squares with the full covariance matrix."""

import hist
import numpy as np
import pytest
import uproot

import histagree as ha
from histagree import Binned, Systematic
from tests.builders import as_hist, codes, filled, on_axes, quietly

DATA = Binned([130.0, 92, 61, 22], [140.0, 90, 70, 20])
TOP, W = np.array([[70.0, 50, 20, 5], [45, 40, 30, 21]])
TOTAL = TOP + W
SHIFT = np.array([6.0, 1, -2, -3])


def components():
    parts = [as_hist(TOP, TOP * [0.1, 0.2, 0.1, 0.1]), as_hist(W, W * 0.3)]
    parts[0].name, parts[1].name = "top", "w"
    return parts


def check(systematics, covariance, parts=None):
    statistical = np.diag(DATA.sumw2 + TOP * [0.1, 0.2, 0.1, 0.1] + W * 0.3)
    difference = DATA.sumw - TOTAL
    weighted = np.linalg.solve(statistical + covariance, difference)
    result = ha.compare(DATA, parts or components(), scale=1, systematics=systematics)
    assert (result.statistic, result.dof) == (pytest.approx(difference @ weighted), 4)
    return result, weighted


def outer(shift):
    return np.outer(shift, shift)


@pytest.mark.parametrize(
    "systematic",
    [
        Systematic.shape("s", TOTAL + SHIFT, TOTAL - SHIFT),
        Systematic.shape("s", TOTAL + SHIFT),
        Systematic.shape("s", None, TOTAL - SHIFT),
        Systematic.shape("s", TOP + SHIFT, of="top"),
        Systematic.shape("s", TOP + SHIFT, of=0),
        Systematic.shape("s", W + SHIFT, of=components()[1]),
        Systematic.shape("s", [TOP + SHIFT, W], of=["top", "w"]),
        Systematic.covariance("s", outer(SHIFT)),
    ],
)
def test_every_way_to_give_one_shift(systematic):
    result, weighted = check([systematic], outer(SHIFT))
    assert dict(result.pulls) == pytest.approx({"s": SHIFT @ weighted})
    assert codes(result) == []


def test_one_name_is_fully_correlated_and_two_are_independent():
    same = [Systematic.norm("a", 0.1, of="top"), Systematic.norm("a", -0.2, of="w")]
    check(same, outer(0.1 * TOP - 0.2 * W))
    apart = [Systematic.norm("a", 0.1, of="top"), Systematic.norm("b", 0.2, of="w")]
    check(apart, outer(0.1 * TOP) + outer(0.2 * W))


def test_equal_components_are_each_varied():
    half = as_hist(TOTAL / 2, (TOP * [0.1, 0.2, 0.1, 0.1] + W * 0.3) / 2)
    parts = [half, half.copy()]
    check([Systematic.norm("a", 0.1, of=parts)], outer(0.1 * TOTAL), parts)
    check([Systematic.norm("a", 0.1, of=parts[1])], outer(0.05 * TOTAL), parts)


@pytest.mark.parametrize("fraction", [0.05, np.array([0, 0.1, 0.2, 0.3])])
def test_a_per_bin_error_is_independent_between_bins(fraction):
    result, weighted = check([Systematic.per_bin("t", fraction)], np.diag((fraction * TOTAL) ** 2))
    assert abs(result.pulls["t"]) == pytest.approx(np.linalg.norm(fraction * TOTAL * weighted))


def test_a_full_covariance_matrix():
    root = np.random.default_rng(0).normal(0, 3, (4, 4))
    check([Systematic.covariance("c", root @ root.T)], root @ root.T)


@pytest.mark.parametrize(
    "make",
    [
        lambda mc: Systematic.shape("s", mc * 1.1),
        lambda mc: Systematic.per_bin("s", 3 / mc),
        lambda mc: Systematic.covariance("s", np.diag(3 * mc)),
    ],
)
def test_bare_arrays_are_in_the_order_of_the_second_histogram(make):
    def statistic(order):
        data = on_axes([hist.axis.StrCategory(list("abcd"))], DATA.sumw)
        mc = on_axes([hist.axis.StrCategory(list("abcd")[order])], TOTAL[order])
        return ha.compare(data, mc, scale=1, systematics=[make(mc.values())]).statistic

    assert statistic(slice(None, None, -1)) == pytest.approx(statistic(slice(None)))


def test_systematics_follow_counts_that_were_scaled():
    def statistic(factor):
        second = Binned(TOTAL * factor, TOTAL * factor**2)
        shift = Systematic.shape("s", (TOTAL + SHIFT) * factor)
        return ha.compare([130, 92, 61, 22], second, scale=1 / factor, systematics=shift).statistic

    assert statistic(0.01) == pytest.approx(statistic(1))


def test_an_asymmetric_variation_is_diagnosed():
    systematic = Systematic.shape("jes", TOTAL * 1.2, TOTAL * 1.1)
    result, _ = check([systematic], outer(0.05 * TOTAL))
    assert codes(result) == ["asymmetric-systematic"]


@pytest.mark.parametrize("slip", [Systematic.norm("lumi", 0.7), Systematic.shape("s", W + SHIFT)])
def test_a_systematic_that_would_excuse_anything_warns(slip):
    with pytest.warns(ha.HistagreeWarning, match="almost anything agrees"):
        ha.compare(DATA, components(), scale=1, systematics=[slip])


def test_a_pair_of_labels_in_any_case_is_one_systematic():
    labels = ["nominal", "JES_UP", "JES_DOWN", "btagdown", "btagup", "pileup"]
    mc = filled(hist.Hist.new.StrCat(labels).Reg(4, 0, 4).Double(), np.ones((6, 4)))
    found = {one.name: one.down is not None for one in Systematic.find(mc)}
    assert found == {"JES": True, "btag": True, "pileup": False}


def test_variations_are_found_beside_their_histograms(tmp_path):
    path, (top, w) = tmp_path / "shapes.root", components()
    others = {"top_jesUp": TOP + SHIFT, "top_jesDown": TOP - SHIFT, "w_jesDown": W - SHIFT}
    others |= {"w_jets": W, "w_jets_pdfUp": W * 2, "w_w_bin_2Up": np.add(W, [0, 3, 0, 0])}
    ha.write(path, {"sr": {"top": top, "w": w} | {k: as_hist(v) for k, v in others.items()}})
    addresses = [f"{path}:sr/top", f"{path}:sr/w"]
    check(Systematic.find(addresses, exclude="*_bin_*"), outer(2 * SHIFT), addresses)
    named = dict(zip("ab", addresses, strict=True))
    check(Systematic.find(named, exclude="*_bin_*"), outer(2 * SHIFT), named)
    with uproot.open(path) as file:
        parts = [file["sr/top"], file["sr/w"]]
        check(Systematic.find(parts, exclude=["*_bin_*"]), outer(2 * SHIFT), parts)
    with pytest.warns(ha.HistagreeWarning, match="count twice"):
        ha.compare(DATA, addresses, systematics=Systematic.find(addresses))


def test_variations_are_found_along_an_axis():
    new = hist.Hist.new.StrCat(["top", "w"], name="process").Reg(4, 0, 4, name="x")
    mc = new.StrCat(["jes_up", "nominal", "jes_down", "isrUp"], name="variation").Weight()
    # Only top is filled for isr, as when a weight exists in one sample alone.
    sumw = [[TOP + SHIFT, TOP, TOP - SHIFT, TOP * 1.1], [W + SHIFT, W, W - SHIFT, W * 0]]
    sumw = np.transpose(sumw, (0, 2, 1))
    filled(mc, sumw, sumw * np.array([[0.1, 0.2, 0.1, 0.1], [0.3] * 4])[..., None])
    covariance = outer(2 * SHIFT) + outer(0.1 * TOP)
    nominal = mc[{"variation": "nominal"}]
    check(Systematic.find(mc), covariance, nominal.stack("process"))
    check(Systematic.find(mc), covariance, [nominal.project("x")])
    check(Systematic.find(mc.stack("process")), covariance, nominal.stack("process"))
    with pytest.raises(ha.InputError, match="no component"):
        ha.compare(DATA, nominal.project("x") * 2, systematics=Systematic.find(mc))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Systematic.norm(0.1, "lumi"), "needs a name first"),
        (lambda: Systematic.norm("", 0.1), "needs a name"),
        (lambda: Systematic.norm("a", np.nan), "NaN"),
        (lambda: Systematic.norm("a", [0.1, 0.2]), "use per_bin"),
        (lambda: Systematic.norm("a", 0.1, of="tpo"), "Did you mean 'top'"),
        (lambda: Systematic.norm("a", 0.1, of=2), "no component"),
        (lambda: Systematic.per_bin("a", -0.1), "negative"),
        (lambda: Systematic.per_bin("a", [0.1, 0.2]), r"shape \(4,\)"),
        (lambda: Systematic.shape("a", None), "no variation"),
        (lambda: Systematic.shape("a", [1, 2]), "'a'.*binnings differ"),
        (lambda: Systematic.shape("a", [1, 2, np.nan, 4]), "NaN or infinite in bin"),
        (lambda: Systematic.covariance("a", np.eye(3)), "each of the 4 bins"),
        (lambda: Systematic.covariance("a", np.tri(4)), "not symmetric"),
        (lambda: Systematic.covariance("a", 2 - np.eye(4)), "semi-definite"),
        (lambda: [Systematic.norm("a", 0.1), Systematic.per_bin("a", 0.1)], "share a name"),
        (lambda: Systematic.find(components()), "no axis with the label 'nominal'"),
    ],
)
def test_bad_systematics_are_refused(make, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(DATA, components(), systematics=make())


def test_cms_tautau_with_its_whole_datacard(public_files):
    prefix = f"{public_files / 'cms_tautau_sr.root'}:signal_region/"
    mc = [prefix + name for name in ("ttbar", "diboson", "Ztautau", "jetFakes")]
    systematics = [
        *Systematic.find(mc),
        *(Systematic.norm(f"common {size}", size, of=mc[:3]) for size in (0.02, 0.12, 0.025)),
        Systematic.norm("fakes", 0.2, of=mc[3]),
        Systematic.norm("diboson", 0.05, of=mc[1]),
    ]
    options = {"scale": 1, "systematics": systematics}
    result = quietly(ha.compare, prefix + "data_obs", mc, **options)
    assert (result.statistic, result.dof) == (pytest.approx(17, abs=1), 18)
    assert len(result.pulls) == 10

    # The same by hand, with the paper's variances. Variances of m + u would give 17.03.
    with uproot.open(public_files / "cms_tautau_sr.root") as file:
        found = file["signal_region"].items(cycle=False)
        values = {name: h.values().astype(float) for name, h in found}
        u = sum(file[address.rpartition(":")[2]].variances() for address in mc)
    parts = {name: values[name] for name in ("ttbar", "diboson", "Ztautau", "jetFakes")}
    n, m = values["data_obs"], sum(parts.values())
    shapes = {}
    for process in parts:
        for key in (key for key in values if key.startswith(f"{process}_") and key.endswith("Up")):
            name = key.removeprefix(process)
            shapes[name] = shapes.get(name, 0) + (values[key] - values[f"{key[:-2]}Down"]) / 2
    norms = [size * (m - parts["jetFakes"]) for size in (0.02, 0.12, 0.025)]
    shifts = [*shapes.values(), *norms, 0.2 * parts["jetFakes"], 0.05 * parts["diboson"]]
    variance = (m + u + np.sqrt((m - u) ** 2 + 4 * u * n)) / 2
    covariance = np.diag(variance) + sum(map(outer, shifts))
    expected = (n - m) @ np.linalg.solve(covariance, n - m)
    assert result.statistic == pytest.approx(expected, rel=1e-6)

    calibrated = ha.compare(prefix + "data_obs", mc, method="calibrated", **options)
    assert (calibrated.statistic, calibrated.dof) == (pytest.approx(expected, rel=0.05), 18)
