import json
import pickle
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import hist
import numpy as np
import pytest
import uproot
from click.testing import CliRunner
from scipy import stats

import histagree as ha
from benchmarks.baseline import dinamo
from benchmarks.baseline.settings import SETTINGS
from histagree.cli.flags import command
from histagree.io import files
from histagree.stats.baseline import learning, model, recent
from histagree.views import verdict

EDGES = np.linspace(0, 1, 31)
X = (EDGES[1:] + EDGES[:-1]) / 2


@pytest.fixture
def rng():
    return np.random.default_rng(25)


def shape(rng, shift=0.0):
    """A peak that wanders by 0.01, which is many statistical errors."""
    expected = np.exp(-0.5 * ((X - 0.45 - shift - 0.01 * rng.normal()) / 0.28) ** 2) + 0.003
    return expected / expected.sum()


def counts(rng, shift=0.0, factor=1.0, events=None):
    """`factor` acts from 0.4 to 0.6."""
    expected = shape(rng, shift) * (events or np.exp(rng.uniform(11, 14)))
    expected[12:18] *= factor
    return rng.poisson(expected), EDGES


def weighted(rng, factor=1.0):
    events, _ = counts(rng, factor=factor)
    sumw = rng.normal(events * (1 + X), np.sqrt(0.25 * events) * (1 + X))
    return ha.Binned(sumw, 1.25 * events * (1 + X) ** 2, EDGES)


def profile(rng, factor=1.0):
    entries = rng.poisson(shape(rng) * 1e5)
    means = 5 + X + 0.05 * rng.normal() + rng.normal(size=30) / np.sqrt(entries)
    means[12:18] *= factor
    return ha.Binned.means(means, 1 / np.sqrt(entries), entries, EDGES)


def efficiency(rng, factor=1.0):
    total = rng.poisson(shape(rng) * 1e5)
    chance = 0.9 + 0.01 * rng.normal() - 0.1 * X
    chance[12:18] *= factor
    return ha.Binned.efficiency(rng.binomial(total, chance), total, edges=EDGES)


def graph(rng, factor=1.0):
    values = 5 + 0.05 * rng.normal() + 0.01 * rng.normal(size=30)
    values[12:18] *= factor
    return ha.Binned.measurement(values, np.full(30, 0.01), edges=EDGES)


def area(rng, factor=1.0):
    expected = np.outer(shape(rng), [1, 2, 2, 1]) * 1e5
    expected[12:18] *= factor
    return rng.poisson(expected), EDGES, np.arange(5.0)


def failed(report):
    return sorted(name for name, entry in report.items() if entry.failed)


@pytest.mark.parametrize("draw", [counts, weighted, profile, efficiency, graph, area])
def test_good_runs_pass_and_a_dip_is_located(draw, rng):
    baseline = ha.Baseline([draw(rng) for _ in range(30)])
    good = ha.compare_all([draw(rng) for _ in range(60)], baseline, runs=True)
    assert good.passed
    assert sum(entry.pvalue < 0.05 for entry in good.values()) <= 8
    result = ha.compare(draw(rng, factor=0.85), baseline, test="scan")
    assert result.pvalue < 1e-5
    window = result.windows[0]
    assert np.ravel(window.range)[:2] == pytest.approx([0.4, 0.6])
    assert window.change == pytest.approx(-0.15, abs=0.03)
    runs, borne_out_to, _ = result.baseline
    assert runs >= 29  # One may look bad by chance.
    assert borne_out_to == 1 / (runs + 1)


@pytest.mark.parametrize("test", ["chi2", "lr", "scan", ha.Bump()])
def test_each_test_that_takes_systematics_takes_a_baseline(test, rng):
    baseline = ha.Baseline([counts(rng) for _ in range(20)])
    assert ha.compare(counts(rng), baseline, test=test).pvalue > 0.01
    assert ha.compare(counts(rng, factor=1.2), baseline, test=test).pvalue < 1e-4


