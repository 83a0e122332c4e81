"""Workspaces and cards of our own making, for the benchmarks and the tests."""

import numpy as np
import uproot

from histagree.fit.datacard import read_datacard


def modifier(name, kind, data=None):
    return {"name": name, "type": kind, "data": data}


def workspace(channels, data, poi="mu", parameters=()):
    """`channels` holds, by name, each one's samples as ``{name: (contents, modifiers)}``."""
    return {
        "channels": [
            {
                "name": channel,
                "samples": [
                    {"name": name, "data": list(map(float, contents)), "modifiers": modifiers}
                    for name, (contents, modifiers) in samples.items()
                ],
            }
            for channel, samples in channels.items()
        ],
        "observations": [{"name": name, "data": list(map(float, data[name]))} for name in channels],
        "measurements": [{"name": "fit", "config": {"poi": poi, "parameters": list(parameters)}}],
        "version": "1.0.0",
    }


def every_modifier():
    lumi = modifier("lumi", "lumi")
    jes = modifier("jes", "histosys", {"lo_data": [52, 41, 17], "hi_data": [66, 38, 23]})
    shape = modifier("qcd_shape", "shapefactor")
    stat = modifier("stat", "staterror", [4, 3, 0])
    top = [lumi, jes, modifier("jes", "normsys", {"lo": 0.85, "hi": 1.08}), stat]
    w = [lumi, stat, modifier("w_stat", "shapesys", [5, 2, 3]), modifier("w", "normfactor")]
    z = [modifier("z_stat", "shapesys", [6, 4, 0]), modifier("z", "normfactor")]
    channels = {
        "sr": {
            "signal": ([2, 9, 25], [modifier("mu", "normfactor"), lumi]),
            "top": ([60, 40, 20], top),
            "w": ([30, 12, 9], w),
            "qcd": ([10, 10, 10], [shape]),
        },
        "cr": {"qcd": ([100, 100, 100], [shape]), "z": ([20, 15, 5], z)},
        "wr": {"w": ([200, 90], [lumi, modifier("w", "normfactor")])},
    }
    settings = [
        {"name": "lumi", "auxdata": [1.02], "sigmas": [0.03], "inits": [1], "bounds": [[0.5, 2]]},
        {"name": "z", "inits": [1.3], "fixed": True},
        {"name": "jes", "auxdata": [0.4]},
        {"name": "w", "bounds": [[0.5, 3]], "inits": [1.2]},
    ]
    data = {"sr": [128, 61, 70], "cr": [160, 105, 91], "wr": [215, 125]}
    return workspace(channels, data, parameters=settings)


def spectrum(rng, bins, events, slope):
    shape = np.exp(-rng.uniform(0.3, 1) * slope * np.linspace(0, 1, bins))
    return events * shape / shape.sum()


def variations(rng, nominal, size):
    """Down and up: a tilt and a change of the total, which don't mirror each other."""
    x = np.linspace(-1, 1, len(nominal))
    shift = size * (rng.normal() * x + 0.5 * rng.normal() + 0.5 * rng.normal() * x**2)
    return nominal * np.exp(-rng.uniform(0.5, 1.3) * shift), nominal * np.exp(shift)


def random_workspace(seed, regions=2, bins=5, samples=3, nuisances=6, events=2000, share=0.6):
    """Each nuisance acts on a `share` of the samples. The first sample floats freely."""
    rng, channels, data = np.random.default_rng(seed), {}, {}
    size = 0.2 / np.sqrt(nuisances)
    for region in (f"region{i}" for i in range(regions)):
        channels[region] = {}
        for sample in range(samples):
            nominal = spectrum(rng, bins, events / samples, 3)
            errors = (0.3 * np.sqrt(nominal)).tolist()
            modifiers = [modifier(f"stat_{region}", "staterror", errors)]
            modifiers += [modifier("mu", "normfactor")] * (sample == 0)
            for index in np.flatnonzero(rng.random(nuisances) < share):
                down, up = variations(rng, nominal, size)
                shapes = {"lo_data": down.tolist(), "hi_data": up.tolist()}
                norms = {"lo": 1 - size * rng.random(), "hi": 1 + size * rng.random()}
                kinds = [("histosys", shapes), ("normsys", norms)][: 1 + index % 2]
                modifiers += [modifier(f"syst{index}", *one) for one in kinds]
            channels[region][f"sample{sample}"] = nominal, modifiers
        data[region] = rng.poisson(sum(nominal for nominal, _ in channels[region].values()))
    return workspace(channels, data)


def write_histograms(path, histograms):
    """A ROOT file with a histogram for each ``name: sumw`` or ``name: (sumw, sumw2)``."""
    import hist

    with uproot.recreate(path) as file:
        for name, contents in histograms.items():
            sumw, sumw2 = contents if isinstance(contents, tuple) else (contents, contents)
            one = hist.Hist.new.Reg(len(sumw), 0, len(sumw), name="x").Weight()
            one[...] = np.stack([sumw, sumw2], axis=-1)
            file[name] = one


def random_card(folder, seed, events, weight=None, threshold=0, regions=2, bins=15, slope=6):
    """The model of a card with three processes. With a `weight` it has ``autoMCStats``."""
    rng, histograms = np.random.default_rng(seed), {}
    channels, processes = [f"c{i}" for i in range(regions)], ["top", "w", "fakes"]
    for channel in channels:
        total = 0
        for process in processes:
            nominal = spectrum(rng, bins, events / 3, slope)
            if weight:
                nominal = weight * np.maximum(rng.poisson(nominal / weight), process == "top")
            histograms[f"{channel}/{process}"] = nominal, nominal * (weight or 0)
            for name in ("jes", "model"):
                sides = zip(("Down", "Up"), variations(rng, nominal, 0.1), strict=True)
                histograms |= {f"{channel}/{process}_{name}{side}": one for side, one in sides}
            total = total + nominal
        histograms[f"{channel}/data_obs"] = rng.poisson(total).astype(float)
    write_histograms(folder / f"{seed}.root", histograms)
    rows = {
        "process": "top w fakes",
        "process ": "1 2 3",
        "rate": "-1 -1 -1",
        "lumi lnN": "1.03 1.03 -",
        "fake_rate lnN": "- - 0.7/1.5",
        "jes shape": "1 1 -",
        "model shape": "0.5 - 1",
    }
    lines = [
        f"shapes * * {seed}.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC",
        "bin " + " ".join(channel for channel in channels for _ in processes),
        *(f"{name} {' '.join([row] * regions)}" for name, row in rows.items()),
        "top_norm rateParam * top 1 [0,10]",
        f"* autoMCStats {threshold}" if weight else "",
    ]
    (folder / f"{seed}.txt").write_text("\n".join(lines), encoding="utf-8")
    return read_datacard(folder / f"{seed}.txt")
