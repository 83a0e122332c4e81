"""The time and memory of comparing two files, beside loops that only fill their histograms.

Each contender runs in a process of its own, which is this file run as a script.
"""

import importlib.util
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

COLUMNS, BASKET = 50, 100_000
KINDS = ("flat", "flat, weighted", "jagged")


def write(path, events, kind, seed):
    """Columns of single precision. A jagged file has a quarter of the events, with 4 entries."""
    import awkward as ak
    import uproot

    rng = np.random.default_rng(seed)
    events, names = events // 4 if kind == "jagged" else events, [f"x{i}" for i in range(COLUMNS)]
    with uproot.recreate(path) as file:
        for start in range(0, events, BASKET):
            size = min(BASKET, events - start)
            counts = rng.poisson(4, size)
            total = counts.sum() if kind == "jagged" else size
            chunk = {name: rng.standard_normal(total, np.float32) for name in names}
            if kind == "jagged":
                chunk = {"Jet": ak.unflatten(ak.zip(chunk), counts)}
            else:
                chunk["w"] = rng.random(size, np.float32)
            if not start:
                types = {
                    k: x.type.content if kind == "jagged" else x.dtype for k, x in chunk.items()
                }
                file.mktree("Events", types)
            file["Events"].extend(chunk)


def by_histagree(paths, weight):
    import histagree as ha

    ha.compare_all(*(ha.Events({"x": np.arange(9.0) + i}) for i in range(2)))  # For its imports.
    yield
    ha.compare_all(*(f"{path}:Events" for path in paths), weight=weight, only="*x*")


def by_loop(paths, weight):
    import awkward as ak
    import boost_histogram as bh
    import uproot

    yield
    for path in paths:
        histograms = {}
        with uproot.open(path) as file:
            tree = file["Events"]
            is_jagged = "nJet" in tree
            wanted = tree.keys(filter_name="*x*")
            names = [*wanted, weight] if weight else wanted
            for chunk in tree.iterate(names, library="ak" if is_jagged else "np"):
                for name in wanted:
                    storage = bh.storage.Weight() if weight else bh.storage.Double()
                    empty = bh.Histogram(bh.axis.Regular(40, -4, 4), storage=storage)
                    values = ak.to_numpy(ak.flatten(chunk[name])) if is_jagged else chunk[name]
                    weights = chunk[weight] if weight else None
                    histograms.setdefault(name, empty).fill(values, weight=weights)


def by_rdataframe(paths, weight):
    import ROOT

    ROOT.RDataFrame(1).Define("x", "1.f").Histo1D("x").GetValue()  # This starts its compiler.
    yield
    for path in paths:
        frame = ROOT.RDataFrame("Events", path)
        names = [str(name) for name in frame.GetColumnNames() if "x" in str(name)]
        weights = [weight] if weight else []
        booked = [frame.Histo1D((name, "", 40, -4, 4), name, *weights) for name in names]
        booked[0].GetValue()


CONTENDERS = {"histagree": by_histagree, "loop": by_loop, "RDataFrame": by_rdataframe}


def measure(contender, paths, weight):
    """Processor seconds without the imports, and the peak of memory in MB."""
    words = [sys.executable, __file__, contender, weight, *paths]
    return json.loads(
        subprocess.run(words, capture_output=True, check=True).stdout.splitlines()[-1]
    )


def table(events):
    from tabulate import tabulate

    rows, has_root = [], importlib.util.find_spec("ROOT") is not None
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder, name)) for name in ("new.root", "old.root")]
        for kind in KINDS:
            weight = "w" if "weighted" in kind else ""
            if not weight:  # The weighted case reads the flat files again.
                for seed, path in enumerate(paths):
                    write(path, events // 2, kind, seed)
            ours, memory = measure("histagree", paths, weight)
            loop, _ = measure("loop", paths, weight)
            root = measure("RDataFrame", paths, weight)[0] if has_root else np.nan
            rows.append([kind.capitalize(), ours, loop, root, ours / loop, memory])
    headers = [
        f"{events:,} values in each of {COLUMNS} columns",
        "histagree",
        "Loop",
        "`RDataFrame`",
    ]
    headers += ["Times the loop", "Peak MB"]
    return tabulate(rows, headers, "pipe", floatfmt=("", ".1f", ".1f", ".1f", ".2f", ".0f"))


def peak_megabytes():
    """Linux counts in `ru_maxrss` what the parent process had."""
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return int(status.read_text(encoding="utf-8").split("VmHWM:")[1].split()[0]) / 1024


if __name__ == "__main__":
    import awkward  # noqa: F401 - No contender is timed on its imports.
    import uproot  # noqa: F401

    _, name, column_of_weights, *files = sys.argv
    steps = CONTENDERS[name](files, column_of_weights or None)
    next(steps)
    before = time.process_time()
    next(steps, None)
    print(json.dumps([time.process_time() - before, peak_megabytes()]))
