"""Processor time: beside cabinetry in this process, and of whole commands."""

import json
import os
import subprocess
import sys
import time
import warnings

import histagree as ha
from benchmarks.fit.models import random_workspace
from benchmarks.speed.timing import show


def _least(work, rounds):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def against_cabinetry(name, spec):
    """Each reads the dict, fits it, and gives errors and a p-value."""
    import cabinetry

    def ours():
        return ha.Analysis.from_workspace(spec).fit(signal_strength=None)

    def theirs():
        return cabinetry.fit.fit(*cabinetry.model_utils.model_and_data(spec), goodness_of_fit=True)

    with warnings.catch_warnings(action="ignore"):
        own, other = _least(ours, 5), _least(theirs, 3)
    return {"Work": name, "Ours": show(own), "Beside it": f"cabinetry: {show(other)}"}


def command(name, *arguments):
    with subprocess.Popen(
        [sys.executable, "-m", "histagree", *map(str, arguments)], stdout=subprocess.DEVNULL
    ) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert os.waitstatus_to_exitcode(status) in (0, 1)
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    return {"Work": name, "Ours": show(seconds), "Beside it": f"{memory:,.0f} MB at most"}


def rows(public, folder):
    # A child's peak memory starts at its parent's, so the commands go first.
    card = public / "combine/htt_multiple_regions.txt"
    yield command(f"The command on `{card.name}`", card, "--mass", 125)
    for bins in (10_000, 100_000):
        wide = random_workspace(0, 1, bins=bins, samples=2, nuisances=2, events=100 * bins)
        (folder / "wide.json").write_text(json.dumps(wide), encoding="utf-8")
        yield command(
            f"The command on {bins:,} bins with 2 nuisances",
            folder / "wide.json",
            "--signal-strength",
            "fit",
        )
    del wide
    large = random_workspace(0, 40, bins=50, samples=5, nuisances=500, events=1e5, share=0.2)
    (folder / "large.json").write_text(json.dumps(large), encoding="utf-8")
    name = "The command on 2,000 bins with 500 nuisances, each on 40 of 200 samples"
    yield command(name, folder / "large.json", "--signal-strength", "fit")
    del large
    for path in sorted(public.glob("pyhf/*.json")):
        yield against_cabinetry(f"`{path.name}`", json.loads(path.read_bytes()))
    medium = random_workspace(0, regions=4, bins=10, samples=4, nuisances=30)
    yield against_cabinetry("40 bins with 30 nuisances", medium)
