"""Causes are planted in events, or in SciPy's distributions, and must be found again."""

import pickle

import awkward as ak
import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.cli import main

AXIS = hist.axis.Regular(40, 0, 200, name="mass")
CAUSES = {
    "shift": (1.5, lambda x, rng: x + 1.5),
    "stretch": (1.02, lambda x, rng: x * 1.02),
    "smearing": (4, lambda x, rng: x + rng.normal(0, 4, len(x))),
}


def masses(rng, top=10_000, w=30_000):
    return {"top": rng.normal(120, 8, top), "w": rng.gamma(4, 15, w)}


def pair(change=lambda x, rng: x, top=10_000):
    rng = np.random.default_rng(1)
    data = hist.Hist(AXIS).fill(change(np.concatenate(list(masses(rng, top).values())), rng))
    stack = {
        name: hist.Hist(AXIS, storage="weight").fill(x, weight=0.25)
        for name, x in masses(rng, 40_000, 120_000).items()
    }
    return data, stack


def explained(*histograms, **options):
    return ha.compare(*histograms, **{"scale": 1, "method": "calibrated"} | options).explain()


@pytest.mark.parametrize("scale", [1, None])
@pytest.mark.parametrize("kind", CAUSES)
def test_moved_events(kind, scale):
    size, change = CAUSES[kind]
    best = explained(*pair(change), scale=scale)[0]
    assert (best.kind, best.name, best.explains) == (kind, "mass", True)
    assert best.value == pytest.approx(size, abs=3 * best.error)


def test_a_process_is_fitted_as_its_free_normalisation_is():
    data, stack = pair(top=11_500)
    explanations = explained(data, stack)
    best = explanations[0]
    free = ha.Systematic.free("top", of="top")
    fitted = ha.compare(data, stack, scale=1, method="calibrated", systematics=free)
    assert best.value == pytest.approx(1.15, abs=3 * best.error)
    assert best.pvalue == pytest.approx(fitted.pvalue, abs=0.02)
    assert best.text.startswith("top × 1.1")
    assert f"{best.text}\n" in repr(explanations)
    assert "found after looking" in repr(explanations)
    assert "top" not in [tried.name for tried in explained(data, stack, systematics=free)]


def test_a_systematic_ties_with_the_process_that_it_scales():
    systematic = ha.Systematic.norm("rate", 0.01, of="top")
    explanations = explained(*pair(top=12_000), systematics=systematic)
    by_name = {tried.name: tried for tried in explanations.best}
    assert by_name.keys() == {"top", "rate"}
    assert by_name["rate"].value == pytest.approx(20, abs=4)
    assert "equally well" in repr(explanations)


@pytest.mark.parametrize("edges", [np.linspace(-10, 10, 81), np.linspace(10, -10, 81)])
@pytest.mark.filterwarnings("ignore:.*predicts nothing")
def test_a_peak_that_moved_by_many_widths(edges):
    def contents(centre):
        return 1e4 * np.abs(np.diff(stats.norm(centre, 0.6).cdf(edges)))

    data = ha.Binned(np.rint(contents(3.1)), edges=edges)
    best = explained(data, ha.Binned(contents(0), 0, edges=edges))[0]
    assert (best.kind, best.value) == ("shift", pytest.approx(3.1, abs=0.005))
    assert best.error == pytest.approx(0.6 / 100, rel=0.1)


@pytest.mark.parametrize(
    ("law", "kind", "size"),
    [(stats.gamma(3, 0, 20), "shift", 8), (stats.pareto(3, 0, 20), "stretch", 1.1)],
)
def test_events_that_come_from_beyond_the_axis(law, kind, size):
    rng, edges = np.random.default_rng(3), np.linspace(30, 230, 41)
    moved = edges - size if kind == "shift" else edges / size
    data = ha.Binned(rng.poisson(1e5 * np.diff(law.cdf(moved))), edges=edges)
    simulated = rng.poisson(4e5 * np.diff(law.cdf(edges)))
    explanations = explained(data, ha.Binned(simulated / 4, simulated / 16, edges=edges))
    (planted,) = [tried for tried in explanations.best if tried.kind == kind]
    assert planted.value == pytest.approx(size, abs=3 * planted.error)


