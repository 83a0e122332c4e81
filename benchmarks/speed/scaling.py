"""Peak memory, and how time and memory grow with the size of the work."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import histagree as ha
from benchmarks.speed.inputs import arrays, write_files
from benchmarks.speed.processes import COMMAND
from benchmarks.speed.timing import race, show

# A process inherits its parent's peak, so a small one is put in between.
PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
"""


def peak(function):
    """The most bytes that a call holds at once. NumPy reports its arrays to tracemalloc."""
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def memory():
    from benchmarks.speed.calls import WEIGHTINGS, as_hist

    for weighting in WEIGHTINGS:
        sumw, sumw2 = arrays(weighting, 10**7)
        size = sum(array.nbytes for array in (*sumw, *sumw2) if array is not None)
        ways = {
            "chi2_test": partial(ha.stats.chi2_test, sumw, sumw2, weighting=weighting),
            "compare": partial(ha.compare, *map(as_hist, sumw, sumw2)),
        }
        yield {"10⁷ bins": weighting, "Inputs": f"{size / 1e6:.0f} MB"} | {
            f"`{name}`, {method}": f"{peak(partial(call, method=method)) / size:.2f}"
            for method in ("asymptotic", "calibrated")
            for name, call in ways.items()
        }


def growth():
    for work, shapes in (
        ("10⁶ and 10⁷ bins", (10**6, 10**7)),
        ("10⁴ and 10⁵ pairs of 100 bins", ((10**4, 100), (10**5, 100))),
    ):
        for method in ("asymptotic", "calibrated"):
            test = partial(ha.stats.chi2_test, weighting="UW", method=method)
            calls = [partial(test, *arrays("UW", shape)) for shape in shapes]
            yield _grown(f"`chi2_test`, {method}: {work}", race(*calls, rounds=3), map(peak, calls))
    with tempfile.TemporaryDirectory() as folder:
        runs = [_command(write_files(Path(folder), count, 100)) for count in (5000, 50_000)]
        yield _grown("The command: 5,000 and 50,000 pairs of 100 bins", *zip(*runs, strict=True))


def _command(paths):
    start = time.perf_counter()
    most = subprocess.check_output([sys.executable, "-c", PEAK, *COMMAND, *paths])
    return time.perf_counter() - start, int(most)


def _grown(work, seconds, sizes):
    return {
        "Work": work,
        "Time": " and ".join(map(show, seconds)),
        "Factor": f"{seconds[1] / seconds[0]:.1f}",
        "Peak memory": " and ".join(f"{size / 1e6:.0f} MB" for size in sizes),
    }
