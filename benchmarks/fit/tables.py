"""The tables on fits. They need cabinetry, and HISTAGREE_PUBLIC_FILES."""

import os
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.fit import against_toys, speed, thin_bins
from benchmarks.fit.false_alarms import likelihood_of, pvalues, with_new_simulation
from benchmarks.fit.false_alarms import with_random_nuisances as drawn
from benchmarks.fit.models import random_card
from benchmarks.manual import markdown
from histagree.fit.datacard import read_datacard
from histagree.fit.workspace import read_workspace

MASSES = {"datacard_part3": 200, "template-analysis_shapeInterp": 200, "htt_multiple_regions": 125}
CARDS = {
    "A card with 24 events in 30 bins": (12, None, 0),
    "A card with 100 events in 30 bins, as many simulated, `autoMCStats 0`": (50, 1, 0),
    "The same with `autoMCStats 10`": (50, 1, 10),
}
HISTOGRAMS = {
    "300 events in 40 bins, as many simulated": (40, 300, 1, 0, 6),
    "300 events in 60 bins with an empty tail, ten times as many simulated": (60, 300, 10, 0, 16),
    "the same, with weights that spread by 50%": (60, 300, 10, 0.5, 16),
    "3,000 events in 40 bins, as many simulated, weights that spread by 130%": (40, 3000, 1, 1, 6),
}


def public_models(public):
    for path in sorted(public.glob("combine/*.txt")):
        yield f"`{path.name}`", read_datacard(path, MASSES.get(path.stem))
    for path in sorted(public.glob("pyhf/*.json")):
        yield f"`{path.name}`", read_workspace(path)


def ensembles(public, folder, count, rng):
    for name, model in public_models(public):
        yield name, drawn(likelihood_of(model, fit_signal=".json" in name), count, rng)
    for seed, (name, settings) in enumerate(CARDS.items(), 100):
        yield name, drawn(likelihood_of(random_card(folder, seed, *settings)), count, rng)
    for name, settings in HISTOGRAMS.items():
        yield f"Histograms: {name}", with_new_simulation(count, rng, *settings)


def false_alarms(public, folder, count):
    for name, likelihoods in ensembles(public, folder, count, np.random.default_rng(2026)):
        found, failed = pvalues(likelihoods)
        regions = f"{(found[:, 1:] <= 0.05).mean():.1%}" if found.shape[1] > 2 else ""
        rates = {
            f"At {level:.0%}": f"{(found[:, 0] <= level).mean():.1%}" for level in (0.05, 0.01)
        }
        yield {"Model": name, **rates, "Its regions, at 5%": regions, "Failed fits": failed}


def beside_toys(public, folder):
    rng = np.random.default_rng(2026)
    models = [*public_models(public), *against_toys.hard(public, folder)]
    return [against_toys.gaps(name, model, rng) for name, model in models]


def table(rows, *more):
    """Call `rows` with the folder of the public files, and with an empty one to write in."""
    with tempfile.TemporaryDirectory() as folder:
        return markdown(rows(Path(os.environ["HISTAGREE_PUBLIC_FILES"]), Path(folder), *more))


TABLES = {
    "false-alarms": lambda count=400: table(false_alarms, count),
    "toys": lambda: table(beside_toys),
    "thin-bins": lambda: table(thin_bins.rows),
    "speed": lambda: table(speed.rows),
}
