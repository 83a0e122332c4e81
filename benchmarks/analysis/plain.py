"""The loop that an analyst would write with mplhep, to draw what `Report.to_pdf` draws.

It tests nothing, and gets its histograms sliced and its bands added up beforehand.
"""

import matplotlib.pyplot as plt
import mplhep
import numpy as np
from matplotlib.backends.backend_pdf import PdfPages

from benchmarks.analysis.inputs import PROCESSES, REGIONS


def sliced(output):
    for histogram in output.values():
        for region in REGIONS:
            here = histogram[{"region": region}]
            total = here.values()[1:].sum(axis=0)
            variance = here.variances()[1:, 0].sum(axis=0)
            variance += (((total[1::2] - total[2::2]) / 2) ** 2).sum(axis=0)
            parts = [here[name, "nominal", :] for name in PROCESSES]
            yield here["data", "nominal", :], parts, total[0], np.sqrt(variance)


def draw(plots, path, log=False, experiment=None):
    hatched = {"hatch": "/////", "facecolor": "none", "edgecolor": "gray", "linewidth": 0}
    with PdfPages(path) as pdf:
        for data, parts, total, error in plots:
            figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=(3, 1))
            edges, values = data.axes[0].edges, data.values()
            mplhep.histplot(parts, stack=True, histtype="fill", label=PROCESSES, ax=top)
            mplhep.histplot(data, histtype="errorbar", color="black", label="Data", ax=top)
            top.stairs(total + error, edges, baseline=total - error, label="Unc.", **hatched)
            bottom.stairs(1 + error / total, edges, baseline=1 - error / total, **hatched)
            ratio, bars = values / total, np.sqrt(values) / total
            mplhep.histplot(ratio, edges, yerr=bars, histtype="errorbar", color="black", ax=bottom)
            top.set(xlabel="", ylabel="Events", yscale="log" if log else "linear")
            bottom.set(xlabel=data.axes[0].label, ylabel="Ratio", ylim=(0.5, 1.5))
            top.legend(loc="upper right", ncols=2)
            if experiment:
                mplhep.cms.label(data=True, ax=top)
            pdf.savefig(figure)
            plt.close(figure)