def test_words(rng):
    baseline = ha.Baseline([counts(rng) for _ in range(30)])
    dead = repr(ha.compare(counts(rng, factor=0), baseline, test="scan"))
    assert "dead from 0.4 to 0.6" in dead
    assert "further out" not in dead
    assert "learnt from 30 runs; good runs bear out p down to 0.032" in dead
    moved = ha.compare(counts(rng, shift=0.12), baseline, test="scan")
    (trend,) = moved.trends
    assert (trend.quantity, moved.windows) == ("mean", ())
    assert 12 / 3.5 < trend.beyond < 12 / 1.3  # The furthest of 30 normal runs is near 2σ.
    assert "times further out than good runs go" in repr(moved)


def test_the_band_is_the_spread_of_good_runs(rng):
    result = ha.compare(counts(rng), ha.Baseline([counts(rng) for _ in range(100)]))
    typical = result.contents.histograms[1].sumw
    relative = np.sqrt(result.contents.systematic_variance) / typical
    assert relative[[6, 20]] == pytest.approx(0.01 * np.abs(X[[6, 20]] - 0.45) / 0.28**2, rel=0.25)
    axes, _ = result.plot()
    assert "Spread of good runs" in [text.get_text() for text in axes.get_legend().get_texts()]
    axes.figure.clear()


def test_a_scale_learns_the_spread_of_the_yields(rng):
    baseline = ha.Baseline([counts(rng, events=1e5 * rng.lognormal(0, 0.02)) for _ in range(40)])
    assert ha.compare(counts(rng, events=1.02e5), baseline, scale=1).pvalue > 0.05
    assert ha.compare(counts(rng, events=2.04e5), baseline, scale=2).pvalue > 0.05
    high = counts(rng, events=1.4e5)
    assert ha.compare(high, baseline).pvalue > 0.01
    result = ha.compare(high, baseline, scale=1, test="scan")
    assert result.crosschecks["normalisation"].pvalue < 1e-4 < result.crosschecks["shape"].pvalue
    assert "the yield is" in repr(result)


def test_a_tolerance_spares_what_lies_within_it(rng):
    baseline, dipped = ha.Baseline([counts(rng) for _ in range(20)]), counts(rng, factor=0.9)
    pvalues = [ha.compare(dipped, baseline, test="scan", rtol=rtol).pvalue for rtol in (0.01, 0.4)]
    assert pvalues[0] < 1e-4
    assert pvalues[1] > 0.5


def test_one_bin_has_only_its_yield(rng):
    baseline = ha.Baseline([[int(n)] for n in rng.normal(1e5, 2e3, 30)])
    assert ha.compare([102_000], baseline, scale=1).pvalue > 0.05
    assert ha.compare([140_000], baseline, scale=1).pvalue < 1e-3


def test_bad_runs_that_are_alike_do_not_hide_each_other(rng):
    runs = {f"run {i}": counts(rng, factor=0.9 if i >= 45 else 1, events=5e5) for i in range(50)}
    report = ha.compare_all(runs, ha.Baseline(runs), runs=True)
    assert failed(report) == [f"run {i}" for i in range(45, 50)]
    assert report["run 0"].comparison.baseline.runs == 44
    assert "run 45, run 46" in report["run 0"].comparison.diagnostics[0].message


def test_a_run_is_left_out_of_its_own_baseline(rng):
    runs = [counts(rng) for _ in range(9)] + [counts(rng, factor=0.9)]
    inside, outside = (
        ha.compare(runs[9], ha.Baseline(runs)),
        ha.compare(runs[9], ha.Baseline(runs[:9])),
    )
    assert inside.baseline.runs == outside.baseline.runs == 9
    assert inside.statistic == pytest.approx(outside.statistic, rel=0.2)


