"""The tables on the calibrated test. ROOT is measured again if it is there."""

import time
from functools import cache

import numpy as np
from tabulate import tabulate

from benchmarks.calibration import ablation, habits, study
from benchmarks.calibration.further import FURTHER
from benchmarks.calibration.generated import random_scenarios
from benchmarks.calibration.processed import PROCESSED
from benchmarks.calibration.scenarios import SCENARIOS
from histagree.stats import chi2_test
from histagree.stats.toys import Toys

COLUMNS = ["5%", "1%", "0.1%", "Power"]
TAIL = ("paper-UU-200-200", "UU-big-reference", "paper-UW-1000-200", "UW-NLO-30")
TAIL += ("UW-heavy-weights", "WW-unequal", "WW-NLO-20")
TOYS = ("UU-big-reference", "paper-UW-1000-200", "UW-NLO-30", "UW-heavy-weights", "UW-thin-MC")
TOYS += ("WW-unequal", "WW-NLO-20", "WW-heavy-weights", "WW-flat-generated", "UW-shifts", "UWW")
TOYS += ("less-150-given", "less-2000", "less-both", "less-to-nothing-given", "floor-1e-9")


def table(rows, headers):
    alignment = ["left"] + ["right"] * (len(headers) - 1)
    return tabulate(rows, headers, "pipe", disable_numparse=True, colalign=alignment)


def cells(figures):
    """Percentages, in bold outside their band."""
    if figures is None:
        return [""] * 4
    rates = figures["false_alarms"]
    marks = {level: "**" * (level in study.missed(rates)) for level in study.BANDS}
    shown = [f"{mark}{100 * rates[str(level)]:.2f}{mark}" for level, mark in marks.items()]
    return [*shown, f"{figures['power']:.2f}"]


