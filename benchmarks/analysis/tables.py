"""The processor time of an analysis and of its plots."""

import resource
import tempfile
import time
from pathlib import Path

import histagree as ha
from benchmarks.analysis import inputs
from benchmarks.manual import markdown
from benchmarks.speed.timing import row, show


def seconds(function, *args, **options):
    start = time.process_time()
    function(*args, **options)
    return time.process_time() - start


def large():
    output = inputs.output(200, 40)
    taken = seconds(lambda: ha.Analysis.from_hists(output, **inputs.ROLES).compare())
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    work = "`from_hists` and `compare`: 200 plots, 10 processes, 40 pairs of variations"
    return {"Work": work, "Ours": f"{show(taken)}, {peak:.0f} MB with the input"}


def pages(count):
    import matplotlib.pyplot as plt
    import mplhep

    from benchmarks.analysis import plain

    plt.switch_backend("agg")
    output = inputs.output(count, 3)
    report = ha.Analysis.from_hists(output, **inputs.ROLES).compare()
    plots = list(plain.sliced(output))
    for about, style, options in (
        ("matplotlib's style", "default", {}),
        ("CMS's style and label, log scale", mplhep.style.CMS, {"log": True, "experiment": "CMS"}),
    ):
        with tempfile.TemporaryDirectory() as folder, plt.style.context(style):
            path = Path(folder, "plots.pdf")
            plain.draw(plots[:1], path, **options)  # Loads the fonts for both.
            ours = seconds(report.to_pdf, path, panel="ratio", **options)
            theirs = seconds(plain.draw, plots, path, **options)
        yield row(f"`to_pdf`: {count} plots in {about}", "A loop of mplhep", ours, theirs)


TABLES = {"speed": lambda plots=100: markdown([large(), *pages(plots)])}
