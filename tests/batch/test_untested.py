"""No verdict passes for bins, points or files that were not looked at."""

import hist
import numpy as np
import pytest

import histagree as ha
from tests.builders import as_hist, as_uhi, codes, in_uhi_file, on_axes, quietly, yoda_scatter

NAN = float("nan")


def numpy_histogram(contents, low=0):
    return np.array(contents, float), low + 20.0 * np.arange(len(contents) + 1)


def with_flow(contents, low=0):
    values, edges = numpy_histogram(contents, low)
    return as_hist(values, None, [edges])


def only_entry(*sides, **options):
    (entry,) = ha.compare_all(*sides, **options).values()
    return entry


@pytest.mark.parametrize("rebin", ["common", [0, 100, 200], [0, 60, 100]])
@pytest.mark.parametrize("at_the_top", [True, False])
@pytest.mark.parametrize("make_long", [numpy_histogram, with_flow])
@pytest.mark.parametrize("make_short", [numpy_histogram, with_flow])
def test_bins_beyond_the_other_axis_fail_in_any_library(rebin, at_the_top, make_long, make_short):
    def sides(beyond):
        long = (
            ([100] * 10 + [0, 0, 0, 0, beyond], 0)
            if at_the_top
            else ([beyond, 0] + [100] * 10, -40)
        )
        return make_long(*long), make_short([100] * 10)

    for order in (sides(900), sides(900)[::-1]):
        assert only_entry(*order, rebin=rebin, scale=1).status == "differs"
        assert ha.compare_all(*order, rebin=rebin, scale=1, flow=False).passed
    assert ha.compare_all(*sides(0), rebin=rebin, scale=1).passed


def test_a_filled_flow_bin_that_the_other_lacks_is_not_identical():
    axis = hist.axis.Regular(2, 0, 40)
    sides = on_axes([axis], [0, 50, 60, 7], flow=True), numpy_histogram([50, 60])
    rule = {"rule": [{"match": "*", "identical": True}]}
    assert only_entry(*sides, config=rule).status == "differs"
    assert only_entry(*sides, config=rule, flow=False).status == "identical"
    assert "flow bin that the other side lacks" in repr(ha.compare_all(*sides))


@pytest.mark.parametrize("make", [numpy_histogram, with_flow])
@pytest.mark.parametrize(
    "options",
    [{"rebin": 4}, {"rebin": [0, 80]}, {"rebin": 2, "range": (0, 40)}, {"range": (20, 40)}],
)
def test_one_bin_of_several_has_no_shape(make, options):
    sides = make([0, 5, 900, 900]), make([300, 200, 0, 0])
    entry = only_entry(*sides, **options)
    assert (entry.status, "leaves one bin" in entry.reason) == ("error", True)
    assert only_entry(*sides, scale=1, **options).status == "differs"
    if "rebin" in options:
        with pytest.raises(ha.InputError, match="leaves one bin"):
            ha.compare(*sides, **options)


@pytest.fixture
def scatter(tmp_path):
    def write(name, values, errors, path="/A/d01"):
        bins = [(i, i + 1) for i in range(len(values))]
        (tmp_path / name).write_text(yoda_scatter(path, bins, values, errors), encoding="utf-8")
        return str(tmp_path / name)

    return write


@pytest.mark.parametrize("values", [[100, NAN, NAN], [100], [100, 0, 0]])
def test_a_scatter_that_lost_points_fails(scatter, values):
    lost = scatter("lost.yoda", values, [10, 0, 0][: len(values)])
    full = scatter("full.yoda", [100, 200, 300], [10] * 3)
    data = scatter("data.yoda", [100, 200, 300], [10] * 3, "/REF/A/d01")
    for sides in ((lost, full), (lost, data), (data, lost), (lost, as_hist([100, 200, 300]))):
        assert only_entry(*sides).status == "differs"
    assert only_entry(full, lost).status == ("agrees" if 0 in values else "differs")


