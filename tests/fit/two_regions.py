"""The likelihood of ``fixtures/cards/two_regions.txt``, written out from Combine's manual."""

import numpy as np
import uproot
from scipy import optimize, special

CHANNELS = ("signal_region", "control_region")
SHAPES = {
    "ttbar": ("jes", "pileup", "topPt"),
    "wjets": ("jes", "pileup"),
    "diboson": ("jes", "pileup"),
}
NUISANCES = ("lumi", "xsec_vv", "jes", "pileup", "topPt")


def _step(x):
    x = np.clip(x, -1, 1)
    return x * (3 * x**4 - 10 * x**2 + 15) / 8


def _lognormal(x, down, up):
    return np.exp(x * (np.log(up / down) + np.log(up * down) * _step(2 * x)) / 2)


def _process(histograms, process, theta, least_change):
    """Its events in each bin, and their variances."""
    nominal, variances = histograms[process]
    events = nominal.copy()
    factor = theta["w_norm"] if process == "wjets" else 1.025 ** theta["lumi"]
    if process == "diboson":
        factor *= _lognormal(theta["xsec_vv"], 0.92, 1.10)
    for name in SHAPES[process]:
        x, sides = theta[name], [histograms[f"{process}_{name}{s}"][0] for s in ("Down", "Up")]
        kappas = np.sum(sides, axis=1) / nominal.sum()
        down, up = sides / kappas[:, None] - nominal
        events += x * (up - down + (up + down) * _step(x)) / 2
        if np.abs(kappas - 1).max() >= least_change:
            factor *= _lognormal(x, *kappas)
    return factor * np.maximum(events, 0), factor**2 * variances


def statistic(fixtures, *, least_change):
    """The least q. Every bin is above the threshold of autoMCStats, and has one normal term."""
    with uproot.open(fixtures / "analysis.root") as file:
        channels = [
            {name: (h.values(), h.variances()) for name, h in file[channel].items(cycle=False)}
            for channel in CHANNELS
        ]

    def q(x):
        theta = dict(zip([*NUISANCES, "w_norm"], x, strict=True))
        total = x[:-1] @ x[:-1]
        for histograms in channels:
            n, _ = histograms["data_obs"]
            m, v = np.sum([_process(histograms, p, theta, least_change) for p in SHAPES], axis=0)
            mean = (m - v + np.sqrt((m - v) ** 2 + 4 * n * v)) / 2
            total += np.sum(2 * special.kl_div(n, mean) + (mean - m) ** 2 / v)
        return total

    return optimize.minimize(q, [0, 0, 0, 0, 0, 1]).fun
