"""Rebinning here must give what filling the coarse bins gives."""

import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.cli import main

RNG = np.random.default_rng(3)
X1, X2 = RNG.normal(5, 2.5, (2, 3000))
W, Y1, Y2 = RNG.lognormal(0, 0.3, 3000), *RNG.normal(1, 0.2, (2, 3000))
FINE = np.linspace(0, 12, 13)


def filled(edges, x, weight=None):
    return hist.Hist.new.Var(edges, name="x").Weight().fill(x, weight=weight)


def numbers(first, second, **options):
    result = ha.compare(first, second, method="calibrated", flow=True, **options)
    return pytest.approx([result.statistic, result.dof, result.pvalue, *result.pulls.values()])


@pytest.mark.parametrize(
    ("rebin", "edges"),
    [
        (3, FINE[::3]),
        (5, [0, 5, 10, 12]),
        ([2, 3, 7, 11], [2, 3, 7, 11]),
        (np.array([0.0, 4, 12]), [0, 4, 12]),
        ({"x": 4}, FINE[::4]),
    ],
)
def test_it_equals_filling_the_coarse_bins(rebin, edges):
    coarse = numbers(filled(edges, X1), filled(edges, X2, W))
    assert numbers(filled(FINE, X1), filled(FINE, X2, W), rebin=rebin).expected == coarse


def test_common_takes_the_edges_of_both():
    first, second = filled(np.arange(0, 13, 2), X1), filled(np.arange(0, 10, 3), X2, W)
    with pytest.raises(ha.BinningError, match="rebin='common'"):
        ha.compare(first, filled(np.arange(0, 13, 3), X2))
    with pytest.raises(ha.BinningError, match="too few edges"):
        ha.compare(first, second, rebin="common")
    common = numbers(first, filled(np.arange(0, 13, 3), X2, W), rebin="common")
    assert common.expected == numbers(filled([0, 6, 12], X1), filled([0, 6, 12], X2, W))


def test_variations_and_a_covariance_come_along():
    def run(edges, **options):
        parts = [filled(edges, X2, W * share) for share in (0.3, 0.7)]
        shift = filled(edges, X2, 0.02 * W * X2).values(flow=True)
        systematics = [
            ha.Systematic.shape("tilt", filled(edges, X2 * 1.02, 0.3 * W), of=parts[0]),
            ha.Systematic.covariance("matrix", np.outer(shift, shift)),
        ]
        return numbers(filled(edges, X1), parts, scale=1, systematics=systematics, **options)

    assert run(FINE, rebin=3).expected == run(FINE[::3])


@pytest.mark.parametrize("blind", [(4, 5), np.arange(12) == 4])
def test_a_merged_bin_is_blinded_if_any_part_is(blind):
    result = ha.compare(filled(FINE, X1), filled(FINE, X2), rebin=3, blind=blind)
    assert np.isnan(result.residuals).tolist() == [False, True, False, False]


def test_profiles_and_efficiencies_are_merged_by_their_entries():
    def profile(edges, x, y):
        return hist.Hist.new.Var(edges).WeightedMean().fill(x, sample=y, weight=W)

    def efficiency(edges, x, y):
        return ha.Binned.efficiency(*(np.histogram(v, edges)[0] for v in (x[y > 1], x)), edges)

    for make in (profile, efficiency):
        coarse = numbers(make(FINE[::4], X1, Y1), make(FINE[::4], X2, Y2))
        assert numbers(make(FINE, X1, Y1), make(FINE, X2, Y2), rebin=4).expected == coarse


def test_each_axis_of_a_map_has_its_own():
    first, second = (
        hist.Hist.new.Reg(12, 0, 12, name="x").Reg(6, 0, 2, name="y").Weight().fill(x, y)
        for x, y in ((X1, Y1), (X2, Y2))
    )
    for rebin, cut in [
        (2, np.s_[::2j, ::2j]),
        ([4, None], np.s_[::4j, :]),
        ({"y": 3}, np.s_[:, ::3j]),
    ]:
        turned = second.project("y", "x")
        assert numbers(first, turned, rebin=rebin).expected == numbers(first[cut], second[cut])


