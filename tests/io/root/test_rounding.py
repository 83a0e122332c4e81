"""Sums that are rounded as ROOT rounds them: in the order of filling, and in the cells' type."""

import numpy as np
import pytest

import histagree as ha
from histagree.io.inputs import adapt
from histagree.io.root.classes import StoredAxis, StoredHistogram, StoredProfile
from histagree.io.root.conversion import to_binned
from tests.builders import codes, quietly

FALLING = np.exp(-np.arange(6) / 2)


def axes(size):
    return (StoredAxis(size, 0, 1, b"", "xaxis", "", (), None, False),)


def sums(bins, dtype=float):
    return np.array([0, *(np.cumsum(one, dtype=dtype)[-1] for one in bins), 0], dtype)


def th1(weights, dtype=np.float32, totals=True):
    sumw2 = sums([w * w for w in weights])
    stats = (sum(map(len, weights)), sums(weights).sum(), sumw2.sum()) if totals else (0, 0, 0)
    stored = StoredHistogram("", axes(len(weights)), sums(weights, dtype), sumw2, *stats)
    return to_binned(stored, "", 100)


def drifted(binned):
    return [note.code for note in binned.notes] == ["float32-rounding"]


@pytest.mark.parametrize("weight", [0.1, 0.37, 3e-5, -1.7])
def test_one_weight_drifts(weight):
    weights = [np.full(int(n), weight) for n in 2e6 * FALLING]
    assert drifted(th1(weights))
    assert not drifted(th1(weights, np.float64))
    assert not drifted(th1([w[::50] for w in weights]))


def test_a_small_bin_tells_the_weight_where_the_totals_are_gone():
    assert drifted(th1([np.full(n, 0.1) for n in (1_000_000, 40_000, 300)], totals=False))


def test_the_total_tells_of_a_few_weights():
    rng = np.random.default_rng(0)
    assert drifted(th1([rng.choice([0.1, 0.13], int(n)) for n in 3e6 * FALLING[:3]]))


def test_what_does_not_drift():
    rng, sizes = np.random.default_rng(0), (1e6 * FALLING[:3]).astype(int)
    assert not drifted(th1([rng.uniform(0.5, 1.5, n) for n in sizes]))
    assert not drifted(th1([np.full(n, 0.25) for n in sizes]))
    counts = np.pad(sizes, 1)
    totals = sizes.sum(), sizes.sum() * 0.1, sizes.sum() * 0.01
    scaled = StoredHistogram("", axes(3), (counts * 0.1).astype("f4"), counts * 0.01, *totals)
    assert not drifted(to_binned(scaled, "", 100))
    fitted = StoredHistogram(
        "", axes(3), np.float32([0, 91.2, 91.1, 91.3, 0]), np.full(5, 1e-4), 3, 0, 0
    )
    assert not drifted(to_binned(fitted, "", 100))


def test_roots_own_th1f(ROOT):
    rng, pair = np.random.default_rng(0), []
    for events in (3_000_000, 1_000_000):
        pair.append(ROOT.TH1F("", "", 10, 0, 5))
        pair[-1].FillN(events, rng.exponential(size=events), np.full(events, 0.1))
    result = quietly(ha.compare, *pair)
    assert not result.valid
    assert "float32" in result.diagnostics[0].message


def profile(bins):
    entries = np.array([0, *map(len, bins), 0], float)
    stored = StoredHistogram("", axes(len(bins)), sums(bins), sums([y * y for y in bins]), 0, 0, 0)
    return to_binned(stored._replace(profile=StoredProfile(entries, None, 0, 0, 0)), "", 100)


def test_profiles_of_one_constant_agree():
    rng = np.random.default_rng(0)
    new, reference = (
        {
            f"{y:.1f}": profile([np.full(n, y) for n in rng.multinomial(2000, [0.2] * 5)])
            for y in np.arange(1, 41) / 10
        }
        for _ in range(2)
    )
    report = ha.compare_all(new, reference)
    assert report.counts["agrees"] == 40
    assert all(entry.comparison.valid for entry in report.values())
    assert ha.compare_all(new["0.1"], reference["0.2"]).counts["differs"] == 1


@pytest.mark.parametrize(("offset", "valid"), [(0, True), (1e5, True), (1e8, False), (1e9, False)])
@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
def test_sums_that_have_lost_the_spread(offset, valid, method):
    rng = np.random.default_rng(0)
    pair = [profile(offset + rng.normal(shift, 1, (10, 1000))) for shift in (0, 1)]
    result = quietly(ha.compare, *pair, method=method)
    assert (result.valid, "spread-lost" in codes(result)) == (valid, not valid)
    assert not valid or result.pvalue < 1e-100


def test_the_first_compression_is_read(fixtures):
    assert b"CS\x08" in (fixtures / "compression_old.root").read_bytes()
    old, plain = (adapt(f"{fixtures}/compression_{how}.root:weighted") for how in ("old", "none"))
    assert np.array_equal(old.sumw, plain.sumw)
