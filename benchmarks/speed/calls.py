"""Calls within one process, beside ROOT's Chi2Test. Each race first checks that both agree."""

from functools import partial

import hist
import numpy as np

import histagree as ha
from benchmarks.speed.inputs import arrays, th1
from benchmarks.speed.timing import race, row

WEIGHTINGS = ("UU", "UW", "WW")


def kernel():
    for work, shape, empty in (
        ("One pair of 10⁶ bins", (1, 10**6), 0),
        ("10⁴ pairs of 100 bins", (10**4, 100), 0),
        ("One pair of 10⁶ bins, a tenth empty", (1, 10**6), 0.1),
    ):
        for weighting in WEIGHTINGS:
            sumw, sumw2 = arrays(weighting, shape, empty)
            sides = [
                [th1(w[i], None if v is None else v[i]) for i in range(shape[0])]
                for w, v in zip(sumw, sumw2, strict=True)
            ]
            ours = partial(ha.stats.chi2_test, sumw, sumw2, weighting=weighting)
            theirs = partial(loop, list(zip(*sides, strict=True)), weighting)
            np.testing.assert_allclose(ours().pvalue, theirs(), rtol=1e-6, atol=1e-200)
            peer = "`Chi2Test`" if shape[0] == 1 else "a PyROOT loop"
            yield row(f"{work}, {weighting}", peer, *race(ours, theirs))


def loop(pairs, weighting):
    return [a.Chi2Test(b, weighting) for a, b in pairs]


def single_call():
    for weighting in WEIGHTINGS:
        pair = list(zip(*arrays(weighting, 100), strict=True))
        a, b = (th1(*side) for side in pair)
        ours = partial(ha.compare, *(as_hist(*side) for side in pair))
        theirs = partial(a.Chi2Test, b, weighting)
        np.testing.assert_allclose(ours().pvalue, theirs(), rtol=1e-9)
        work = f"`compare` on two `hist` objects of 100 bins, {weighting}"
        # Turns of equal length are equally likely to find the machine quiet.
        yield row(work, "one PyROOT call", *race(ours, theirs, rounds=301, calls=(100, 3500)))


def as_hist(sumw, sumw2):
    new = hist.Hist.new.Reg(len(sumw), 0, 1, name="x")
    histogram = new.Double() if sumw2 is None else new.Weight()
    histogram[...] = sumw if sumw2 is None else np.stack([sumw, sumw2], axis=-1)
    return histogram
