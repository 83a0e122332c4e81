"""Whole processes, from their start to their exit."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.speed.inputs import write_files
from benchmarks.speed.timing import race, row

COMMAND = [sys.executable, "-m", "histagree"]


def process(*words):
    def run():
        done = subprocess.run(words, capture_output=True, check=False)
        # A verdict of "differs" is a finished job, but a crash would be a very fast one.
        if done.returncode > 1 or b"Traceback" in done.stderr:
            raise RuntimeError(done.stderr.decode())

    return run


def start():
    numpy, ours, usage = race(
        process(sys.executable, "-c", "import numpy"),
        process(sys.executable, "-c", "import histagree"),
        process(*COMMAND, "--help"),
    )
    yield row("`import histagree`", "`import numpy`", ours, numpy)
    yield row("`histagree --help`", "`import numpy`", usage, numpy)
    first_use = process(sys.executable, "-c", "from histagree import compare")
    yield row("`from histagree import compare`", "`import numpy`", *race(first_use), numpy)


def files():
    histcmp = shutil.which("histcmp")
    if histcmp is None:
        raise SystemExit("histcmp is not on PATH. Install it with: pip install histcmp")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_files(Path(folder), 5000, 50)
        ours = process(*COMMAND, *paths)
        script = process(sys.executable, Path(__file__).with_name("root_loop.py"), *paths)
        work = "The command on two files of 5,000 `TH1D` of 50 bins"
        scan, chi2, theirs = race(
            ours, process(*COMMAND, *paths, "--test", "chi2"), script, rounds=9
        )
        yield row(work, "a PyROOT script", scan, theirs)
        yield row(f"{work}, with `--test chi2`", "a PyROOT script", chi2, theirs)
        yield row(work, "`histcmp`", *race(ours, process(histcmp, *paths), rounds=2))
