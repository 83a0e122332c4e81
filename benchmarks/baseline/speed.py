"""What a baseline costs, beside one golden run."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import uproot

import histagree as ha

RUNS, BINS = 200, 100


def write_runs(folder, histograms):
    """Runs of unlike sizes, in which each histogram has a peak that wanders."""
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, BINS + 1)
    x = (edges[1:] + edges[:-1]) / 2
    for run in range(RUNS):
        means = 0.45 + 0.003 * rng.normal(size=(histograms, 1))
        expected = (np.exp(-0.5 * ((x - means) / 0.18) ** 2) + 0.003) * 10 ** rng.uniform(2.5, 3.5)
        with uproot.recreate(folder / f"run{run}.root") as file:
            counts = rng.poisson(expected).astype(float)
            file.update({f"h{number}": (row, edges) for number, row in enumerate(counts)})


def seconds(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_megabytes(work):
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def of_runs(histograms):
    """A row for each way to judge all runs."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_runs(folder, histograms)
        references = {
            "One golden run": lambda: folder / "run0.root",
            "`--baseline`": lambda: ha.Baseline(folder),
        }
        ha.compare_all(folder, ha.Baseline(folder), runs=True, only="h0")  # For the imports.
        times = {
            way: seconds(lambda make=make: ha.compare_all(folder, make(), runs=True))
            for way, make in references.items()
        }
        recent = ha.Baseline(folder, recent=20)
        one = seconds(lambda: ha.compare_all(folder, recent, runs=True, only="h0"))
    times["`--baseline --recent 20`, at most: one histogram, multiplied"] = one * histograms
    return [
        {
            f"{RUNS} runs of {histograms} histograms": way,
            "CPU time": f"{taken:.3g} s",
            "Ratio": f"{taken / times['One golden run']:.1f}",
        }
        for way, taken in times.items()
    ]


def of_a_map(runs=20, side=316):
    """A map of 10⁵ bins, with a small dead patch."""
    rng, slope = np.random.default_rng(0), np.linspace(-1, 1, side)
    maps = [rng.poisson(30 * (1 + 0.02 * rng.normal() * slope), (side, side)) for _ in range(runs)]
    run = rng.poisson(30, (side, side))
    run[100:103, 50:53] = 0
    results = []
    start = time.process_time()
    peak = peak_megabytes(lambda: results.append(ha.compare(run, ha.Baseline(maps), test="scan")))
    taken = time.process_time() - start
    return (
        f"Learning from {runs} maps of {side**2:,} bins and judging one takes {taken:.0f} s and at "
        f"most {peak:.0f} MB. A dead patch of 3 by 3 bins is found at {results[0].windows[0].box}."
    )
