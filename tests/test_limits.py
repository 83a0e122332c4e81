"""Past a limit of size the refusal is clear, and a verdict says what it had to do without."""

import hist
import numpy as np
import pytest

import histagree as ha
from histagree import limits

BINS = 12
RNG = np.random.default_rng(1)
FIRST, SECOND = RNG.poisson(500, (2, BINS))
MATRIX = 100 * np.eye(BINS) + 50


def moved():
    x = RNG.normal(size=5000)
    filled = ha.paired(hist.axis.Regular(BINS, -4, 4), x, x2=x + RNG.normal(0, 0.03, len(x)))
    return (filled["first"], filled["second"]), {"shared": filled["shared"]}


CASES = {
    "measurement": lambda: ((ha.Binned.measurement(FIRST, covariance=MATRIX), SECOND), {}),
    "systematic": lambda: (
        (FIRST, SECOND),
        {"systematics": [ha.Systematic.covariance("c", MATRIX)]},
    ),
    "moved events": moved,
}


@pytest.mark.parametrize("case", CASES)
def test_too_many_correlated_bins(monkeypatch, case):
    sides, options = CASES[case]()
    monkeypatch.setattr(limits, "MOST_SCANNED_CORRELATED_BINS", BINS - 1)
    with pytest.raises(ha.InputError, match=r"the scan takes at most 11, .* use test='chi2'"):
        ha.compare(*sides, test="scan", **options)
    report = ha.compare_all(*sides, **options)
    assert "1 without the scan" in repr(report).splitlines()[-1]

    monkeypatch.setattr(limits, "MOST_CORRELATED_BINS", BINS - 1)
    assert ha.compare_all(*sides, **options).exit_code == 2
    monkeypatch.setenv("HISTAGREE_MAX_CORRELATED_BINS", "100")
    assert ha.compare(*sides, test="scan", **options).test == "scan"


def test_a_matrix_is_refused_before_it_is_decomposed(monkeypatch):
    monkeypatch.setenv("HISTAGREE_MAX_CORRELATED_BINS", "11")
    with pytest.raises(ha.InputError, match="12 bins are correlated"):
        ha.Systematic.covariance("c", MATRIX)
    with pytest.raises(ha.InputError, match="12 bins are correlated"):
        ha.Binned.measurement(FIRST, covariance=MATRIX)


def test_a_bump_counts_its_windows_before_it_lists_them():
    first, second = RNG.poisson(50, (2, 40, 40, 40))
    with pytest.raises(ha.InputError, match=f"makes {(40 * 41 // 2) ** 3:,} windows"):
        ha.compare(first, second, test=ha.Bump(widths=(1, 40)))


def test_a_long_bump_hunt_shows_its_progress(monkeypatch, capsys):
    monkeypatch.setattr("histagree.stats.scan.bump_hunt.MANY_WINDOWS", 10)
    monkeypatch.setattr("histagree.progress.DELAY", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    ha.compare(FIRST, SECOND, test=ha.Bump())
    assert "windows" in capsys.readouterr().err
