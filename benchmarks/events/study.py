"""False alarms and power."""

from functools import partial

import numpy as np
from tabulate import tabulate

import histagree as ha
from benchmarks.events import samples
from histagree.io.events import bins, matching, sums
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


def _arrays(own):
    histogram = LAYOUT.histogram(own, is_weighted=True)
    return histogram.sumw, histogram.sumw2, histogram.covariance, *histogram.event_sums


def _samples(first, second, **more):
    """Many pairs at once, which is far quicker than a call of `compare` for each."""
    sumw, sumw2, covariance, event_sumw, event_sumw2 = zip(first, second, strict=True)
    geometry = Geometry((42,), (True,), ((True, True),))
    event_sums = tuple(zip(event_sumw, event_sumw2, strict=True))
    return Samples(
        sumw, sumw2, "WW", geometry, covariance=covariance, event_sums=event_sums, **more
    )


def _histograms(rng, draw, events, weights, pairs):
    """The arrays of one side, with a row for each pair."""
    rows = []
    for _ in range(pairs):
        values, counts = draw(rng, events)
        drawn = WEIGHTS[weights](rng, len(counts)) if weights else None
        rows.append(_arrays(sums.sums_of(Entries(values, counts), drawn, BINNING)))
    return [np.array(arrays) for arrays in zip(*rows, strict=True)]


def pvalues(scenario, pairs, seed=1):
    """Those of the scan and of the chi-square, with a free scale and with the true one."""
    draw, *events, weights = scenario
    rng = np.random.default_rng(seed)
    first = _histograms(rng, draw, events[0], None, pairs)
    second = _histograms(rng, draw, events[1], weights, pairs)
    results = {}
    for name, scale in {"free": None, "given": np.full((pairs, 1), events[0] / events[1])}.items():
        scan = kernels.run("scan", _samples(first, second, scale=scale), "calibrated")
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


def _matched_row(rng, shift, lost):
    """The arrays of one pair: five for each side, and then the cross term."""
    values, counts = samples.falling(rng, 2400)
    arrays, vectors = [], []
    for mean, kept in ((1 + shift, rng.random(len(counts)) >= lost), (1, counts > 0)):
        entries = Entries(values * rng.normal(mean, 0.02, len(values)), counts).of(kept)
        own, x = matching.Side(entries, None).in_key_order(np.flatnonzero(kept), len(kept), BINNING)
        arrays += _arrays(own)
        vectors.append(x)
    return *arrays, LAYOUT.matrix((vectors[0].T @ vectors[1]).toarray())


def matched(pairs):
    table, rng = [], np.random.default_rng(1)
    for name, shift, lost in (
        ("The same events", 0, 0),
        ("5% of them lost at random", 0, 0.05),
        ("80% lost", 0, 0.8),
        ("None lost, and all values 1% higher", 0.01, 0),
    ):
        rows = [_matched_row(rng, shift, lost) for _ in range(pairs)]
        *arrays, cross = (np.array(column) for column in zip(*rows, strict=True))
        half = len(arrays) // 2
        p = kernels.run(
            "scan", _samples(arrays[:half], arrays[half:], cross=cross), "calibrated"
        ).pvalue
        table.append([name, *(f"{100 * np.mean(p <= level):.{n}f}" for level, n in _LEVELS)])
    headers = [f"{pairs:,} pairs of 2,400 events", "Rejected at 5%", "1%", "0.1%"]
    return tabulate(table, headers, "pipe", disable_numparse=True)