def test_a_lasting_change_is_told_once(rng):
    runs = {
        f"run {i}": counts(rng, shift=0.12 * (i >= 30), factor=0 if i in (20, 21, 45) else 1)
        for i in rng.permutation(50)
    }
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True, alpha=0.01)
    assert failed(report) == ["run 20", "run 21", "run 30", "run 45"]
    assert repr(report).count("since run 30") == repr(report).count("since run") == 1
    assert report["run 29"].comparison.baseline.runs == 20


def test_a_further_run_takes_its_place_by_its_number(rng):
    runs = {f"run {i}": counts(rng, shift=0.12 * (i >= 30)) for i in range(0, 60, 2)}
    new = {
        "run 25": counts(rng),
        "run 27": counts(rng, shift=0.12),
        "latest": counts(rng, shift=0.12),
    }
    assert failed(ha.compare_all(new, ha.Baseline(runs, recent=10), runs=True)) == ["run 27"]


def test_unusable_runs_are_named_and_left_out(rng):
    runs = {f"run {i}": {"pt": counts(rng), "eta": counts(rng)} for i in range(24)}
    del runs["run 1"]["pt"]
    runs["run 2"]["pt"] = np.zeros(30), EDGES
    runs["run 3"]["pt"] = np.ones(10), np.linspace(0, 1, 11)
    runs["run 4"]["pt"] = np.full(30, np.nan), EDGES
    runs["run 5"]["rare"] = counts(rng)
    report = ha.compare_all({"pt": counts(rng), "eta": counts(rng)}, ha.Baseline(runs))
    assert [report[name].comparison.baseline.runs for name in ("pt", "eta")] == [20, 24]
    text = " ".join(repr(report).split())
    for words in ("lack it: run 1", "empty: run 2", "binning or kind: run 3", "can: run 4"):
        assert words in text
    assert (report.passed, report["rare"].status) == (True, "skipped")
    own = ha.compare_all(runs, ha.Baseline(runs), runs=True, only="pt")
    statuses = [own[f"run {i}/pt"].status for i in range(5)]
    assert statuses == ["agrees", "missing", "differs", "differs", "error"]


def test_a_histogram_that_is_always_empty_must_stay_so(rng):
    baseline = ha.Baseline([{"errors": np.zeros(4)} for _ in range(6)])
    assert ha.compare_all({"errors": np.zeros(4)}, baseline).passed
    assert failed(ha.compare_all({"errors": np.array([0, 9, 0, 0])}, baseline)) == ["errors"]


def test_a_profile_that_loses_bins_fails(rng):
    baseline, run = ha.Baseline([profile(rng) for _ in range(20)]), profile(rng)
    holed = run.rearrange(lambda array: array * (np.arange(30) != 14), run.axes)
    (entry,) = ha.compare_all(holed, baseline).values()
    assert entry.failed
    assert "Only one side has entries" in entry.reason


def test_refusals(rng):
    runs = [counts(rng) for _ in range(6)]
    with pytest.raises(ha.InputError, match="at least 5 runs, but has 3"):
        ha.Baseline(runs[:3])
    with pytest.raises(ha.InputError, match="has no runs"):
        ha.Baseline(ha.Binned(runs[0][0]))
    with pytest.raises(ha.InputError, match="recent must be"):
        ha.Baseline(runs, recent=2)
    with pytest.raises(ha.InputError, match=r"but has 4.*empty: run 4, run 5"):
        ha.compare(runs[0], ha.Baseline([*runs[:4], *[(np.zeros(30), EDGES)] * 2]))
    with pytest.raises(ha.InputError, match="kinds differ"):
        ha.compare(profile(rng), ha.Baseline(runs))
    with pytest.raises(ha.InputError, match="no explanations"):
        ha.compare(runs[0], ha.Baseline(runs)).explain()
    with pytest.raises(ha.InputError, match="second"):
        ha.compare(ha.Baseline(runs), runs[0])
    for options in ({"test": "ks"}, {"method": ha.Toys(9)}, {"shared": "subset"}):
        with pytest.raises(ha.InputError, match=r"good runs|baseline"):
            ha.compare(runs[0], ha.Baseline(runs), **options)


