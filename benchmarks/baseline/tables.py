"""The tables on baselines of good runs."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from tabulate import tabulate

import histagree as ha
from benchmarks.baseline import dinamo, harsh, random_series, ranking, speed
from benchmarks.baseline.settings import SETTINGS, defect


def table(rows):
    return tabulate(rows, "keys", "pipe", disable_numparse=True)


def percent(share, digits=1):
    return f"{100 * np.mean(share):.{digits}f}%"


def pvalues(runs, baseline):
    """Those on which the verdict rests. A run that fails without a test gets 0."""
    report = ha.compare_all(list(runs), baseline, runs=True)
    return np.array([report[f"new[{i}]"].pvalue or 0.0 for i in range(len(runs))])


def settings(baselines=20):
    rows, every_good, every_bad = [], [], []

    def row(name, good, bad):
        return {
            "Setting": name,
            "Good runs failed at 5%": percent(np.less(good, 0.05)),
            "At 0.1%": percent(np.less(good, 0.001), 2),
            "Defects found at 0.1%": percent(np.less(bad, 0.001), 0),
        }

    for name, setting in SETTINGS.items():
        rng, good, bad = np.random.default_rng(7), [], []
        defects = [defect(setting, rng) for _ in range(150)]
        for number in range(baselines):
            baseline = ha.Baseline([setting.run(rng) for _ in range(setting.good)])
            runs = [setting.run(rng, each) for each in [None] * 60 + defects[number % 5 :: 5]]
            results = pvalues(runs, baseline)
            good += list(results[:60])
            bad += list(results[60:])
        rows.append(row(f"`{name}`", good, bad))
        every_good += good
        every_bad += bad
    return table([*rows, row("Pooled", every_good, every_bad)])


def few_runs(baselines=4):
    rows = []
    for count in (5, 10):
        rng, by_setting = np.random.default_rng(7), []
        for setting in SETTINGS.values():
            pvalues_of_good = []
            for _ in range(baselines):
                baseline = ha.Baseline([setting.run(rng) for _ in range(count)])
                pvalues_of_good.append(pvalues([setting.run(rng) for _ in range(60)], baseline))
            by_setting.append(pvalues_of_good)
        fails = np.less(by_setting, 0.05)
        rows.append(
            {
                "Runs": str(count),
                "Good runs failed at 5%": percent(fails),
                "By the worst baseline": percent(fails.mean(axis=2).max(), 0),
                "At 0.1%": percent(np.less(by_setting, 0.001), 2),
            }
        )
    return table(rows)


class Rates(NamedTuple):
    """Those of one series, or the means of several."""

    failed: float
    failed_far_out: float
    found: float
    found_far_out: float
    found_by_peer: float

    @classmethod
    def of(cls, rng, series):
        """A random half is the baseline. The other half is judged, and some of it damaged."""
        learnt, good = np.split(rng.permutation(series), 2)
        bad = harsh.with_main_bin_halved(rng, good[:100])
        baseline = ha.Baseline(list(learnt))
        of_good, of_bad = pvalues(good, baseline), pvalues(bad, baseline)
        return cls(
            failed=np.mean(of_good < 0.05),
            failed_far_out=np.mean(of_good < 0.001),
            found=np.mean(of_bad < 0.05),
            found_far_out=np.mean(of_bad < 0.001),
            found_by_peer=ranking.best_power(learnt, good, bad),
        )


def long_tail_columns(of_series):
    mean = Rates(*np.mean(of_series, axis=0))
    return {
        "Good runs failed at 5%": percent(mean.failed),
        "At 0.1%": percent(mean.failed_far_out, 2),
        "Halved bin found at 5%": percent(mean.found, 0),
        "At 0.1% ": percent(mean.found_far_out, 0),
        "Best ranking, at 5%": percent(mean.found_by_peer, 0),
    }


def long_tails(series=3):
    rows = []
    for name, draw in harsh.SERIES.items():
        rng = np.random.default_rng(7)
        rates = [Rates.of(rng, draw(rng, 600)) for _ in range(series)]
        rows.append({"Series": f"`{name}`", **long_tail_columns(rates)})
    return table(rows)


def recent_long_tails(count=300):
    rows = []
    for name, draw in harsh.SERIES.items():
        runs = draw(np.random.default_rng(7), count)
        own = pvalues(runs, ha.Baseline(list(runs), recent=20))
        rows.append(
            {
                "Series": f"`{name}`",
                "Good runs failed at 5%": percent(own < 0.05),
                "At 0.1%": percent(own < 0.001),
            }
        )
    return table(rows)


def unseen_series(count=60):
    by_kind = defaultdict(list)
    for seed in range(random_series.FIRST_UNSEEN, random_series.FIRST_UNSEEN + count):
        kind, series = random_series.series(seed)
        by_kind[kind].append(Rates.of(np.random.default_rng(seed), series))
    every = [rates for of_kind in by_kind.values() for rates in of_kind]
    rows = [
        {"Histogram": kind.capitalize(), **long_tail_columns(of_kind)}
        for kind, of_kind in (by_kind | {"all": every}).items()
    ]
    each = Rates(*np.transpose(every))
    weak = each.found < 0.85
    powers = [
        f"{percent(own, 0)} ({percent(peer, 0)})"
        for own, peer in zip(each.found[weak], each.found_by_peer[weak], strict=True)
    ]
    return (
        f"{table(rows)}\n\nOf the {count} series, {np.sum(each.failed > 0.07)} fail more than 7% "
        f"of their 300 good runs at 5% (at worst {percent(each.failed.max())}), and "
        f"{np.sum(each.failed_far_out > 0.02)} more than 2% at 0.1% (at worst "
        f"{percent(each.failed_far_out.max())}). Series in which under 85% of the halved bins are "
        f"found, with the best ranking in brackets: {', '.join(powers) or 'none'}."
    )


def verdict_on_bad_runs(runs):
    """How much of the bad first tenth fails, with and without itself, and if a good run does."""
    bad = len(runs) // 10
    report = ha.compare_all(runs, ha.Baseline(runs), runs=True)
    failed = [report[f"new[{i}]"].failed for i in range(len(runs))]
    against_clean = pvalues(runs[:bad], ha.Baseline(runs[bad:])) < 0.05 / len(runs)
    return np.mean(failed[:bad]), np.mean(against_clean), any(failed[bad:])


def with_defects(significance, kinds, repeats):
    """Series of 60 runs, of which six have one of so many kinds of defect."""
    for name in ("steady", "pile-up", "three-modes", "gains", "map"):
        rng, setting = np.random.default_rng(7), SETTINGS[name]
        for _ in range(repeats):
            defects = [defect(setting, rng, significance) for _ in range(kinds)]
            yield [setting.run(rng, defects[i % kinds] if i < 6 else None) for i in range(60)]


def with_fullest_bin_halved(count):
    """Random series of 100 runs, of which ten lose half of the same bin."""
    for seed in range(random_series.FIRST_UNSEEN, random_series.FIRST_UNSEEN + count):
        rng = np.random.default_rng(seed)
        runs = rng.permutation(random_series.series(seed, runs=100)[1])
        flat = runs.reshape(len(runs), -1)
        fullest = np.argmax(np.median(flat / flat.sum(axis=1, keepdims=True), axis=0))
        flat[:10, fullest] = rng.binomial(flat[:10, fullest], 0.5)
        yield list(flat.reshape(runs.shape))


def bad_runs(repeats=4):
    cases = {
        "The same defect, 7σ": with_defects(7, kinds=1, repeats=2 * repeats),
        "The same defect, 14σ": with_defects(14, kinds=1, repeats=repeats),
        "Each its own, 7σ": with_defects(7, kinds=6, repeats=repeats),
        "Each its own, 14σ": with_defects(14, kinds=6, repeats=repeats),
        "The same bin halved, long tails": with_fullest_bin_halved(5 * repeats),
    }
    rows = []
    for name, series in cases.items():
        found, against_clean, spoilt = zip(*map(verdict_on_bad_runs, series), strict=True)
        rows.append(
            {
                "Bad runs have": name,
                "They fail the verdict": percent(found, 0),
                "Against the good runs alone": percent(against_clean, 0),
                "Verdicts in which a good run fails": f"{sum(spoilt)} of {len(spoilt)}",
            }
        )
    return table(rows)


def dinamo_accuracies(seed, count=1250):
    split = int(dinamo.HISTORY * count)
    rng = np.random.default_rng(seed)
    runs, bad = dinamo.series(rng, count)
    own = pvalues(runs, ha.Baseline(list(runs), recent=20))
    good = np.flatnonzero(~bad)
    sample = np.append(*(rng.choice(np.flatnonzero(bad[split:] == b), 40) for b in (0, 1)))
    sample += split
    told = [pvalues([runs[i]], ha.Baseline(list(runs[good[good < i][-20:]]))) for i in sample]
    return {
        "DINAMO-S: told the labels, tuned": dinamo.accuracy_of_dinamo_s(runs, bad),
        "The last 20 good runs: told the labels, at 1%": dinamo.balanced_accuracy(
            np.ravel(told) < 0.01, bad[sample]
        ),
        **{
            f"`recent=20`: no labels, at {level:.1%}": dinamo.balanced_accuracy(
                own[split:] < level, bad[split:]
            )
            for level in (0.05, 0.01, 0.001)
        },
    }


def against_dinamo():
    accuracies = [dinamo_accuracies(seed) for seed in range(10, 14)]
    rows = [
        {
            "Method": method,
            "Balanced accuracy": f"{np.mean([each[method] for each in accuracies]):.3f}",
            "In each series": ", ".join(f"{each[method]:.3f}" for each in accuracies),
        }
        for method in accuracies[0]
    ]
    return table(rows)


TABLES = {
    "settings": settings,
    "few-runs": few_runs,
    "long-tails": long_tails,
    "recent-long-tails": recent_long_tails,
    "unseen-series": unseen_series,
    "bad-runs": bad_runs,
    "dinamo": against_dinamo,
    "speed": lambda histograms=500: table(speed.of_runs(histograms)),
    "map": speed.of_a_map,
}
