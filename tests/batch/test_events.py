import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import numpy as np
import pytest
import uproot

import histagree as ha
from benchmarks.events import samples
from histagree.cli import main
from tests.io.tables.test_sources import write_tree

KEY = ["run", "event"]


def jets(seed, events=2400):
    return samples.jets(np.random.default_rng(seed), events)


def taken(columns, index):
    return {name: column[index] for name, column in columns.items()}


def failures(report):
    return {name for name, entry in report.items() if entry.failed}


def first(entry):
    return entry.contents["both"].histograms[0]


@pytest.fixture
def trees(tmp_path, monkeypatch):
    """Two files whose MET differs."""
    monkeypatch.chdir(tmp_path)
    new = jets(1)
    write_tree("new.root", new | {"MET_pt": 1.2 * new["MET_pt"], "w": np.full(2400, 2.0)})
    write_tree("old.root", jets(2) | {"w": np.full(2400, 2.0)})


def test_addresses(trees):
    assert failures(ha.compare_all("new.root:Events", "old.root:Events")) == {"MET_pt"}
    assert failures(ha.compare_all("new.root", "old.root")) == {"Events/MET_pt"}
    assert set(ha.compare_all("new.root:Events/Jet_*", "old.root:Events/Jet_*")) == {"pt", "eta"}
    result = ha.compare("new.root:Events/MET_pt", ha.Events("old.root")["MET_pt"], test="scan")
    assert result.pvalue < 1e-9
    with pytest.raises(ha.InputError, match="Did you mean 'MET_pt'"):
        ha.compare("new.root:Events/met_pt", "old.root:Events/MET_pt")


def test_trees_beside_histograms_need_the_flag(trees, capsys):
    for path in ("new.root", "old.root"):
        with uproot.update(path) as file:
            file["cutflow"] = np.array([9.0, 5.0]), np.arange(3.0)
    assert main(["new.root", "old.root"]) == 0
    assert "--trees compares the trees" in " ".join(capsys.readouterr().out.split())
    assert main(["new.root", "old.root", "--trees"]) == 1


def test_flags_and_rules(trees, tmp_path):
    words = ["new.root:Events", "old.root:Events", "--weight", "w", "--bins", "MET_pt=2:0:1e4"]
    assert main([*words, "--json", "report.json", "--html", "report.html"]) == 0
    assert json.loads((tmp_path / "report.json").read_text())["passed"]
    rules = {"rule": [{"match": "MET*", "bins": [0, 50, 100], "weight": False}]}
    report = ha.compare_all(*words[:2], weight="w", bins=7, config=rules)
    assert first(report["MET_pt"]).axes[0].edges.tolist() == [0, 50, 100]
    assert (first(report["MET_pt"]).sumw.sum(), first(report["nJet"]).sumw.sum()) == (2400, 4800)
    assert first(report["Jet_pt"]).axes[0].size == 7
    assert report["event"].status == "skipped"


def test_a_report_does_not_read_its_events_again(trees, tmp_path):
    report = ha.compare_all("new.root", "old.root")
    for path in tmp_path.glob("*.root"):
        path.unlink()
    restored = pickle.loads(pickle.dumps(report))
    assert restored["Events/Jet_pt"].comparison.contents.histograms[0].covariance is not None


def test_workers_give_the_same_results(tmp_path):
    rng = np.random.default_rng(1)
    for i in range(10):
        write_tree(tmp_path / f"{i % 2}-{i}.root", jets(i, 200) | {"w": rng.random(200)})
    sides = f"{tmp_path}/0-*.root", f"{tmp_path}/1-*.root"
    with ThreadPoolExecutor(3) as pool:
        shared = ha.compare_all(*sides, weight="w", executor=pool)
    alone = ha.compare_all(*sides, weight="w")
    assert [e.to_dict() for e in shared.values()] == [e.to_dict() for e in alone.values()]