def test_options_choose_the_bins_of_every_run(rng):
    baseline, dipped = ha.Baseline([counts(rng) for _ in range(20)]), counts(rng, factor=0.5)
    assert ha.compare(dipped, baseline, range=(0, 0.4)).pvalue > 0.01
    blinded = ha.compare(dipped, baseline, blind=(0.4, 0.6))
    assert blinded.pvalue > 0.01
    assert not any(side.sumw[12:18].any() for side in blinded.contents.histograms)
    merged = ha.compare(dipped, baseline, rebin=3)
    assert (merged.dof, merged.pvalue < 1e-4) == (9, True)


def test_a_histogram_with_an_axis_of_runs(rng, monkeypatch):
    runs = hist.Hist.new.IntCat(range(100, 120), name="run").Reg(30, 0, 1, name="x").Double()
    runs[...] = [counts(rng, factor=0.8 if i == 7 else 1)[0] for i in range(20)]
    calls, learn = [], learning.learn_from_all
    monkeypatch.setattr(learning, "learn_from_all", lambda *given: calls.append(1) or learn(*given))
    assert failed(ha.compare_all(runs, ha.Baseline(runs), by="run")) == ["107"]
    assert failed(ha.compare_all(runs, ha.Baseline(runs), runs=True)) == ["107"]
    baseline = ha.Baseline(runs.values())
    assert [ha.compare(runs.values()[i], baseline).pvalue < 1e-4 for i in (6, 7)] == [False, True]
    assert len(calls) == 3  # Once for each baseline.


def test_each_category_has_its_own_baseline(rng):
    def run(factor=1.0):
        regions = hist.Hist.new.StrCat(["a", "b"], name="region").Reg(30, 0, 1).Double()
        regions[...] = [counts(rng)[0], counts(rng, shift=0.2, factor=factor)[0]]
        return regions

    report = ha.compare_all(run(0.7), ha.Baseline([run() for _ in range(15)]), by="region")
    assert (failed(report), len(report)) == (["b"], 2)


@pytest.fixture
def folder(tmp_path, rng):
    (tmp_path / "runs").mkdir()
    for number in range(1, 21):
        with uproot.recreate(tmp_path / "runs" / f"run{number}.root") as file:
            file[f"DQMData/Run {number}/pt"] = counts(rng, factor=0 if number == 7 else 1)
            file[f"DQMData/Run {number}/eta"] = counts(rng)
    return tmp_path / "runs"


def test_files_give_the_same_on_workers_and_keep_their_plots(folder):
    report = ha.compare_all(folder, ha.Baseline(folder), runs=True)
    assert failed(report) == ["run7.root:DQMData/Run */pt"]
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        parallel = ha.compare_all(folder, ha.Baseline(folder), runs=True, executor=executor)
    assert parallel.to_dict() == report.to_dict()
    stored = pickle.loads(pickle.dumps(report))
    result = stored[failed(report)[0]].comparison
    alone = ha.compare(f"{folder}/run7.root:DQMData/Run 7/pt", ha.Baseline(folder), flow=True)
    assert result.contents.systematic_variance == pytest.approx(alone.contents.systematic_variance)
    assert ha.Comparison.from_dict(json.loads(json.dumps(result.to_dict()))) == result


@pytest.mark.filterwarnings("ignore:::distributed", "ignore::ResourceWarning")
def test_dask_gives_the_same(rng):
    distributed = pytest.importorskip("distributed")
    runs = [{"pt": counts(rng), "eta": profile(rng)} for _ in range(8)]
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        report = ha.compare_all(runs, ha.Baseline(runs), runs=True, executor=client)
    assert report.to_dict() == ha.compare_all(runs, ha.Baseline(runs), runs=True).to_dict()


