"""The tables on baselines of good runs."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tabulate import tabulate

import histagree as ha
from benchmarks.baseline import dinamo, harsh, speed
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


def long_tails(series=3):
    rows = []
    for name, draw in (harsh.SHOWN | harsh.FRESH).items():
        rng, good, bad = np.random.default_rng(7), [], []
        for _ in range(series):
            runs = rng.permutation(draw(rng, 600))
            baseline = ha.Baseline(list(runs[:300]))
            good.append(pvalues(runs[300:], baseline))
            bad.append(pvalues(harsh.with_main_bin_halved(rng, runs[300:400]), baseline))
        rows.append(
            {
                "Series": f"`{name}`" + (" (fresh)" if name in harsh.FRESH else ""),
                "Good runs failed at 5%": percent(np.less(good, 0.05)),
                "At 0.1%": percent(np.less(good, 0.001), 2),
                "Halved bin found at 5%": percent(np.less(bad, 0.05), 0),
                "Found at 0.1%": percent(np.less(bad, 0.001), 0),
            }
        )
    return table(rows)


def bad_runs(count=60):
    rows = []
    for significance in (7, 14, 28):
        found, spoilt, against_clean = [], [], []
        for name in ("steady", "pile-up", "three-modes", "gains", "map"):
            rng, setting = np.random.default_rng(7), SETTINGS[name]
            for _ in range(4):
                fault = defect(setting, rng, significance)
                runs = [setting.run(rng, fault if i < count // 10 else None) for i in range(count)]
                report = ha.compare_all(runs, ha.Baseline(runs), runs=True)
                failed = [report[f"new[{i}]"].failed for i in range(count)]
                found += failed[: count // 10]
                clean = pvalues(runs[: count // 10], ha.Baseline(runs[count // 10 :]))
                against_clean += list(clean < 0.05 / count)
                spoilt.append(any(failed[count // 10 :]))
        rows.append(
            {
                "Defect": f"{significance}σ",
                "Bad runs that fail the verdict": percent(found, 0),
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
    with ProcessPoolExecutor(4) as executor:
        accuracies = list(executor.map(dinamo_accuracies, range(10, 14)))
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
    "long-tails": long_tails,
    "bad-runs": bad_runs,
    "dinamo": against_dinamo,
    "speed": lambda histograms=500: table(speed.of_runs(histograms)),
    "map": speed.of_a_map,
}
