"""The recorded cases. Each topic yields a name and a function that gives the answer.

They run from the root of the repository, so that the paths in their answers are relative.
"""

from functools import partial

import numpy as np

import histagree as ha
from tests.record import describing, inputs

NEW, REFERENCE = "fixtures/release_new.root", "fixtures/release_reference.root"
SHAPES = "fixtures/analysis.root:"
PROCESSES = ("ttbar", "wjets", "diboson")
CARD = "fixtures/cards/two_regions.txt"
SIGNAL_REGION = [f"{SHAPES}signal_region/{name}" for name in ("data_obs", *PROCESSES)]


def case(describe, make, *arguments, **options):
    return lambda: describe(make(*arguments, **options))


def compare(seeds=range(2)):
    for seed in seeds:
        for kind in inputs.KINDS:
            make = partial(inputs.compared, kind, seed)
            yield f"{kind}-{seed}", case(describing.comparison, make)
            for test in ("chi2", "lr", "ks", "ad"):
                yield (
                    f"{kind}-{seed}-{test}-calibrated",
                    case(describing.numbers, make, test=test, method="calibrated"),
                )
            for test in ("lr", "ks", "ad"):
                yield f"{kind}-{seed}-{test}", case(describing.numbers, make, test=test)
        for each in (2 * seed, 2 * seed + 1):
            for method in ("asymptotic", "calibrated"):
                yield (
                    f"several-{each}-{method}",
                    case(describing.comparison, inputs.several, each, method=method),
                )
            yield f"each-{each}", lambda each=each: describing.report(inputs.several(each).each)


def scan(seeds=range(12)):
    for seed in seeds:
        describe = describing.numbers if seed else describing.comparison
        for kind in inputs.KINDS:
            yield f"{kind}-{seed}", case(describe, inputs.compared, kind, seed, test="scan")
            # Where events move between bins, 0.2.0's global p-value of a bump was up to rounding.
            if seed % 3 == 0 and kind != "moved":
                # Not both sides at once: a window would tie with its complement.
                bump = ha.Bump((1, 4), "deficit") if seed % 2 else ha.Bump()
                yield f"{kind}-{seed}-bump", case(describe, inputs.compared, kind, seed, test=bump)


def toys(seeds=range(1), kinds=("sparse", "weighted", "systematics", "efficiencies", "subset")):
    def describe(result):
        return {"statistic": result.statistic, "pvalue": result.pvalue, "toys": result.toys}

    for seed in seeds:
        for kind in kinds:
            for test in ("chi2", "ks", "scan"):
                options = {"test": test, "method": ha.Toys(999, rng=seed)}
                yield (
                    f"{kind}-{seed}-{test}",
                    case(describe, inputs.compared, kind, seed, **options),
                )


def arrays(seeds=range(2)):
    """The functions of `histagree.stats` and `histagree.root`."""

    def in_rows(test, seed, **options):
        rng = np.random.RandomState(seed)
        expected = 60 * np.exp(-np.arange(12) / 2.5)
        data, events = rng.poisson(expected, (4, 12)), rng.poisson(4 * expected, (4, 12))
        result = test([data, events / 4], [None, events / 15], weighting="UW", **options)
        names = ("statistic", "dof", "pvalue", "significance", "residuals", "scale", "valid")
        return {name: getattr(result, name) for name in names}

    def as_root(function, kind, seed, option):
        first, second, _ = inputs.KINDS[kind](inputs.Draws(seed))
        return function(first, second, option)

    for seed in seeds:
        yield f"chi2-{seed}", partial(in_rows, ha.stats.chi2_test, seed)
        yield f"calibrated-{seed}", partial(in_rows, ha.stats.chi2_test, seed, method="calibrated")
        yield f"scan-{seed}", partial(in_rows, ha.stats.scan_test, seed, scale=1)
        for function, kind, option in [
            (ha.root.Chi2Test, "counts", "UU OF"),
            (ha.root.Chi2Test, "sparse", "UU CHI2/NDF"),
            (ha.root.Chi2Test, "weighted", "UW"),
            (ha.root.Chi2Test, "both_weighted", "WW"),
            (ha.root.KolmogorovTest, "weighted", "N"),
            (ha.root.KolmogorovTest, "two_dimensions", ""),
            (ha.root.AndersonDarlingTest, "counts", ""),
        ]:
            name = f"{function.__name__}-{kind}-{seed}"
            yield name, partial(as_root, function, kind, seed, option)


def refusals():
    first, second = [25, 57, 18], [30, 50, 22]
    for name, options in {
        "test": {"test": "chi"},
        "method": {"method": "exact"},
        "weighting": {"weighting": "UX"},
        "scale": {"scale": -1},
        "range": {"range": (5, 1)},
        "blind": {"blind": [True, True, True]},
        "ddof": {"ddof": 5},
        "rebin": {"rebin": 2},
        "shared": {"shared": "subset"},
        "of": {"systematics": [ha.Systematic.norm("lumi", 0.1, of="top")]},
        "variation": {"systematics": [ha.Systematic.shape("jes", [1.0, 2.0])]},
    }.items():
        yield name, case(describing.comparison, ha.compare, first, second, **options)
    for name, other in {
        "bins": [1, 2],
        "empty": [0, 0, 0],
        "nan": [1, np.nan, 3],
        "negative": [5, -2, 3],
        "fractions": [0.3, 0.5, 0.2],
        "identical": first,
        "none": None,
        "means": ha.Binned.means([1, 2, 3], [1, 1, 1]),
        "no file": "fixtures/absent.root:h",
        "no object": f"{NEW}:tracks/p",
        "directory": f"{NEW}:tracks",
    }.items():
        yield name, case(describing.comparison, ha.compare, first, other)
    yield "scan of several", case(describing.comparison, inputs.several, 0, test="scan")
    yield "unknown option", partial(ha.compare_all, NEW, REFERENCE, scael=1)
    yield "unknown rule", partial(ha.compare_all, NEW, REFERENCE, config={"rule": [{"mach": "*"}]})
    yield "assert_agree", partial(ha.assert_agree, f"{NEW}:tracks", f"{REFERENCE}:tracks")