def test_one_axis_of_a_map():
    rng = np.random.default_rng(2)
    axes = [hist.axis.Regular(16, -4, 4, name=name) for name in "xy"]
    first, second = rng.normal(size=(2, 2, 30_000))
    first[1] += 0.1
    best = explained(hist.Hist(*axes).fill(*first), hist.Hist(*axes).fill(*second))[0]
    assert (best.kind, best.name) == ("shift", "y")
    assert best.error == pytest.approx(np.sqrt(2 / 30_000), rel=0.1)


def test_blinded_data_change_nothing():
    data, stack = pair(CAUSES["shift"][1])
    with_signal = data.copy().fill([142] * 5000)
    assert explained(data, stack, blind=(135, 150)) == explained(
        with_signal, stack, blind=(135, 150)
    )


def test_it_says_when_none_does_and_when_none_is_needed():
    data, stack = pair()
    assert "nothing needs explaining" in repr(explained(data, stack))
    explanations = explained(data.fill([172] * 150), stack)
    assert not explanations.best
    assert repr(explanations).startswith("Of 5 changes tried, none")


def test_a_wrong_luminosity_is_told():
    data, stack = pair()
    assert "all processes × 0.9" in repr(explained(data, stack, scale=1.1))


def test_a_result_of_an_analysis_and_its_pickle(tmp_path):
    data, stack = pair(top=11_500)
    report = ha.Analysis(data, stack, systematics=[ha.Systematic.norm("lumi", 0.02)]).compare()
    (entry,) = report.values()
    explanations = entry.comparison.explain()
    assert explanations[0].name == "top"
    assert pickle.loads(pickle.dumps(entry.comparison)).explain() == explanations
    assert pickle.loads(pickle.dumps(explanations)).pvalue == entry.pvalue


def test_the_command_hints_only_if_it_is_verbose(tmp_path, capsys):
    data, stack = pair(CAUSES["smearing"][1])
    ha.write(tmp_path / "new.root", {"m": data})
    ha.write(tmp_path / "old.root", {"m": stack["top"] + stack["w"]})
    for flags in ([], ["-v"]):
        assert main([str(tmp_path / "new.root"), str(tmp_path / "old.root"), *flags]) == 1
        assert ("smeared by" in capsys.readouterr().out) == bool(flags)


def jagged():
    rng = np.random.default_rng(1)
    sides = [ha.Events({"x": ak.from_regular(x)}) for x in rng.normal(size=(2, 300, 3))]
    return ha.compare_all(*sides)["x"].comparison


def against_a_baseline():
    run, *good_runs = np.random.default_rng(1).poisson(100, (11, 5))
    return ha.compare(run, ha.Baseline(good_runs))


def fitted_region():
    (entry,) = ha.Analysis(*pair()).fit().regions.values()
    return entry.comparison


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (jagged, "these events have several"),
        (against_a_baseline, "one good run"),
        (fitted_region, "fitted already"),
        (lambda: ha.compare(*np.full((2, 100_001), 50)), "Up to 100,000 bins"),
        (lambda: ha.compare_samples([[30, 50, 20]] * 2 + [[9, 40, 9]]), "Only a pair"),
        (lambda: ha.compare(*[ha.Binned.means([1, 2, i], 1) for i in (1, 2)]), "with errors"),
        (lambda: ha.compare([20, 30, 9], [50, 60, 70], shared="subset"), "share events"),
        (lambda: ha.compare([20, 30], [50, 60]), "two degrees"),
        (lambda: ha.Comparison.from_dict(ha.compare([9, 9, 8], [9, 7, 9]).to_dict()), "lacks"),
    ],
)
def test_refusals(make, reason):
    with pytest.raises(ha.InputError, match=reason):
        make().explain()
