"""What sizes and a tolerance add to the command's processor time, on two files of 5,000."""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import histagree as ha
from benchmarks.speed.inputs import arrays

RUN = "import sys; from histagree.cli import main; sys.exit(main(sys.argv[1:]))"
PREPARE = "from histagree.comparison import evaluation; "
WITHOUT_SIZES = "evaluation._PendingDetails.size = None; "


def seconds(code, *arguments):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, check=False
    )
    if done.returncode > 1 or b"Traceback" in done.stderr:
        raise RuntimeError(done.stderr.decode())
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write(folder, weighting):
    paths = [str(Path(folder, f"{side}_{weighting}.root")) for side in ("new", "reference")]
    for path, sumw, sumw2 in zip(paths, *arrays(weighting, (5000, 50)), strict=True):
        rows = zip(sumw, sumw if sumw2 is None else sumw2, strict=True)
        ha.write(path, {f"h{i}": ha.Binned(*row) for i, row in enumerate(rows)})
    return paths


def rows(rounds):
    with tempfile.TemporaryDirectory() as folder:
        for name, weighting in (("Counts", "UU"), ("Weighted events", "WW")):
            paths = write(folder, weighting)
            runs = [
                (PREPARE + WITHOUT_SIZES + RUN, *paths),
                (PREPARE + RUN, *paths),
                (PREPARE + RUN, *paths, "--rtol", "2%"),
            ]
            times = np.min([[seconds(*run) for run in runs] for _ in range(rounds)], axis=0)
            without, usual, tolerant = times
            yield {
                "Histograms": name,
                "Without sizes": f"{without:.2f} s",
                "With sizes": f"{usual / without:.2f} times that",
                "With `--rtol 2%` too": f"{tolerant / without:.2f} times that",
            }
