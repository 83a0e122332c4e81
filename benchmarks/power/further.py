"""Other differences in other settings, as a check."""
# ruff: noqa: E501

from __future__ import annotations

import numpy as np

from benchmarks.calibration.scenarios import (
    HEAVY,
    MILD,
    Sample,
    Setting,
    exponential,
    power_law,
    signed,
    two_peaks,
)
from benchmarks.power.differences import Case, Difference, peak

DIFFERENCES: dict[str, Difference] = {
    "shift": lambda u, f, a: np.interp(u - a, u.ravel(), f.ravel()),
    "two bumps": lambda u, f, a: f * (1 + a * (peak(u, 0.2, 0.015) + peak(u, 0.55, 0.015))),
    "peak and dip": lambda u, f, a: f * np.exp(a * (peak(u, 0.45, 0.02) - peak(u, 0.51, 0.02))),
    "slow turn-on": lambda u, f, a: f * np.exp(-a * np.exp(-u / 0.03)),
    "kink": lambda u, f, a: f * np.exp(a * np.maximum(u - 0.4, 0)),
    "flat background": lambda u, f, a: f + a * f.mean(),
}  # fmt: skip

SETTINGS = [
    Setting("UU-power-law-40", power_law, (1, 6), 40, Sample(30_000), Sample(3000)),
    Setting("UW-heavy-60", two_peaks, (4, 16), 60, Sample(1500), Sample(8000, None, HEAVY)),
    Setting("WW-falling-250", exponential, (0, 5), 250, Sample(4000, None, MILD), Sample(40_000, None, signed(0.1))),
]  # fmt: skip

CASES = [Case(s, name, difference) for s in SETTINGS for name, difference in DIFFERENCES.items()]
