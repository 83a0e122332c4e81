"""The time that a stack of ten processes takes, beside that of their sum."""

from functools import partial

import numpy as np

import histagree as ha
from benchmarks.speed.timing import race, show
from benchmarks.stacks.scenarios import Process, rng_for, spectrum

TESTS = {
    "Scan": {"test": "scan"},
    "Calibrated chi-square": {"method": "calibrated"},
    "Published chi-square": {},
}


def table():
    """The ten weights span a factor of 1,000. Each process has 300 events a bin, or more."""
    rng, rows = rng_for("cost"), []
    for bins in 50, 1000, 100_000:
        mean = spectrum("mt", 300 * bins, bins) + 300
        drawn = [Process(mean, weight).draw(1, rng) for weight in np.geomspace(0.001, 1, 10)]
        stack = [ha.Binned(w[0], v[0]) for w, v in drawn]
        whole = ha.Binned(*np.sum(drawn, axis=0).squeeze(axis=1))
        data = ha.Binned(rng.poisson(10 * mean))
        for name, options in TESTS.items():
            rivals = [partial(ha.compare, data, side, **options) for side in (stack, whole)]
            of_stack, of_sum = race(*rivals, rounds=5 if bins > 1000 else 41)
            rows.append(
                [name, f"{bins:,}", show(of_stack), show(of_sum), f"{of_stack / of_sum:.1f}"]
            )
    return rows, ["Test", "Bins", "Ten processes", "Their sum", "Ratio"]
