"""The published tests against the paper's equations, copied as they are printed."""

import numpy as np
import pytest

from histagree.stats import chi2_test

rng = np.random.default_rng(0)
n, m = rng.poisson([[40], [90]], (2, 12)) * 1.0
w1, w2 = rng.gamma(50, 0.4, (2, 12))
s1, s2 = rng.uniform(4, 12, (2, 12))  # The paper's s², not s.
N, M, W1, W2 = n.sum(), m.sum(), w1.sum(), w2.sum()


def assert_gives(result, terms, residuals):
    assert result.statistic == pytest.approx(terms.sum(), rel=1e-12)
    np.testing.assert_allclose(result.contributions, terms, rtol=1e-9)
    np.testing.assert_allclose(result.residuals, residuals, rtol=1e-9)


def test_equations_1_to_3():
    p = (n + m) / (N + M)
    terms = (n - N * p) ** 2 / (N * p) + (m - M * p) ** 2 / (M * p)
    r = (n - N * p) / np.sqrt(N * p) / np.sqrt((1 - N / (N + M)) * (1 - (n + m) / (N + M)))
    assert_gives(chi2_test([n, m], weighting="UU"), terms, r)


def test_equations_5_to_8_without_the_misprint():
    w, W = w2, W2
    root = np.sqrt((W * w - N * s2) ** 2 + 4 * W**2 * s2 * n)
    p = (W * w - N * s2 + root) / (2 * W**2)
    terms = (n - N * p) ** 2 / (N * p) + (w - W * p) ** 2 / s2
    z2 = N * p * (1 - p) * (W * s2 / root) ** 2 + s2 / 4 * (1 + (N * s2 - w * W) / root) ** 2
    r = (w - W * p) / np.sqrt(z2)
    assert_gives(chi2_test([w, n], [s2, None], weighting="WU"), terms, r)
    assert_gives(chi2_test([n, w], [None, s2], weighting="UW"), terms, -r)


def test_equations_9_to_11():
    p = (w1 * W1 / s1 + w2 * W2 / s2) / (W1**2 / s1 + W2**2 / s2)
    terms = (w1 - W1 * p) ** 2 / s1 + (w2 - W2 * p) ** 2 / s2
    r = (w1 - W1 * p) / np.sqrt(s1 * (1 - 1 / (1 + W2**2 * s1 / (W1**2 * s2))))
    assert_gives(chi2_test([w1, w2], [s1, s2], weighting="WW"), terms, r)