def _in_memory():
    draws = inputs.Draws(3)
    both = {"same": draws.counts(), "empty": draws.counts(0)}
    new = both | {
        "a": draws.data(),
        "b_&<": draws.weighted(),
        "new": draws.counts(),
        "bins": [1, 2],
    }
    old = both | {"a": draws.counts(), "b_&<": draws.counts(), "old": draws.counts(), "bins": [1]}
    return ha.compare_all(new, old)


def _runs():
    draws = inputs.Draws(5)
    runs = {f"run{i}": {"m": draws.data(), "pt": draws.counts()} for i in range(3)}
    return ha.compare_all(runs, {"m": draws.counts(4), "pt": draws.counts(4)}, runs=True)


def _by_region():
    mass = inputs.processor_output(4)["mass"]
    data, top = ({"mass": mass[name, :, "nominal", :]} for name in ("data", "ttbar"))
    return ha.compare_all(data, top, by="region")


def _regions():
    simulation = [f"{SHAPES}*/{name}" for name in PROCESSES]
    systematics = [{"kind": "find"}, ha.Systematic.norm("rate", 0.2, of="wjets")]
    return ha.compare_all(f"{SHAPES}*/data_obs", simulation, scale=1, systematics=systematics)


REPORTS = {
    "files": partial(ha.compare_all, NEW, REFERENCE, only=["tracks/[de]*", "event/channel"]),
    "in memory": _in_memory,
    "runs": _runs,
    "by": _by_region,
    "systematics": _regions,
    "analysis": lambda: inputs.analysis(1).compare(),
}


def batch():
    for name, make in REPORTS.items():
        yield name, case(describing.whole_report, make)
    for name, options in {
        "release": {},
        "rules-1": {"config": "tests/samples/rules-1.toml"},
        "rules-0.2": {"config": "tests/samples/rules-0.2.toml"},
        "published": {"test": "chi2", "method": "asymptotic", "correction": "bh"},
    }.items():
        yield name, case(describing.report, ha.compare_all, NEW, REFERENCE, **options)
    for name in ("kinds", "names", "containers", "graphs", "own_classes", "unclosed"):
        path = f"fixtures/{name}.root"
        yield name, case(describing.report, ha.compare_all, path, path)
    sides = (f"fixtures/many_axes.root:{side}" for side in ("one", "other"))
    yield "many_axes", case(describing.report, ha.compare_all, *sides)

    def tables(table):
        return {"rows": list(table), "text": repr(table), "latex": table.to_latex()}

    yield "yields", lambda: tables(inputs.analysis(1).yields())
    yield "yields of a card", lambda: tables(ha.Analysis.from_datacard(CARD).yields())


def command():
    for name, arguments in {
        "files": [NEW, REFERENCE],
        "verbose": [f"{NEW}:jets", f"{REFERENCE}:jets", "-v", "--scale", "1", "--alpha", "0.01"],
        "pair": [f"{NEW}:tracks/d0", f"{REFERENCE}:tracks/d0", "--rebin", "2", "--no-flow"],
        "sum": SIGNAL_REGION,
        "systematics": [*SIGNAL_REGION, "--find-systematics", "--norm", "lumi=2.5%", "--scale=1"],
        "selection": [*SIGNAL_REGION, "--test", "lr", "--range", "100:", "--blind", "200:250"],
        "missing": [f"{NEW}:jets", f"{REFERENCE}:muons"],
        "no file": [NEW, "fixtures/absent.root"],
        "bad value": [*SIGNAL_REGION, "--norm", "lumi"],
    }.items():
        yield name, partial(describing.command, *arguments)


def fit(seeds=range(1)):
    def of_card(**options):
        return ha.Analysis.from_datacard(CARD).fit(**options)

    yield "card", case(describing.fit, of_card)
    yield "one region", case(describing.fit, of_card, only="signal_region", method="asymptotic")
    for seed in seeds:
        yield f"analysis-{seed}", lambda seed=seed: describing.fit(inputs.analysis(seed).fit())
        yield (
            f"signal-{seed}",
            lambda seed=seed: describing.fit(inputs.analysis(seed).fit(signal_strength=None)),
        )


PICTURES = {
    "stack": ("yields", {}),
    "ratio": ("systematics", {"panel": "ratio", "log": True}),
    "blinded": ("selected", {"per_width": True}),
    "overlay": ("both_weighted", {"kind": "overlay", "panel": None}),
    "curve": ("function", {}),
    "map": ("two_dimensions", {}),
    "efficiencies": ("efficiencies", {}),
    "measurement": ("measurement", {}),
    "shared": ("reweighted", {"panel": "ratio"}),
    "pulls": ("systematics", {"kind": "pulls"}),
    "qq": ("counts", {"kind": "qq"}),
}


def pictures():
    def draw(name, options):
        return describing.picture(inputs.compared(name, 1, test="scan"), **options)

    for name, (kind, options) in PICTURES.items():
        yield name, partial(draw, kind, options)
    yield "several", case(describing.picture, inputs.several, 1)


TOPICS = {
    topic.__name__: topic
    for topic in (compare, scan, toys, arrays, refusals, batch, command, fit, pictures)
}
