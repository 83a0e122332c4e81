import hist
import numpy as np
import pytest

import histagree as ha


def filled(seed, regions, shifted=(), events=1500):
    rng = np.random.default_rng(seed)
    h = hist.Hist.new.StrCat([], growth=True, name="region").Reg(6, -3, 3, name="x").Weight()
    for region in regions:
        h.fill(region, rng.normal(region in shifted, size=events))
    return h


def statuses(report):
    return {name: entry.status for name, entry in report.items()}


def test_labels_are_paired_in_any_order():
    data, mc = filled(1, ["SR", "CR", "VR"], shifted=["CR"]), filled(2, ["CR", "SR", "new"])
    report = ha.compare_all(data, mc, by="region")
    assert statuses(report) == {"CR": "differs", "SR": "agrees", "VR": "missing", "new": "missing"}
    alone = ha.compare(data["SR", :], mc["SR", :], method="calibrated", flow=True)
    assert report["SR"].comparison.pvalue == pytest.approx(alone.pvalue)


def test_a_component_that_never_grew_a_label_is_empty_there():
    parts = [filled(1, ["SR", "CR"]), filled(2, ["CR"]).project("x", "region")]
    data = filled(1, ["SR", "CR"]) + filled(2, ["CR"])
    assert set(statuses(ha.compare_all(data, parts, by="region")).values()) == {"identical"}


def test_collections_and_several_axes():
    h = hist.Hist.new.StrCat(["e", "mu"], name="lep").Int(0, 2, name="jets").Reg(2, 0, 2).Weight()
    h.fill(["e", "mu", "tau"], [0, 1, 1], 0.5)
    both = {"h": h, "plain": [1, 2]}
    report = ha.compare_all(both, both, by=["jets", "lep"])
    inner = {f"h/{jets}/{lep}" for jets in (0, 1) for lep in ("e", "mu", "(overflow)")}
    assert set(report) == inner | {"plain"}
    assert ha.compare_all(both, both, by="lep", flow=False)["h/(overflow)"].status == "skipped"


def test_the_only_axis_gives_yields():
    a, b = (hist.Hist.new.StrCat(["x", "y"], name="c").Weight() for _ in range(2))
    a.fill(["x"] * 100 + ["y"] * 100)
    b.fill(["x"] * 105 + ["y"] * 200)
    assert statuses(ha.compare_all(a, b, by="c", scale=1)) == {"x": "agrees", "y": "differs"}


def test_axes_of_files_by_title_or_place(save):
    files = [save(f"{seed}.root", {"h": filled(seed, ["SR", "CR"])}) for seed in (1, 2)]
    for key in ("region", 0):
        assert statuses(ha.compare_all(*files, by=key)) == {"h/SR": "agrees", "h/CR": "agrees"}


@pytest.mark.parametrize(
    ("by", "message"),
    [("regoin", "Did you mean 'region'"), ("x", "continuous axis"), (["region", 0], "twice")],
)
def test_a_wrong_axis(by, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare_all(filled(1, ["SR"]), filled(2, ["SR"]), by=by)


def test_an_axis_on_one_side_only():
    with pytest.raises(ha.InputError, match="no axis that both sides have"):
        ha.compare_all(filled(1, ["SR"])["SR", :], filled(2, ["SR"]), by="region")


@pytest.mark.filterwarnings("ignore:The whole second histogram moves")
def test_variations_are_sliced_with_the_histograms():
    data, top, w = filled(1, ["SR", "CR"]), filled(2, ["SR", "CR"]), filled(3, ["SR"], events=300)
    up, w_up = filled(2, ["CR", "SR"], shifted=["SR"]), w * 1.2

    def systematics(cut, with_w=True):
        own = [ha.Systematic.shape("xsec", w_up[cut], of=w[cut])] if with_w else []
        return [ha.Systematic.shape("jes", up[cut], of=top[cut]), *own]

    report = ha.compare_all(data, [top, w], by="region", scale=1, systematics=systematics({}))
    for region, parts in (("SR", [top, w]), ("CR", [top])):
        cut = {"region": region}
        alone = ha.compare(
            data[cut],
            [part[cut] for part in parts],
            method="calibrated",
            flow=True,
            scale=1,
            systematics=systematics(cut, region == "SR"),
        )
        assert report[region].comparison.pvalue == pytest.approx(alone.pvalue)
        assert dict(report[region].comparison.pulls) == pytest.approx(dict(alone.pulls))


def test_annotating_gives_a_histogram_for_each_category():
    data, mc = filled(1, ["SR", "CR"]), filled(2, ["SR", "CR"])
    report = ha.compare_all({"x": data}, {"x": mc}, by="region")
    annotated = report.annotate({"x": data})["x"]["CR"]
    np.testing.assert_array_equal(annotated.values(), data["CR", :].values())
    assert ha.annotation(annotated).pvalue == report["x/CR"].comparison.pvalue