def test_more_runs_than_may_stay_open_are_each_opened_a_few_times(folder, monkeypatch):
    opened, open_file = [], files.open_file
    monkeypatch.setattr(files, "open_file", lambda *file: opened.append(file) or open_file(*file))
    monkeypatch.setattr(files, "most_open", lambda: len(list(folder.iterdir())) // 2)
    ha.compare_all(folder, ha.Baseline(folder), runs=True)
    assert len(opened) <= 5 * len(set(opened))


@pytest.mark.parametrize(
    ("count", "last", "says"), [(9, None, True), (10, None, False), (10, 6, True)]
)
def test_a_verdict_says_if_the_runs_are_too_few_to_keep_the_rate(rng, count, last, says):
    baseline = ha.Baseline([counts(rng) for _ in range(count)], recent=last)
    text = " ".join(repr(ha.compare_all(counts(rng), baseline)).split())
    assert ("Fewer than 10 runs" in text) == says
    assert ("Raise recent." in text) == (last is not None)


def test_the_command(folder):
    def output(*arguments):
        result = CliRunner().invoke(command, list(map(str, arguments)), standalone_mode=False)
        return result.return_value, " ".join(result.output.split())

    code, text = output(folder, folder / "run1.root", "--runs")
    assert (code, "--baseline" in text) == (1, True)
    code, text = output(folder, folder, "--runs", "--baseline", "--recent", 10)
    assert (code, "FAILED: 1 differs" in text, "dead from 0.4 to 0.6" in text) == (1, True, True)
    assert output(folder / "run3.root", folder, "--baseline")[0] == 0
    assert output(folder / "run7.root", *sorted(folder.iterdir()), "--baseline")[0] == 1


def test_a_large_map_needs_no_matrix_of_bins_by_bins(rng):
    slope = np.linspace(-1, 1, 100)
    maps = [rng.poisson(20 * (1 + 0.02 * rng.normal() * slope), (100, 100)) for _ in range(7)]
    maps[6][40:45, 10:15] = 0
    tracemalloc.start()
    result = ha.compare(maps[6], ha.Baseline(maps[:6]), test="scan")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.windows[0].box == ((40, 45), (10, 15))
    assert peak < 8 * 10_000**2 / 10


def scatter(path, values):
    """Points with errors of 5, but none for a value of 0. `None` leaves a point out."""
    rows = [
        f"{place + 0.5} 0.5 0.5 {value} {5 * bool(value)} {5 * bool(value)}"
        for place, value in enumerate(values)
        if value is not None
    ]
    lines = ["BEGIN YODA_SCATTER2D_V2 /A/d", "Path: /A/d", "---", *rows, "END YODA_SCATTER2D_V2"]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


@pytest.mark.parametrize("gap", [np.nan, None, 0])
def test_a_scatter_must_have_the_points_that_good_runs_have(rng, tmp_path, gap):
    runs = [[*rng.normal([100, 200, 300], 5), 400 if run % 2 else gap] for run in range(12)]
    runs = [[*run, 500 + rng.normal(0, 5)] for run in runs]
    baseline = ha.Baseline([scatter(tmp_path / f"{i}.yoda", run) for i, run in enumerate(runs)])
    usual = scatter(tmp_path / "usual.yoda", [100, 200, 300, gap, 500])
    assert ha.compare_all(usual, baseline).passed
    broken = ha.compare_all(scatter(tmp_path / "broken.yoda", [100, gap, gap, 400, 500]), baseline)
    assert broken["A/d"].status == "differs"
    assert "[1, 2), [2, 3)" in broken["A/d"].reason


@pytest.mark.parametrize("seed", range(3))
def test_bad_runs_that_blend_with_how_good_runs_vary_are_found(seed):
    rng, setting = np.random.default_rng(seed), SETTINGS["three-modes"]
    dip = np.where((np.arange(50) >= 14) & (np.arange(50) < 22), 0.85, 1)
    runs = {f"run {i}": setting.run(rng, dip if i < 6 else None) for i in range(60)}
    report = ha.compare_all(runs, ha.Baseline(runs), runs=True, alpha=0.01)
    assert failed(report) == [f"run {i}" for i in range(6)]


@pytest.mark.parametrize("draw", [counts, profile, efficiency])
def test_sharing_calls_of_the_kernel_changes_no_result(draw, rng, monkeypatch):
    runs = [draw(rng, factor=0.9 if i == 13 else 1) for i in range(18)]

    def numbers():
        report = ha.compare_all(runs, ha.Baseline(runs, recent=8), runs=True)
        results = [(entry.pvalue, entry.comparison) for _, entry in sorted(report.items())]
        return np.array([(p, each.pvalue, each.dof, len(each.windows)) for p, each in results])

    together = numbers()
    monkeypatch.setattr(recent, "BINS_AHEAD", 0)
    monkeypatch.setattr(model, "BINS_AT_ONCE", 0)
    assert together == pytest.approx(numbers(), rel=1e-8, abs=0)


def test_events_are_refused_in_one_wording(rng, tmp_path):
    events, baseline = ha.Events({"x": X}), ha.Baseline([{"x": counts(rng)} for _ in range(5)])
    for number in range(5):
        with uproot.recreate(tmp_path / f"run{number}.root") as file:
            file.mktree("Events", {"x": float}).extend({"x": X})
    trees = [f"{path}:Events" for path in tmp_path.iterdir()]
    messages = set()
    for call in (
        lambda: ha.Baseline([events] * 5),
        lambda: ha.Baseline(events),
        lambda: ha.Baseline(tmp_path),
        lambda: ha.Baseline(trees),
        lambda: ha.compare(events, baseline),
        lambda: ha.compare_all(events, baseline),
        lambda: ha.compare_all([events] * 2, baseline, runs=True),
        lambda: ha.compare_all(tmp_path, baseline, runs=True, trees=True),
    ):
        with pytest.raises(ha.InputError, match="Fill histograms with the same bins") as raised:
            call()
        messages.add(str(raised.value))
    assert len(messages) == 1


def test_runs_may_come_from_a_generator_or_the_values_of_a_dict(rng):
    runs = {number: counts(rng) for number in range(6)}
    names = tuple(f"run {number}" for number in runs)
    assert ha.Baseline(runs.values()).runs == ha.Baseline(iter(runs.values())).runs == names


def test_runs_that_were_not_declared_as_such_get_a_hint(rng):
    runs = {f"run {number}": {"pt": counts(rng)} for number in range(6)}
    baseline = ha.Baseline(runs)
    for new in (runs, list(runs.values())):
        assert "give runs=True" in ha.compare_all(new, baseline).notes[0]
    assert not ha.compare_all(runs["run 0"], baseline).notes


@pytest.mark.parametrize("nights", [2, 3, 6])
def test_a_change_is_dated_once_from_its_second_night(rng, nights):
    names = [f"nightly-2026-03-{day + 1:02d}" for day in range(20 + nights)]
    runs = {name: counts(rng, shift=0.15 * (day >= 20)) for day, name in enumerate(names)}
    earlier = {name: runs[name] for name in names[:-1]}
    every = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True)
    assert failed(every) == (names[20:] if nights < 5 else names[20:21])
    tonight = [
        ha.compare_all(runs[names[-1]], ha.Baseline(known, recent=20)) for known in (runs, earlier)
    ]
    assert [report.passed for report in tonight] == [nights > 5] * 2
    for report in (every, *tonight):
        text = " ".join(repr(report).split())
        assert text.count("since run") == text.count("since run 2026-03-21") == 1


