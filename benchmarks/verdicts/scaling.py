"""Time and peak memory of the command, on files of 5,000 and of 50,000 histograms of 100 bins.

    python -m benchmarks.verdicts.scaling FOLDER [FLAG ...]

ROOT writes the files into the folder, unless they are there. This needs Linux or macOS.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from tabulate import tabulate

SIZES = (5_000, 50_000)
BINS = 100


def write(path, histograms, seed):
    import ROOT

    rng = np.random.default_rng(seed)
    expected = 200 * np.exp(-np.arange(BINS + 2) / 25)
    with ROOT.TFile(str(path), "RECREATE") as file:
        histogram = ROOT.TH1D("h", "", BINS, 0, 100)
        histogram.SetDirectory(0)
        for index in range(histograms):
            histogram.SetContent(rng.poisson(expected).astype(float))
            file.WriteObject(histogram, f"h{index}")


def measure(arguments):
    """The seconds on the clock and of CPU, and the megabytes of the largest process."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "histagree", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) not in (0, 1):
        raise SystemExit("The command failed.")
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, megabytes


def main():
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    folder, flags = Path(sys.argv[1]), sys.argv[2:]
    folder.mkdir(parents=True, exist_ok=True)
    files = {n: [folder / f"{side}_{n}.root" for side in ("new", "reference")] for n in SIZES}
    absent = [(p, n, seed) for n in SIZES for seed, p in enumerate(files[n]) if not p.exists()]
    for arguments in absent:
        write(*arguments)
    if absent:  # A child's peak memory starts from its parent's, which now holds ROOT.
        os.execv(sys.executable, [sys.executable, "-m", __spec__.name, *sys.argv[1:]])
    rows = [[n, *min(measure([*files[n], *flags]) for _ in range(3))] for n in SIZES]
    print(tabulate(rows, ["Histograms", "Wall, s", "CPU, s", "Peak, MB"], "github", ".1f"))


if __name__ == "__main__":
    main()