@pytest.mark.parametrize(
    ("rebin", "message"),
    [
        (0, "whole factor"),
        (2.5, "whole factor"),
        ([3, 2], "doesn't fit"),
        ("all", "'common'"),
        ([0, 2.5, 12], "edge 2.5, which would split a bin"),
        ({"xx": 2}, "Did you mean 'x'"),
    ],
)
def test_mistakes_are_named(rebin, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(filled(FINE, X1), filled(FINE, X2), rebin=rebin)


def test_values_without_entries_are_refused():
    values = ha.Binned.means([1, 2, 3, 4], [0.1] * 4)
    with pytest.raises(ha.InputError, match="can't be rebinned"):
        ha.compare(values, values, rebin=2)


def test_as_a_flag_and_as_a_key(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("new.root", "old.root")]
    ha.write(files[0], {"h": filled(FINE, X1)})
    ha.write(files[1], {"h": filled(FINE[::2], X2)})
    assert main(files) == 1
    assert "--rebin common" in capsys.readouterr().out
    assert main([*files, "--rebin", "common"]) == main([*files, "--rebin", "0,4,12"]) == 0
    assert ha.compare_all(*files, config={"rule": [{"match": "h", "rebin": "common"}]}).passed


def test_the_result_goes_back_onto_the_fine_histogram():
    fine = filled(FINE, X1)
    result = ha.compare(fine, filled(FINE, X2), rebin=3, method="calibrated")
    assert ha.annotation(result.annotate(fine)) == result


def test_a_slice_counts_the_bins_before_they_are_merged():
    result = ha.compare(filled(FINE, X1), filled(FINE, X2), rebin=2, blind=slice(4, 6))
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == [2]


def test_a_flow_bin_that_only_one_side_has_whole_is_left_out():
    short, long, edges = np.histogram(X1, 7, (0, 7)), np.histogram(X2, 5, (0, 10)), [2, 4, 6]
    for second, rebin in ((long, "common"), (filled(FINE, X2), edges)):
        result = ha.compare(short, second, rebin=rebin, flow=True)
        assert result.dof == (2 if rebin == "common" else 1)
        assert "flow-unmatched" in [one.code for one in result.diagnostics]
    alike = ha.compare(short, np.histogram(X2, 7, (0, 7)), rebin=edges, flow=True)
    assert alike.dof == 3


def test_a_function_of_whole_numbers_is_summed_over_merged_bins():
    counts = hist.Hist.new.Int(0, 10).Double().fill(np.random.default_rng(1).poisson(4, 5000))
    chances = stats.poisson(4).pmf(np.arange(10)).reshape(5, 2).sum(axis=1)
    observed = counts.values().reshape(5, 2).sum(axis=1)
    expected = stats.chisquare(observed, chances / chances.sum() * observed.sum()).pvalue
    assert ha.compare(counts, stats.poisson(4).pmf, rebin=2).pvalue == pytest.approx(expected)


def test_merging_hides_nothing_from_a_verdict():
    new, old = {"h": [1, 2, 3, 4]}, {"h": [2, 1, 4, 3]}
    assert "leaves one bin" in ha.compare_all(new, old, rebin=4)["h"].reason
    exact = {"rule": [{"match": "h", "identical": True}]}
    assert ha.compare_all(new, old, rebin=2, config=exact)["h"].status == "differs"


@pytest.mark.parametrize("titled", ["both", "first", "second"])
def test_an_axis_is_found_by_its_title(titled):
    def filled(counts, title):
        histogram = hist.Hist(hist.axis.Regular(4, 0, 4, label=title, flow=False))
        histogram[...] = counts
        return histogram

    first = filled([10, 20, 30, 40], "" if titled == "second" else "pT")
    second = filled([20, 20, 30, 30], "" if titled == "first" else "pT")
    result = ha.compare(first, second, rebin={"pT": 2}, weighting="UU")
    expected = stats.chi2_contingency([[30, 70], [40, 60]], correction=False)
    assert (result.dof, result.statistic) == (1, pytest.approx(expected.statistic))