def test_faults_that_are_over_or_alone_are_no_change(rng):
    runs = [counts(rng, factor=0.5 if i in (14, 15, 16, 21) else 1) for i in range(22)]
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True)
    assert failed(report) == ["new[14]", "new[15]", "new[16]", "new[21]"]
    assert "since" not in repr(report)


@pytest.mark.parametrize("drift", [0, 0.002])
def test_recent_runs_keep_the_rate_of_false_alarms(rng, drift):
    """The drift carries the peak over 30 times as far as it wanders from one run to the next."""
    runs = [counts(rng, shift=drift * (i - 80)) for i in range(160)]
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True, alpha=0.01)
    pvalues = np.array([entry.pvalue for entry in report.values()])
    for level in (0.5, 0.05, 0.001):
        assert np.sum(pvalues < level) <= stats.binom.ppf(0.995, len(runs), level)
    assert np.mean(pvalues < 0.5) > 0.25
    assert report.passed
    assert "since" not in repr(report)


@pytest.mark.parametrize("draw", [profile, efficiency, graph])
def test_estimates_are_drawn_over_the_band_too(draw, rng):
    axes, _ = ha.compare(draw(rng), ha.Baseline([draw(rng) for _ in range(6)])).plot()
    assert "Spread of good runs" in [text.get_text() for text in axes.get_legend().get_texts()]
    axes.figure.clear()


