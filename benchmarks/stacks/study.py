"""From a case to p-values, with each drawn stack's processes grouped as `compare` groups them."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from benchmarks.stacks import scenarios
from histagree.stats import kernels, stacks
from histagree.stats.samples import Geometry, Processes, Samples

LEVELS = 0.05, 0.01, 0.001


def samples(case, drawn, scale=None, *, summed=False):
    """The pairs of `Case.draw`, as a `Samples` for each way in which their processes group."""
    sides = [np.array(side).swapaxes(0, 1) for side in drawn]  # Σw and Σw², process, pair, bin
    pairs, bins = sides[0].shape[2:]
    alike = defaultdict(list)
    for pair in range(pairs):
        classes = [
            [] if summed or side.shape[1] == 1 else stacks.weight_classes(*side[:, :, pair])
            for side in sides
        ]
        alike[tuple(tuple(tuple(sorted(each)) for each in side) for side in classes)].append(pair)
    shape = case.shape or (bins,)
    for classes, rows in alike.items():
        chosen = [side[:, :, rows] for side in sides]
        sumw, sumw2 = zip(*(side.sum(axis=1) for side in chosen), strict=True)
        yield Samples(
            sumw,
            sumw2,
            case.weighting,
            Geometry(shape, (case.ordered,) * len(shape)),
            scale=None if scale is None else np.full((len(rows), 1), float(scale)),
            shifts=None if case.shifts is None else case.shifts * sumw[1][:, None],
            processes=tuple(map(_processes, chosen, classes)),
        )


def _processes(side, classes):
    if len(classes) < 2:
        return None
    return Processes(*np.stack([side[:, members].sum(axis=1) for members in classes], axis=1))


def pvalues(groups, test="scan", method="calibrated"):
    return np.concatenate([kernels.run(test, group, method).pvalue for group in groups])


def rejected(pvalue):
    """The percentage at each of the `LEVELS`."""
    return [100 * np.mean(pvalue <= level) for level in LEVELS]


def false_alarms(case, pairs, *, summed=False):
    """Shaped (free or given scale, scan or chi-square, level)."""
    drawn, rates = case.draw(pairs), []
    free = list(samples(case, drawn, summed=summed))
    given = [replace(group, scale=np.ones((len(group.sumw[0]), 1))) for group in free]
    for groups in free, given:
        scans = [kernels.run("scan", group, "calibrated") for group in groups]
        of_scan = np.concatenate([scan.pvalue for scan in scans])
        of_chi2 = np.concatenate([scan.chi2.pvalue for scan in scans])
        rates.append([rejected(of_scan), rejected(of_chi2)])
    return np.array(rates)


def power(case, pairs, *, summed=False):
    """The scan's at 5% with a free scale, for each of the differences at 5σ."""
    shares = {}
    for name, difference in scenarios.differences(sum(p.mean for p in case.second)).items():
        differing = case.distorted(name, difference(scenarios.sized(case, difference, 5)))
        groups = samples(case, differing.draw(pairs), summed=summed)
        shares[name] = np.mean(pvalues(groups) <= 0.05)
    return shares