def draw(scenario, most_bins):
    """20,000 agreeing pairs or as many as `most_bins` hold, and a fifth as many distorted ones."""
    pairs = min(20_000, most_bins // scenario.bins // 1000 * 1000)
    return pairs, (study.samples(scenario, pairs), study.samples(scenario, pairs // 5, null=False))


def bands(scenarios, most_bins):
    """False alarms and power, beside ROOT's."""
    try:
        import ROOT
    except ImportError:
        ROOT = None
    rows, pvalues, inside, powers = [], [], np.zeros(2, int), []
    for scenario in scenarios:
        pairs, drawn = draw(scenario, most_bins)
        null, distorted = map(study.pvalues, drawn)
        ours = {"false_alarms": study.false_alarms(null), "power": np.mean(distorted <= 0.05)}
        theirs = study.STORED.get(scenario.name)
        if ROOT and study.root_can_test(drawn[0]):
            theirs = study.root_figures(ROOT, *drawn)
        inside += [bool(f) and not study.missed(f["false_alarms"]) for f in (ours, theirs)]
        if theirs:
            powers.append((ours["power"], theirs["power"]))
        pvalues.append(null)
        rows.append([f"`{scenario.name}`", f"{pairs:,}", *cells(ours), *cells(theirs)])
        print(*rows[-1], flush=True)
    level, (ours, theirs) = study.POOLED_BAND[0], np.mean(powers, axis=0)
    return (
        f"{table(rows, ['Scenario', 'Pairs', *COLUMNS, *(f'ROOT {c}' for c in COLUMNS)])}\n\n"
        f"The calibrated test is inside the bands in {inside[0]} of {len(rows)} scenarios, and "
        f"ROOT in {inside[1]} of the {len(powers)} that it can test. In those the mean power is "
        f"{ours:.2f}, against ROOT's {theirs:.2f}. At the {level:.2%} level the calibrated test "
        f"rejects {np.mean(np.concatenate(pvalues) <= level):.4%} of all the pairs."
    )


def processed():
    rows, inside = [], np.zeros(2, int)
    for scenario in PROCESSED:
        pairs, drawn = draw(scenario, 2_000_000)
        both = [study.figures(*drawn, test) for test in ("chi2", "lr")]
        inside += [not study.missed(one["false_alarms"]) for one in both]
        rows.append([f"`{scenario.name}`", f"{pairs:,}", *cells(both[0]), *cells(both[1])])
        print(*rows[-1], flush=True)
    headers = [f"`{test}` {column}" for test in ("chi2", "lr") for column in COLUMNS]
    return (
        f"{table(rows, ['Scenario', 'Pairs', *headers])}\n\n`chi2` is inside the bands in "
        f"{inside[0]} of {len(rows)} scenarios, and `lr` in {inside[1]}."
    )


def generated(count=100, pairs=10_000):
    """The calibrated and the published test on scenarios that nothing was tuned on."""
    rates, misses = {"calibrated": [], "asymptotic": []}, []
    for scenario in random_scenarios(count):
        drawn = study.samples(scenario, pairs)
        for method, found in rates.items():
            found.append(study.false_alarms(study.pvalues(drawn, method)))
        if study.missed(last := rates["calibrated"][-1]):
            misses.append([f"`{scenario.name}`", *cells({"false_alarms": last, "power": 0})[:3]])
        print(scenario.name, last, flush=True)
    rows = []
    for method, found in rates.items():
        percent = 100 * np.array([list(one.values()) for one in found])
        inside = sum(not study.missed(one) for one in found)
        spans = (np.percentile(column, [50, 0, 100]) for column in percent.T)
        shown = [f"{median:.2f} ({low:.2f} to {high:.2f})" for median, low, high in spans]
        rows.append([f"`{method}`", f"{inside} of {count}", *shown])
    return (
        f"{table(rows, ['Method', 'Inside the bands', *COLUMNS[:3]])}\n\n"
        f"The calibrated test misses a band in:\n\n{table(misses, ['Scenario', *COLUMNS[:3]])}"
    )


def switches():
    rows, drawn = [], cache(lambda name: draw(ablation.SCENARIOS[name], 1_500_000)[1])
    for what, module, attribute, value, name, test in ablation.SWITCHES:
        before = cells(study.figures(*drawn(name), test))
        with ablation.switched_off(module, attribute, value):
            after = cells(study.figures(*drawn(name), test))
        where = f"`{name}`" + ("" if test == "chi2" else f", `{test}`")
        rows.append([what, where, *map("{} → {}".format, before, after)])
        print(*rows[-1], flush=True)
    return table(rows, ["Switched off", "Scenario", *COLUMNS])


def of_habits(pairs=2000):
    rows = []
    for name in habits.HABITS:
        rejected, unflagged, codes = habits.measured(name, pairs)
        common = ", ".join(f"`{code}` {share:.0%}" for code, share in codes.items() if share > 0.03)
        rows.append([name, f"{100 * rejected:.1f}", f"{100 * unflagged:.1f}", common])
    return table(rows, ["What was done", "Rejected", "and `valid`", "Diagnostics"])


def tail(pairs=1_000_000, step=20_000):
    levels, rows = np.array([1e-3, 1e-4, 1e-5, 1e-6]), {}
    for name in TAIL:
        drawn = (
            study.samples(study.CHOSEN[name], step, seed=seed) for seed in range(pairs // step)
        )
        rows[f"`{name}`"] = sum(np.sum(study.pvalues(d)[:, None] <= levels, axis=0) for d in drawn)
        print(name, rows[f"`{name}`"], flush=True)
    rows["Mean"], rows["Expected"] = np.mean(list(rows.values()), axis=0), pairs * levels
    shown = [[name, *(f"{round(n, 1):g}" for n in counts)] for name, counts in rows.items()]
    return table(shown, ["Scenario", *(f"$p \\le 10^{{{np.log10(x):.0f}}}$" for x in levels)])


def toys(pairs=2000):
    rows = []
    for name in TOYS:
        method = Toys(19, np.random.default_rng(0))
        rejected = np.mean(study.pvalues(study.samples(study.CHOSEN[name], pairs), method) <= 0.05)
        rows.append([f"`{name}`", f"{100 * rejected:.1f}"])
        print(*rows[-1], flush=True)
    return table(rows, ["Scenario", "Rejected at 5%"])


def cost():
    def seconds(sumw, letters, method):
        sumw2, times = [1.1 * w for w in sumw], []
        for _ in range(7):
            start = time.process_time()
            chi2_test(sumw, sumw2, weighting=letters, method=method)
            times.append(time.process_time() - start)
        return max(min(times), 1e-9)

    rows = []
    for shape in (1, 100), (10_000, 100), (1, 1_000_000):
        sumw = list(1.0 * np.random.default_rng(0).poisson(100, (2, *shape)))
        rows.append([f"{shape[0]:,} × {shape[1]:,}"])
        for letters in "UU", "UW", "WW":
            ratio = seconds(sumw, letters, "calibrated") / seconds(sumw, letters, "asymptotic")
            rows[-1].append(f"{ratio:.0f}")
    return table(rows, ["Pairs × bins", "`UU`", "`UW`", "`WW`"])


TABLES = {
    "main": lambda: bands(SCENARIOS, 8_000_000),
    "further": lambda: bands(FURTHER, 2_000_000),
    "processed": processed,
    "random": generated,
    "switches": switches,
    "habits": of_habits,
    "tail": tail,
    "toys": toys,
    "cost": cost,
}
