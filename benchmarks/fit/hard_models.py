"""Models with many nuisances and thin bins, on which the calibrated p-value is held to toys."""

import numpy as np

from benchmarks.fit.models import modifier, workspace
from histagree.fit.datacard import read_datacard
from histagree.fit.workspace import read_workspace
from histagree.io.root.file import RootFile

TAU_PROCESSES = ("ZTT", "QCD", "W", "ZJ", "ZL", "TT", "VV")
TAU_CHANNELS = ("muTau_vbf_loose", "muTau_vbf_tight", "muTau_1jet_high_mediumhiggs")


def _card(folder, head, columns, lines):
    """`lines` has, by the first words of each, its value for a channel and a process."""
    rows = {
        "bin": lambda channel, _: channel,
        "process": lambda _, process: process,
        "process ": lambda *_: 1,
        **lines,
    }
    table = [
        " ".join([start, *(str(value(*column)) for column in columns)])
        for start, value in rows.items()
    ]
    (folder / "hard.txt").write_text("\n".join([*head, *table]), encoding="utf-8")
    return folder / "hard.txt"


def tau_card(public, folder, threshold):
    """CMS's public H→ττ templates. Without a threshold, single bins have shape nuisances."""
    path = public / "cms_htt_mt_8TeV.root"
    with RootFile(path) as file:
        names = set(file.objects)
    columns = [(channel, process) for channel in TAU_CHANNELS for process in TAU_PROCESSES]
    lines = {"rate": lambda *_: -1, "lumi lnN": lambda *_: 1.08}
    for column in columns:
        lines["_".join(column) + " lnN"] = lambda *at, own=column: 1.25 if at == own else "-"
        prefix = "{}/{}_".format(*column)
        for name in sorted(name for name in names if name.startswith(prefix)):
            if name.endswith("Up") and (threshold is None or "_bin_" not in name):
                shape = name.removeprefix(prefix).removesuffix("Up")
                lines[f"{shape} shape"] = lambda channel, process, shape=shape: int(
                    f"{channel}/{process}_{shape}Up" in names
                )
    head = [f"shapes * * {path} $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC"]
    card = _card(folder, head, columns, lines)
    if threshold is not None:
        card.write_text(f"{card.read_text('utf-8')}\n* autoMCStats {threshold}", encoding="utf-8")
    return read_datacard(card)


def sideband_card(folder, seed, channels=40):
    """A search in many counting channels, each with two sidebands of a few events or none."""
    rng = np.random.default_rng(seed)
    events = dict(
        zip(map("c{}".format, range(channels)), np.geomspace(30, 0.2, channels), strict=True)
    )
    columns = [(channel, process) for channel in events for process in ("top", "z")]
    factors = {column: round(rng.uniform(0.2, 1), 3) for column in columns}
    counts = {column: rng.poisson(events[column[0]] / 2 / factors[column]) for column in columns}
    lines = {"rate": lambda *column: round(counts[column] * factors[column], 4)}
    for column in columns:
        lines[f"{'_'.join(column)} gmN {counts[column]}"] = lambda *at, own=column: (
            factors[own] if at == own else "-"
        )
    for index in range(10):
        lines[f"closure{index} lnN"] = lambda *_: (
            round(rng.uniform(1, 1.3), 2) * (rng.random() < 0.3)
        )
    observed = " ".join(map(str, rng.poisson(list(events.values()))))
    return read_datacard(_card(folder, [f"observation {observed}"], columns, lines))


def search_workspace(seed, bins=18, nuisances=60, weight=0.3, noise=0.05):
    """Three control regions and many thin signal bins, whose variations are mostly noise."""
    rng, samples = np.random.default_rng(seed), ("top", "w", "z", "rare")
    totals = {f"cr_{name}": np.array([300.0]) for name in samples[:3]}
    totals |= {f"sr{i}": np.geomspace(15, 0.3, bins // 3) for i in range(3)}
    channels, data = {}, {}
    for channel, total in totals.items():
        channels[channel], data[channel] = {}, rng.poisson(total)
        for sample in samples:
            share = {"cr": 0.7 if channel.endswith(f"_{sample}") else 0.1, "sr": 0.25}[channel[:2]]
            count = rng.poisson(total * share / weight)
            nominal = np.maximum(weight * count, 1e-3)
            errors = (weight * np.sqrt(count)).tolist()
            modifiers = [modifier(f"stat_{channel}", "staterror", errors)]
            if sample != "rare":
                modifiers.append(modifier(f"mu_{sample}", "normfactor"))
            for index in np.flatnonzero(rng.random(nuisances) < 0.5):
                size = noise * (0.3 + 2 / np.sqrt(1 + count))
                low, high = np.exp(size * rng.normal(size=(2, len(total))))
                if index % 2:
                    ends = {"lo_data": list(nominal * low), "hi_data": list(nominal * high)}
                    modifiers.append(modifier(f"syst{index}", "histosys", ends))
                else:
                    ends = {"lo": low[0], "hi": high[0]}
                    modifiers.append(modifier(f"syst{index}", "normsys", ends))
            channels[channel][sample] = nominal, modifiers
    return read_workspace(workspace(channels, data, poi=""))


def linked_workspace(seed, bins=30):
    """A background that floats freely in each bin, and that a thin control region measures."""
    rng, events = np.random.default_rng(seed), np.geomspace(20, 0.2, bins)
    free = modifier("transfer", "shapefactor")
    rate = modifier("rate", "normsys", {"lo": 0.8, "hi": 1.2})
    channels = {
        "sr": {"fakes": (events, [free, rate]), "rare": (events / 10, [])},
        "cr": {"fakes": (2 * events, [free])},
    }
    data = {"sr": rng.poisson(1.1 * events), "cr": rng.poisson(2 * events)}
    bounds = {"name": "transfer", "bounds": [[0, 100]] * bins}
    return read_workspace(workspace(channels, data, poi="", parameters=[bounds]))