def test_weight_and_cut():
    columns = jets(1, 500)
    columns["good"] = good = columns["MET_pt"] > 40
    weights = 1 + columns["MET_pt"] / 100
    by_event = np.array([np.histogram(x, [20, 40, 1e9])[0] for x in columns["Jet_pt"].tolist()])
    x = (by_event * weights[:, None])[good]
    for cut in ("good", lambda chunk: chunk.MET_pt > 40):
        events = ha.Events(columns, weight=lambda c: 1 + c["MET_pt"] / 100, cut=cut)
        histogram = first(ha.compare_all(events, events, bins=[20, 40, 1e9])["Jet_pt"])
        assert histogram.sumw[1:3] == pytest.approx(x.sum(axis=0))
        assert histogram.covariance[1:3, 1:3] == pytest.approx(x.T @ x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cut": "MET_pt > 40"}, "never evaluated"),
        ({"cut": "MET_pt"}, "must be true or false"),
        ({"weight": "Jet_pt"}, "has a list for each event"),
        ({"weight": lambda chunk: chunk["Jet_pt"]}, "one number for each event"),
        ({"weight": lambda chunk: chunk["MET_pt"] * np.nan}, "NaN"),
        ({"weight": lambda chunk: chunk["met_pt"]}, "Did you mean 'MET_pt'"),
        ({"bins": {"met": 3}}, "lacks"),
        ({"bins": [3, 1]}, "edges that rise"),
        ({"key": "run"}, "The key is repeated"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare(ha.Events(jets(1, 50), **options)["MET_pt"], ha.Events(jets(2, 50))["MET_pt"])


def test_nan_and_infinity_are_compared():
    new, old = (np.random.default_rng(seed).normal(size=2000) for seed in (1, 2))
    new[:60] = np.nan
    assert failures(ha.compare_all(ha.Events({"x": new}), ha.Events({"x": old}))) == {
        "x",
        "x/non-finite",
    }
    old[:60] = np.inf
    assert failures(ha.compare_all(ha.Events({"x": new}), ha.Events({"x": old}))) == {
        "x/non-finite"
    }


def test_one_sided_columns_and_lists_of_other_lengths():
    new, old = jets(3), jets(4)
    new["extra"] = new["MET_pt"]
    for columns in (new, old):
        columns["Jet_hard"] = columns["Jet_pt"][columns["Jet_pt"] > 50]
    report = ha.compare_all(ha.Events(new), ha.Events(old))
    assert failures(report) == {"extra"}
    assert report["extra"].status == "missing"
    assert [name for name in sorted(report) if name.startswith("n")] == ["nJet", "nJet_hard"]


def test_a_key_finds_a_small_change_and_only_there():
    old = jets(1)
    new = taken(old | {"Jet_pt": 1.01 * old["Jet_pt"]}, np.random.default_rng(1).permutation(2400))
    unmatched = ha.compare_all(ha.Events(new), ha.Events(old))
    assert unmatched.passed
    assert "look like the same events" in " ".join(unmatched.notes)
    report = ha.compare_all(ha.Events(new, key=KEY), ha.Events(old))
    assert failures(report) == {"Jet_pt"}
    assert report["Jet_pt"].changes == (2400, np.count_nonzero(ak.num(old["Jet_pt"])), 0, 0)
    assert (report["Jet_eta"].status, report["Jet_eta"].changes.changed) == ("identical", 0)
    assert "same events" not in " ".join(ha.compare_all(ha.Events(jets(2)), ha.Events(old)).notes)


def test_lost_and_new_events():
    columns = jets(1)
    new, old = taken(columns, slice(100, None)), taken(columns, slice(-30))
    report = ha.compare_all(ha.Events(new), ha.Events(old), key=KEY)
    assert report.passed
    assert "Of 2,270 matched events, 0 changed; 100 lost, 30 new." in report["Jet_pt"].reason
    biased = taken(columns, columns["MET_pt"] < 150)
    assert failures(ha.compare_all(ha.Events(biased), ha.Events(columns), key=KEY)) == {"MET_pt"}


def test_a_rule_of_identity_sees_changes_within_bins():
    old = jets(1)
    new = old | {"MET_pt": old["MET_pt"] * (1 + 1e-12)}
    rules = {"rule": [{"match": "*", "identical": True, "key": KEY}]}
    assert failures(ha.compare_all(ha.Events(new), ha.Events(old), config=rules)) == {"MET_pt"}


def test_an_analysis():
    processes = {name: ha.Events(jets(i), weight=lambda _: 0.5) for i, name in enumerate("ab")}
    lumi = ha.Systematic.norm("lumi", 0.1)
    analysis = ha.Analysis(ha.Events(jets(5, 2700)), processes, systematics=[lumi])
    report = analysis.compare(alpha=0.001)
    assert report.passed
    assert report["Jet_pt"].comparison.pulls["lumi"] == pytest.approx(1.2, abs=0.3)
    assert ha.Analysis(ha.Events(jets(5, 2700)), processes).compare()["Jet_pt"].failed
    with pytest.raises(ha.InputError, match="an event has several entries"):
        analysis.fit(only="Jet_pt")


def test_a_column_against_a_histogram():
    new, edges = jets(1), np.linspace(0, 200, 11)
    old = np.histogram(jets(2)["MET_pt"], edges)
    by_hand = ha.compare(np.histogram(new["MET_pt"], edges), old)
    assert ha.compare(ha.Events(new)["MET_pt"], old).pvalue == by_hand.pvalue
    with pytest.raises(ha.InputError, match="came from one event"):
        ha.compare(ha.Events(new)["Jet_pt"], old)


def test_halves_of_a_file_like_a_nanoaod():
    columns = samples.nano(np.random.default_rng(1), 300)
    halves = (ha.Events(taken(columns, part)) for part in (slice(150), slice(150, None)))
    report = ha.compare_all(*halves)
    assert report.passed
    assert {n for n, e in report.items() if e.status == "skipped"} == {*KEY, "luminosityBlock"}


@pytest.mark.parametrize(("filled", "status"), [(2, "agrees"), (60, "differs")])
def test_an_empty_collection_differs_only_beyond_chance(filled, status):
    new, old = ({"Tau_pt": [[[30.0]]] * n + [[[]]] * (200 - n)} for n in (0, filled))
    report = ha.compare_all(ha.Events(new), ha.Events(old), only="Tau_pt", bins=(5, 20, 70))
    assert report["Tau_pt"].status == status


def test_a_baseline_refuses_events():
    runs = [ha.Events({"x": np.arange(9.0) + run}) for run in range(12)]
    with pytest.raises(ha.InputError, match="made of histograms"):
        ha.compare_all(runs[0], ha.Baseline(runs))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bins": (10, -9, -8)}, "all values lie outside bins"),
        ({"cut": "no"}, "no value passes cut"),
    ],
)
def test_columns_of_which_nothing_is_seen_do_not_pass(options, cause):
    x, no = np.linspace(0, 1, 300), np.zeros(300, bool)
    new, old = ha.Events({"x": x + 5, "no": no}), ha.Events({"x": x, "no": no})
    report = ha.compare_all(new, old, only="x", **options)
    assert report["x"].status == "skipped"
    assert report.exit_code == 2
    assert f"Not compared, as {cause}: x." in repr(report)


def test_matched_events_are_not_counted_where_some_are_blinded():
    x = np.random.default_rng(1).uniform(0, 10, 2000)

    def outputs(signal):
        values = np.append(x + 0.01, np.full(signal, 4.5))
        new, old = (
            ha.Events({"event": np.arange(len(side)), "x": side}, key="event", bins=(10, 0, 10))
            for side in (values, x)
        )
        report = ha.compare_all(new, old, blind=(4, 5))
        result = ha.compare(new["x"], old["x"], blind=(4, 5), method="calibrated")
        return report["x"].to_dict(), result.to_dict()

    assert outputs(100) == outputs(300)
