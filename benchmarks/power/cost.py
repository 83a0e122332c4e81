"""The processor time of the scan beside the chi-square's, and of `Bump` beside pyBumpHunter's."""
# ruff: noqa: E501

from __future__ import annotations

import contextlib
import io
import json
import math
import time
import timeit
from functools import partial

import numpy as np

import histagree as ha
from benchmarks.speed.inputs import arrays


def _seconds(call, repeat=2):
    return min(timeit.repeat(call, timer=time.process_time, number=1, repeat=repeat))


def table():
    rows = []
    for pairs, shape in (
        (5000, (100,)),
        (500, (1000,)),
        (1, (10**6,)),
        (1, (100, 100)),
        (1, (1000, 1000)),
    ):
        row = [f"{pairs:,}", " × ".join(f"{n:,}" for n in shape)]
        for weighting in "UU", "WW":
            given = arrays(weighting, (pairs, math.prod(shape)))
            options = {"weighting": weighting, "method": "calibrated", "shape": shape}
            tests = ha.stats.scan_test, ha.stats.chi2_test
            scan, chi2 = (_seconds(partial(test, *given, **options)) for test in tests)
            row += [f"{scan / pairs / math.prod(shape) * 1e6:.2f}", f"{scan / chi2:.1f}"]
        rows.append(row)
    return rows, ["Pairs", "Bins", "`UU`, µs a bin", "× `chi2`", "`WW`, µs a bin", "× `chi2`"], ""


def against_bumphunter(path):
    """`path` is a JSON file with the `edges`, `data` and `bkg` of pyBumpHunter's example."""
    from pyBumpHunter import BumpHunter1D

    given = {
        key: np.array(x, float)
        for key, x in json.loads(path.read_text("utf-8")).items()
        if key in ("edges", "data", "bkg")
    }
    data, exact = given["data"], ha.Binned(given["bkg"], sumw2=0)

    def ours():
        return ha.compare(data, exact, test=ha.Bump((2, 6)), scale=1).windows[0]

    hunter = BumpHunter1D(
        width_min=2, width_max=6, npe=10_000, nworker=1, seed=1, bins=given["edges"]
    )
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = _seconds(partial(hunter.bump_scan, data, given["bkg"], is_hist=True), repeat=1)
    window, first = ours(), int(hunter.min_loc_ar[0])
    last = first + int(hunter.min_width_ar[0]) - 1
    rows = [
        ["`ha.Bump`", f"{window.bins[0]} to {window.bins[-1]}", f"{window.local_pvalue:.4e}", f"{window.pvalue:.4f}", f"{_seconds(ours, 9):.4f} s"],
        ["pyBumpHunter, 10,000 toys", f"{first} to {last}", f"{hunter.min_Pval_ar[0]:.4e}", f"{hunter.global_Pval:.4f}", f"{theirs:.1f} s"],
    ]  # fmt: skip
    return rows, ["", "Bins", "Local p", "Global p", "Time"], ""