def test_a_step_in_a_profile_is_told_by_its_place_and_not_as_its_level(rng):
    baseline = ha.Baseline([profile(rng) for _ in range(20)])
    run = profile(rng)
    stepped = ha.Binned.means(run.sumw + (X > 0.6), np.sqrt(run.sumw2), run.entries, EDGES)
    (entry,) = ha.compare_all(stepped, baseline).values()
    assert [trend.quantity for trend in entry.comparison.trends] == ["level"]
    assert "from 0.6 to 1" in verdict.where(entry)


def test_unlike_faults_in_a_row_are_no_new_state(rng):
    runs = rng.poisson(2000, (24, 30))
    for number in range(5):
        runs[15 + number, 5 * number : 5 * number + 2] //= 2
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True)
    assert failed(report) == [str(number) for number in range(15, 20)]
    assert "since" not in repr(report)


@pytest.mark.parametrize(("runs", "failing"), [(16, [6]), (9, [6, 7, 8])])
def test_a_change_among_the_first_ten_runs_is_found(rng, runs, failing):
    runs = [counts(rng, factor=0.5 if number >= 6 else 1) for number in range(runs)]
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True)
    assert failed(report) == [f"new[{number}]" for number in failing]
    assert repr(report).count("since run") == repr(report).count("since run 6") == 1


def turn_on(rng, loss=0.0):
    total, place = rng.poisson(800, 15), 3 + 0.1 * rng.normal()
    chance = 0.98 / (1 + np.exp(place - np.arange(15)))
    chance[9] -= loss
    return ha.Binned.efficiency(rng.binomial(total, chance), total)


def test_a_turn_on_may_wander_but_not_lose_a_part_of_its_plateau():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(8):
        baseline = ha.Baseline([turn_on(rng) for _ in range(15)])
        report = ha.compare_all([turn_on(rng) for _ in range(50)], baseline, runs=True)
        pvalues += [entry.pvalue for entry in report.values()]
        assert ha.compare(turn_on(rng, loss=0.17), baseline, test="scan").pvalue < 1e-8
    assert np.mean(np.less(pvalues, 0.05)) < 0.07


def test_bad_runs_among_the_first_do_not_hide_all_later_ones():
    runs, bad = dinamo.series(np.random.default_rng(1), 450)
    runs, bad = list(runs[:150]), bad[:150]
    report = ha.compare_all(runs, ha.Baseline(runs, recent=20), runs=True)
    assert all(report[f"new[{i}]"].pvalue < 0.001 for i in np.flatnonzero(bad) if i > 50)
