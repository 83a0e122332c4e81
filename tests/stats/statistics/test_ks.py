import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha

A, B = np.array([12, 30, 41, 22, 9]), np.array([25, 41, 70, 61, 30])


def test_counts_match_scipy():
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
