"""False alarms and power."""

from functools import partial

import numpy as np
from tabulate import tabulate

import histagree as ha
from benchmarks.events import samples
from histagree.io.events import bins, sums
from histagree.io.events.options import Bins
from histagree.io.tables.table import Entries
from histagree.stats import kernels
from histagree.stats.samples import Geometry, Samples

BINNING = bins.as_given(Bins(40, span=(0, 1)), "x")
LAYOUT = sums.Layout.of_values(BINNING)
WEIGHTS = {
    "wide": lambda rng, n: rng.lognormal(-0.32, 0.8, n),
    "signed": lambda rng, n: np.where(rng.random(n) < 0.2, -1, 1) / 0.6,
}

# For each: what draws a side, the events of both, and the weights of the second.
SCENARIOS = {
    "one-bin-apart": (samples.clustered, 2000, 2000, None),
    "four-bins-apart": (partial(samples.clustered, width=0.1), 2000, 2000, None),
    "independent": (partial(samples.clustered, width=None), 2000, 2000, None),
    "dispersed": (partial(samples.clustered, entries=10, dispersion=0.5), 500, 500, None),
    "few-events": (samples.clustered, 50, 50, None),
    "thin-tail": (samples.falling, 100, 1500, None),
    "thin-tail-wide": (samples.falling, 1000, 300, "wide"),
    "thin-tail-signed": (samples.falling, 500, 500, "signed"),
    "bursts": (samples.bursts, 60, 600, None),
}


def _histograms(rng, draw, events, weights, pairs):
    """The arrays of one side, with a row for each pair."""
    rows = []
    for _ in range(pairs):
        values, counts = draw(rng, events)
        drawn = WEIGHTS[weights](rng, len(counts)) if weights else None
        own = sums.sums_of(Entries(values, counts), drawn, BINNING)
        histogram = LAYOUT.histogram(own, is_weighted=True)
        rows.append((histogram.sumw, histogram.sumw2, histogram.covariance, *histogram.event_sums))
    return [np.array(arrays) for arrays in zip(*rows, strict=True)]


def pvalues(scenario, pairs, seed=1):
    """Those of the scan and of the chi-square, with a free scale and with the true one."""
    draw, *events, weights = scenario
    rng = np.random.default_rng(seed)
    first = _histograms(rng, draw, events[0], None, pairs)
    second = _histograms(rng, draw, events[1], weights, pairs)
    sumw, sumw2, covariance, event_sumw, event_sumw2 = zip(first, second, strict=True)
    results = {}
    for name, scale in {"free": None, "given": np.full((pairs, 1), events[0] / events[1])}.items():
        rows = Samples(
            sumw,
            sumw2,
            "WW",
            Geometry((42,), (True,), ((True, True),)),
            scale=scale,
            covariance=covariance,
            event_sums=tuple(zip(event_sumw, event_sumw2, strict=True)),
        )
        scan = kernels.run("scan", rows, "calibrated")
        results["scan", name], results["chi2", name] = scan.pvalue, scan.chi2.pvalue
    return results


def false_alarms(pairs):
    rows = []
    for name, scenario in SCENARIOS.items():
        results = pvalues(scenario, pairs)
        cells = [
            " / ".join(f"{100 * np.mean(p <= level):.{digits}f}" for level, digits in _LEVELS)
            for _, p in sorted(results.items(), reverse=True)
        ]
        rows.append([f"`{name}`", *cells])
    headers = [
        f"{pairs:,} pairs of",
        "`scan`, given",
        "`scan`, free",
        "`chi2`, given",
        "`chi2`, free",
    ]
    return tabulate(rows, headers, "pipe", disable_numparse=True)


_LEVELS = (0.05, 1), (0.01, 1), (0.001, 2)


def split_verdicts(columns, splits, share=0.5, weight=None, seed=1):
    """The reports on random parts of a dict of columns, against the rest."""
    rng = np.random.default_rng(seed)
    for _ in range(splits):
        chosen = rng.random(len(next(iter(columns.values())))) < share
        sides = [{name: x[kept] for name, x in columns.items()} for kept in (chosen, ~chosen)]
        yield ha.compare_all(*(ha.Events(side, weight=weight) for side in sides))


