"""What a baseline costs, beside one golden run.

Each way to judge all runs has a process of its own, which is this module run as a script.
"""

import json
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import uproot

import histagree as ha
from benchmarks.events.speed import peak_megabytes

RUNS, BINS = 200, 100
GOLDEN, BASELINE, RECENT = "One golden run", "`--baseline`", "`--baseline --recent 20`"
REFERENCES = {
    GOLDEN: lambda folder: folder / "run0.root",
    BASELINE: ha.Baseline,
    RECENT: lambda folder: ha.Baseline(folder, recent=20),
}


def write_runs(folder, histograms, wander=0.003):
    """Runs of unlike sizes, in which each histogram has a peak that wanders."""
    rng, edges = np.random.default_rng(0), np.linspace(0, 1, BINS + 1)
    x = (edges[1:] + edges[:-1]) / 2
    for run in range(RUNS):
        means = 0.45 + wander * rng.normal(size=(histograms, 1))
        expected = (np.exp(-0.5 * ((x - means) / 0.18) ** 2) + 0.003) * 10 ** rng.uniform(2.5, 3.5)
        with uproot.recreate(folder / f"run{run}.root") as file:
            counts = rng.poisson(expected).astype(float)
            file.update({f"h{number}": (row, edges) for number, row in enumerate(counts)})


def judge_all(way, folder):
    """Processor seconds without the imports, and the peak of memory in MB."""
    few = list(np.random.default_rng(0).poisson(100, (6, BINS)))
    ha.compare_all(few, ha.Baseline(few), runs=True)
    start = time.process_time()
    report = ha.compare_all(folder, REFERENCES[way](folder), runs=True)
    taken = time.process_time() - start
    if report.counts["error"] or report.counts["missing"]:  # That would be quick.
        raise RuntimeError(repr(report))
    return taken, peak_megabytes()


def measure(histograms, ways, **runs):
    with tempfile.TemporaryDirectory() as folder:
        write_runs(Path(folder), histograms, **runs)
        for way in ways:
            words = [sys.executable, "-m", __name__, way, folder]
            output = subprocess.run(words, stdout=subprocess.PIPE, check=True).stdout
            yield way, histograms, *json.loads(output)


def of_runs(histograms):
    """A row for each way to judge all runs, and for a tenth of the histograms to show the growth.

    Histograms are learnt apart, so `recent` is spared the full size. All ratios are to the golden
    run at the full size, where opening the files counts least.
    """
    tenth = max(histograms // 10, 1)
    results = [*measure(histograms, [GOLDEN, BASELINE]), *measure(tenth, REFERENCES)]
    # Much of the golden run's time goes into locating what fails.
    ((_, *of_steady),) = measure(tenth, [GOLDEN], wander=0)
    results.append((f"{GOLDEN}, if the runs don't vary", *of_steady))
    each = [seconds / (RUNS * count) for _, count, seconds, _ in results]
    return [
        {
            f"{RUNS} runs against": way,
            "Histograms in a run": f"{count:,}",
            "CPU time": f"{seconds:.3g} s",
            "For each": f"{1000 * own:.2f} ms",
            "Ratio to the first row": f"{own / each[0]:.1f}",
            "Peak memory": f"{megabytes:.0f} MB",
        }
        for (way, count, seconds, megabytes), own in zip(results, each, strict=True)
    ]


def of_a_map(runs=20, side=316):
    """A map of 10⁵ bins, with a small dead patch."""
    rng, slope = np.random.default_rng(0), np.linspace(-1, 1, side)
    maps = [rng.poisson(30 * (1 + 0.02 * rng.normal() * slope), (side, side)) for _ in range(runs)]
    run = rng.poisson(30, (side, side))
    run[100:103, 50:53] = 0
    tracemalloc.start()
    start = time.process_time()
    result = ha.compare(run, ha.Baseline(maps), test="scan")
    taken = time.process_time() - start
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return (
        f"Learning from {runs} maps of {side**2:,} bins and judging one takes {taken:.0f} s and at "
        f"most {peak / 1e6:.0f} MB. A dead patch of 3 by 3 bins is found at "
        f"{result.windows[0].box}."
    )


if __name__ == "__main__":
    _, name_of_way, path = sys.argv
    print(json.dumps(judge_all(name_of_way, Path(path))))
