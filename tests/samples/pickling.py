"""The results that each release pickles, so that all later ones can be held to opening them.

At a release, run ``python -m tests.samples.pickling 0.3`` from the root of the repository. It adds
``results-0.3.pickle.xz``, a dict of each result's own pickle, and ``results-0.3.json.xz``, what
each gave. It never replaces a sample.
"""

import json
import lzma
import pickle
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import histagree as ha
from tests.record import cases, inputs
from tests.record.cases import CARD, NEW, PROCESSES, REFERENCE, SHAPES

SAMPLES = Path(__file__).parent


def _shown(result):
    """A result that has been looked at, and so holds whatever it caches."""
    repr(result)
    return result


def _untested():
    """Entries from files that are missing, skipped, identical or in error."""
    rules = {"rule": [{"match": "mass", "skip": "not yet calibrated"}]}
    return ha.compare_all(f"{NEW}:jets", f"{REFERENCE}:muons", config=rules, blind=(20, 40))


def _with_options():
    """From files, with options that are needed to read them again."""
    data, *simulation = cases.SIGNAL_REGION
    variations = (f"{SHAPES}signal_region/ttbar_jes{way}" for way in ("Up", "Down"))
    systematics = [ha.Systematic.shape("jes", *variations, of=0), ha.Systematic.per_bin("t", 0.02)]
    method = ha.Toys(199, rng=1)
    return ha.compare_all(
        data, simulation, range=(50, None), blind=(200, 250), systematics=systematics, method=method
    )


def _from_rules():
    variations = {way.lower(): f"{SHAPES}*/ttbar_jes{way}" for way in ("Up", "Down")}
    shape = {"kind": "shape", "name": "jes", "of": "ttbar", **variations}
    rules = {"rule": [{"match": "*", "systematics": [shape], "rebin": 2, "alpha": 0.01}]}
    simulation = [f"{SHAPES}*/{name}" for name in PROCESSES]
    return ha.compare_all(f"{SHAPES}*/data_obs", simulation, config=rules, test=ha.Bump())


def _fit():
    return ha.Analysis.from_datacard(CARD).fit()


def _annotation():
    draws = inputs.Draws(1)
    data = draws.data()
    return ha.annotation(ha.compare(data, draws.weighted()).annotate(data))


def _runs():
    """Thirty runs whose slope varies, of which one has lost half of a bin."""
    rng = np.random.default_rng(1)
    slopes = rng.normal(0.2, 0.005, (30, 1))
    counts = rng.poisson(20_000 * np.exp(-slopes * np.arange(12)))
    counts[25, 3] //= 2
    return {f"run {number}": {"hits": row} for number, row in enumerate(counts)}


def _against_good_runs():
    hits = [run["hits"] for run in _runs().values()]
    return ha.compare(hits[25], ha.Baseline(hits[:20]), test="scan")


def _events():
    """A flat column that has moved, and a jagged one that has not."""
    rng = np.random.default_rng(1)
    tables = [
        {"met": rng.exponential(mean, 2000), "jet_eta": rng.normal(size=(2000, 3))}
        for mean in (40, 30)
    ]
    return ha.compare_all(*map(ha.Events, tables))


def _of_kind(kind):
    return inputs.compared(kind, 2)


RESULTS = {
    **{f"comparison: {kind}": partial(_of_kind, kind) for kind in inputs.KINDS},
    "comparison: scan": partial(inputs.compared, "yields", 1, test="scan"),
    "comparison: several": partial(inputs.several, 1),
    "comparison: several, shown": lambda: _shown(inputs.several(2)),
    "comparison: sparse axes": lambda: ha.compare(
        *(f"fixtures/many_axes.root:{side}/sparse" for side in ("one", "other"))
    ),
    "comparison: sum": lambda: ha.compare(
        cases.SIGNAL_REGION[0],
        cases.SIGNAL_REGION[1:],
        blind=(200, 250),
        systematics=ha.Systematic.find(cases.SIGNAL_REGION[1:]),
    ),
    "comparison: annotation": _annotation,
    "comparison: from files": lambda: next(iter(_with_options().values())).comparison,
    "comparison: with a signal": lambda: inputs.analysis(1).compare()["mass/SR"].comparison,
    "comparison: tolerance": partial(inputs.compared, "yields", 1, test="scan", rtol=0.05),
    "comparison: good runs": _against_good_runs,
    "comparison: after a fit": lambda: _fit().regions["signal_region"].comparison,
    **{f"report: {name}": make for name, make in cases.REPORTS.items()},
    "report: shown": lambda: _shown(cases.REPORTS["files"]()),
    "report: untested": _untested,
    "report: options": _with_options,
    "report: rules": _from_rules,
    "report: no histograms": lambda: ha.compare_all(
        "fixtures/graphs.root", "fixtures/graphs.root", only=["errors", "empty", "matrices/*"]
    ),
    "report: by, from files": lambda: ha.compare_all(
        f"{NEW}:event/channel", f"{REFERENCE}:event/channel", by=0, scale=1
    ),
    "report: by a place": lambda: ha.compare_all(
        {"m": inputs.processor_output(1)["mass"]["data", :, "nominal", :]},
        {"m": inputs.processor_output(1)["mass"]["ttbar", :, "nominal", :]},
        by=0,
    ),
    "report: runs, from files": lambda: ha.compare_all(
        [NEW, REFERENCE], REFERENCE, runs=True, only="*d0"
    ),
    "report: subset, from files": lambda: ha.compare_all(
        f"{NEW}:tracks/pt", [f"{NEW}:tracks/pt", f"{REFERENCE}:tracks/pt"], shared="subset"
    ),
    "report: good runs": lambda: ha.compare_all(_runs(), ha.Baseline(_runs()), runs=True),
    "report: events": _events,
    "report: conclusive": lambda: ha.compare_all(
        NEW, REFERENCE, only="tracks/[dp]*", rtol=0.02, conclusive=True
    ),
    "report: each": lambda: inputs.several(1).each,
    "fit: card": _fit,
    "fit: signal": lambda: _shown(inputs.analysis(2).fit(signal_strength=None)),
}


def _with_relative_paths(pickled):
    """A pickle gives the length of each string, so the folder becomes ``.////`` of its length."""
    folder = bytes(Path.cwd())
    return pickled.replace(folder, b".".ljust(len(folder), b"/"))


def add_samples(release):
    pickles, answers = {}, {}
    for name, make in RESULTS.items():
        try:
            result = make()
        except (AttributeError, TypeError, ha.InputError) as error:
            print(f"This release can't make {name!r}: {error}")
            continue
        pickles[name] = _with_relative_paths(pickle.dumps(result))
        answers[name] = result.to_dict()
    with lzma.open(SAMPLES / f"results-{release}.pickle.xz", "xb") as file:
        pickle.dump(pickles, file)
    with lzma.open(SAMPLES / f"results-{release}.json.xz", "xt", encoding="utf-8") as file:
        json.dump(answers, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ha.HistagreeWarning)
    add_samples(sys.argv[1])
