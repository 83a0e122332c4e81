import numpy as np
import pytest
from scipy import integrate, stats

from histagree.stats.brownian import log_crossing, log_crossing_at_edges

WIDTHS = {
    "even": np.ones(15),
    "falling": np.exp(-np.linspace(0, 8, 40)),
    "fine": np.ones(100),
    "spike": np.r_[np.ones(40), 80, np.ones(40)],
    "one bin has nearly all": np.r_[1e5, np.ones(30)],
    "with empty bins": np.array([0, 3, 0, 0, 1, 5, 2, 0.0]),
}


def log_chance(levels, width):
    levels = np.atleast_1d(np.array(levels, float))
    return log_crossing_at_edges(levels, np.tile(width / np.sum(width), (len(levels), 1)))


def test_continuous_is_kolmogorovs_distribution():
    levels = np.array([0, 0.5, 1.36, 4.9, 5.1, 15])
    np.testing.assert_allclose(log_crossing(levels), stats.kstwobign.logsf(levels))


def test_two_bins_give_a_normal_tail():
    z = np.array([0.1, 1, 3, 6.5])
    found = log_chance(z * np.sqrt(0.25 * 0.75), np.array([1.0, 3]))
    np.testing.assert_allclose(found, np.log(2) + stats.norm.logsf(z), rtol=1e-6)


@pytest.mark.parametrize("level", [0.3, 1.2, 3.0])
def test_three_bins_match_an_integral(level):
    first, second = stats.norm(0, np.sqrt(0.4 * 0.6)), stats.norm(0, np.sqrt(0.15 * 0.45 / 0.6))

    def later(y):  # The bridge at t = 0.55, given that it is y at t = 0.4.
        return first.pdf(y) * (second.sf(level - 0.75 * y) + second.cdf(-level - 0.75 * y))

    exact = 2 * first.sf(level) + integrate.quad(later, -level, level, epsabs=0)[0]
    assert np.exp(log_chance(level, np.array([0.4, 0.15, 0.45]))) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_matches_simulated_bridges(width):
    width = width / width.sum()
    steps = np.random.default_rng(1).normal(size=(40_000, len(width))) * np.sqrt(width)
    farthest = np.abs(np.cumsum(steps - width * steps.sum(axis=1)[:, None], axis=1)).max(axis=1)
    chances = np.array([0.9, 0.5, 0.2, 0.05])
    found = np.exp(log_chance(np.quantile(farthest, 1 - chances), width))
    np.testing.assert_allclose(found, chances, rtol=0.07)


@pytest.mark.parametrize("width", WIDTHS.values(), ids=WIDTHS)
def test_keeps_falling(width):
    found = log_chance(np.geomspace(0.01, 1e4, 40), width)
    assert np.isfinite(found).all()
    assert (np.diff(found[found < -0.1]) < 0).all()
