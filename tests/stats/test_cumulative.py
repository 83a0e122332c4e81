import warnings

import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.stats.brownian import log_tail

A, B = np.array([12, 30, 41, 22, 9]), np.array([25, 41, 70, 61, 30])


def test_ks_of_counts_matches_scipy():
    distance = stats.ks_2samp(*(np.repeat(np.arange(5), n) for n in (A, B))).statistic
    size = A.sum() * B.sum() / (A.sum() + B.sum())
    result = ha.compare(A, B, test="ks")
    assert result.statistic == pytest.approx(distance)
    assert result.pvalue == pytest.approx(stats.kstwobign.sf(distance * np.sqrt(size)))
    assert ha.compare(A, B, test="ks", method="calibrated").statistic == pytest.approx(distance)
    assert np.argmax(result.contributions) == 2


def test_weights_match_root(ROOT):
    histograms = [ROOT.TH1D("", "", 5, 0, 5) for _ in range(2)]
    for histogram, contents, weight in zip(histograms, (A, B), (0.5, 2), strict=True):
        for index, content in enumerate(contents, 1):
            histogram.SetBinContent(index, content)
            histogram.SetBinError(index, np.sqrt(content * (weight + index / 100)))
    expected = histograms[0].KolmogorovTest(histograms[1])
    assert ha.compare(*histograms, test="ks").pvalue == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(("n1", "n2"), [(40, 40), (60, 173)])
def test_calibrated_is_near_the_exact_test_without_ties(n1, n2):
    rng = np.random.default_rng(3)
    x, y = rng.normal(0.4, 1, n1), rng.normal(0, 1, n2)
    first = (np.argsort(np.r_[x, y]) < n1).astype(int)
    result = ha.compare(first, 1 - first, test="ks", method="calibrated")
    assert result.pvalue == pytest.approx(stats.ks_2samp(x, y, method="exact").pvalue, rel=0.15)


def test_weights_that_vary_along_the_axis_are_flagged():
    with pytest.warns(ha.HistagreeWarning, match="weights vary"):
        ha.compare(100 * A, ha.Binned(B, B * np.array([9, 3, 1, 0.3, 0.1])), test="ks")


@pytest.mark.parametrize("test", ["ks", "ad"])
def test_what_is_not_supported_names_what_is(test):
    labelled = hist.Hist.new.StrCat(list("abcde")).Double()
    labelled[...] = A
    cases = [(np.outer(A, B), {}), (labelled, {}), (A, {"ddof": 1})]
    cases.append((A, {"systematics": [ha.Systematic.per_bin("model", 0.1)]}))
    with pytest.raises(ha.InputError, match="test='chi2' or test='lr'"):
        ha.compare_samples([A, B, A], test=test)
    for histogram, options in cases:
        with pytest.raises(ha.InputError, match="test='chi2' or test='lr'"):
            ha.compare(histogram, histogram, test=test, **options)


def test_ad_of_counts_matches_scipy():
    rng = np.random.default_rng(1)
    ours, theirs = [], []
    for shift in (0.5, 0.7, 0.9):
        samples = [np.round(rng.normal(mean, 3, n)) for mean, n in ((shift, 200), (0, 300))]
        ours.append(ha.compare(*(np.histogram(x, 41, (-20.5, 20.5)) for x in samples), test="ad"))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # SciPy's p-value is capped, and its options change.
            theirs.append(stats.anderson_ksamp(samples))
    # SciPy gives (A² − 1)/σ, where σ depends on the totals alone and tends to √(2(π² − 9)/3).
    sigma = [(a.statistic - 1) / b.statistic for a, b in zip(ours, theirs, strict=True)]
    np.testing.assert_allclose(sigma, sigma[0], rtol=1e-9)
    assert sigma[0] == pytest.approx(np.sqrt(2 * (np.pi**2 - 9) / 3), rel=0.01)
    for a, b in zip(ours, theirs, strict=True):
        assert np.clip(a.pvalue, 0.001, 0.25) == pytest.approx(b.pvalue, rel=0.15)


@pytest.mark.parametrize("dof", [1, 3])
def test_equal_weights_give_a_chi_square_tail(dof):
    x = np.array([0.01, 1, 10, 100, 1000])
    found = log_tail(x, np.ones((1, dof)))
    np.testing.assert_allclose(found, stats.chi2.logsf(x, dof), rtol=1e-8)


def test_two_bins_give_pearsons_test():
    table = np.array([[4000, 6000], [8200, 11_800]])
    expected = stats.chi2_contingency(table, correction=False)
    result = ha.compare(*table, test="ad", method="calibrated")
    assert result.statistic == pytest.approx(expected.statistic, rel=1e-4)
    assert result.pvalue == pytest.approx(expected.pvalue, rel=0.01)


def test_fine_bins_give_the_unbinned_distribution():
    rng = np.random.default_rng(2)
    first, second = rng.poisson(np.linspace(49.5, 50.5, 3000)), rng.poisson(50, 3000)
    calibrated = ha.compare(first, second, test="ad", method="calibrated")
    assert calibrated.pvalue == pytest.approx(ha.compare(first, second, test="ad").pvalue, rel=0.05)


def test_coarse_bins_are_flagged():
    with pytest.warns(ha.HistagreeWarning, match="fifth"):
        assert not ha.compare([40, 60], [50, 55], test="ad").valid