@pytest.mark.parametrize("path", ["/A/d01", "/REF/A/d01"])
def test_a_reference_point_of_zero_without_an_error_has_no_value(scatter, path):
    values, errors = [10, 6, 0, 2], [0.5, 0.4, 0, 0.2]
    data = scatter("data.yoda", values, errors, path)
    prediction = scatter("mc.yoda", [9.8, 6.3, 3.9, 2.1], [0.1, 0.08, 0.06, 0.05])
    expected = 0.2**2 / 0.26 + 0.3**2 / 0.1664 + 0.1**2 / 0.0425
    for sides in ((data, prediction), (prediction, data)):
        result = ha.compare(*sides)
        assert (result.statistic, result.dof) == (pytest.approx(expected), 3)
        assert "unfilled-bin" in codes(result)
    assert ha.compare_all(prediction, data).passed


def test_runs_of_another_format_are_compared_or_named(tmp_path, save, counts):
    save("runs/1.root", {"x": counts()})
    values, edges = counts(1.0)
    in_uhi_file(tmp_path / "runs/7.json", {"x": as_uhi(as_hist(values, None, [edges]))}, "json")
    (tmp_path / "runs/settings.json").write_text("{}", encoding="utf-8")
    report = ha.compare_all(tmp_path / "runs", save("golden/1.root", {"x": counts()}), runs=True)
    assert [name for name, entry in report.items() if entry.failed] == ["7.json:x"]
    assert "settings.json" in repr(report)
    assert "7.json" in repr(ha.compare_all(tmp_path / "runs", tmp_path / "golden"))


@pytest.mark.parametrize(
    ("new", "more"),
    [
        ([0, 0, 0], {}),
        ([0, 0, 0], {"identical": True}),
        ([0, 0], {}),
        ([9, 0, 0], {"range": [1, 3]}),
    ],
)
def test_an_expected_difference_is_not_an_empty_histogram(new, more):
    config = {"rule": [{"match": "x", "expect": "new alignment", **more}]}
    old = {"x": as_hist([30, 50, 20])}
    assert not ha.compare_all({"x": as_hist(new)}, old, config=config).passed
    assert ha.compare_all({"x": as_hist([300, 5, 200])}, old, config=config).passed


def test_nor_are_the_empty_data_of_an_analysis():
    analysis = ha.Analysis({"x": as_hist([0, 0])}, {"mc": {"x": as_hist([30, 50])}})
    assert not analysis.compare(config={"rule": [{"match": "x", "expect": "new alignment"}]}).passed


@pytest.mark.parametrize("key", ["skip", "expect", "identical", "blind", "shared", "flow"])
@pytest.mark.parametrize("word", ["false", "False", "no"])
def test_false_in_quotes_is_an_error(key, word):
    with pytest.raises(ha.InputError, match=f"Write {key} = false, without quotes"):
        ha.compare_all({"x": [1, 2]}, {"x": [2, 1]}, config={"rule": [{"match": "x", key: word}]})


def test_variations_on_an_axis_are_not_tested_as_bins():
    axes = (
        hist.axis.StrCategory(["nominal", "jesUp", "jesDown"], name="syst"),
        hist.axis.Regular(2, 0, 2),
    )
    new, old = on_axes(axes, [[100, 115]] * 3), on_axes(axes, [[112, 98]] * 3)
    entry = only_entry({"x": new}, {"x": old})
    assert (entry.status, "by='syst'" in entry.reason) == ("error", True)
    assert ha.compare_all({"x": new}, {"x": old}, by="syst").counts["agrees"] == 3
    assert not quietly(ha.compare, new, old).valid


@pytest.mark.parametrize("place", [0, 2])
def test_an_empty_run_is_named_and_the_rest_are_tested(place):
    runs = [[30, 50, 20], [28, 55, 17], [35, 45, 18]]
    with pytest.warns(ha.HistagreeWarning, match=f"left out: #{place}"):
        result = ha.compare_samples([*runs[:place], [0, 0, 0], *runs[place:]], weighting="UUUU")
    assert result.pvalue == ha.compare_samples(runs).pvalue
    assert sorted(result.each) == ["#0", "#1", "#2", "#3"]
    assert result.odd_ones == {f"#{place}": None}