def splits(count):
    rows = []
    for events, share, weight in ((300, 0.5, None), (2000, 0.1, "genWeight")):
        columns = samples.nano(np.random.default_rng(events), events)
        reports = list(split_verdicts(columns, count, share, weight))
        p = np.array([e.pvalue for r in reports for e in r.values() if e.pvalue is not None])
        failed = 100 * np.mean([not report.passed for report in reports])
        case = f"{events:,} events, {share:.0%} against the rest" + (", weighted" if weight else "")
        rows.append(
            [case, f"{failed:.1f}", *(f"{100 * np.mean(p <= a):.{n}f}" for a, n in _LEVELS)]
        )
    headers = [f"{count} splits of", "Verdicts that fail", "Columns at 5%", "1%", "0.1%"]
    return tabulate(rows, headers, "pipe", disable_numparse=True)


# For each: what draws a side that differs by some amount, that amount, and bins made by hand.
DIFFERENCES = {
    "Normal, shifted": (lambda rng, n, a: rng.normal(a, 1, n), 0.06, (40, -4, 4)),
    "Exponential, stretched": (lambda rng, n, a: rng.exponential(30 + a, n), 1.8, (40, 0, 200)),
    "Exponential, with a peak": (
        lambda rng, n, a: np.where(
            rng.random(n) < a, rng.normal(91, 2.5, n), rng.exponential(40, n)
        ),
        0.013,
        (40, 0, 200),
    ),
    "Half at −999, the rest shifted": (
        lambda rng, n, a: np.where(rng.random(n) < 0.5, -999, rng.normal(a, 1, n)),
        0.09,
        (40, -4, 4),
    ),
}


def power(pairs):
    rows, rng = [], np.random.default_rng(1)
    for name, (draw, amount, by_hand) in DIFFERENCES.items():
        sides = [{str(i): draw(rng, 5000, a) for i in range(pairs)} for a in (amount, 0)]
        rates = []
        for given in (None, by_hand):
            report = ha.compare_all(*map(ha.Events, sides), bins=given, correction="none")
            rates.append(np.mean([entry.status == "differs" for entry in report.values()]))
        rows.append([name, *rates])
    headers = [f"{pairs} pairs of 5,000 events", "Chosen bins", "40 bins made by hand"]
    return tabulate(rows, headers, "pipe", floatfmt=".2f")


def matched(pairs):
    """The same events, with a change of each jet's pT that is 0 or 1% on average."""
    rows, rng = [], np.random.default_rng(1)
    for name, shift, lost in (
        ("Smeared by 2% on both sides", 0, 0),
        ("The same, and 5% of the events lost", 0, 0.05),
        ("The same, and 80% lost", 0, 0.8),
        ("Smeared, and shifted by 1%", 0.01, 0),
    ):
        p = []
        for _ in range(pairs // 20):
            events = samples.jets(rng, 2400)
            pt, total = events["Jet_pt"], len(events["Jet_pt"].layout.content)
            sides = []
            for mean, kept in ((1 + shift, rng.random(2400) >= lost), (1, slice(None))):
                side = {"run": events["run"][kept], "event": events["event"][kept]}
                for copy in range(20):
                    factors = samples.ak.unflatten(
                        rng.normal(mean, 0.02, total), samples.ak.num(pt)
                    )
                    side[f"Jet_pt{copy}"] = (pt * factors)[kept]
                sides.append(ha.Events(side, key=["run", "event"]))
            p += [entry.pvalue for entry in ha.compare_all(*sides, only="Jet*").values()]
        p = np.array([value for value in p if value is not None])
        rows.append([name, *(f"{100 * np.mean(p <= level):.{n}f}" for level, n in _LEVELS)])
    headers = [f"{pairs} pairs of 2,400 events", "Rejected at 5%", "1%", "0.1%"]
    return tabulate(rows, headers, "pipe", disable_numparse=True)
