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
    with pytest.raises(ha.InputError, match="learns from histograms"):
        ha.compare_all(runs[0], ha.Baseline(runs))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bins": (10, -9, -8)}, "all values lie outside bins"),
        ({"bins": (1, 0, 10)}, "one bin has no shape, and only scale=1 tests its total"),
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


def test_only_data_may_lack_the_weights():
    data, simulation = jets(1, 200), jets(2, 200) | {"genWeight": np.full(200, 2.0)}

    def compared(new, reference):
        sides = ha.Events(new), ha.Events(reference)
        return ha.compare_all(*sides, weight="genWeight", only=["MET_pt", "trigger"])

    report = compared(data | {"trigger": np.ones(200)}, simulation)
    assert (report["MET_pt"].status, report["trigger"].status) == ("agrees", "missing")
    assert "Taken as data" in " ".join(report.notes)
    simulation["trigger"] = np.ones(200)
    assert "is no column" in compared(simulation, data)["MET_pt"].reason
    renamed = compared(data | {"gen_weight": np.ones(200)}, simulation)["MET_pt"]
    assert renamed.failed
    assert "Did you mean 'gen_weight'" in renamed.reason


@pytest.mark.parametrize("key", [None, KEY])
def test_a_cut_that_leaves_nothing_does_not_pass(key):
    sides = ha.Events(jets(1, 50)), ha.Events(jets(2, 50))
    report = ha.compare_all(*sides, cut=lambda chunk: chunk.MET_pt < 0, only="Jet_pt", key=key)
    assert not report.passed
    assert "no value passes cut" in " ".join(report.notes)


def test_identifiers_are_missed_and_matched():
    old = {"event": np.arange(400), "lumi": np.arange(400) // 100, "x": np.arange(400) % 7}
    assert failures(ha.compare_all(ha.Events({"x": old["x"]}), ha.Events(old))) == {"event", "lumi"}
    new = old | {"lumi": old["lumi"] + 1}
    assert failures(ha.compare_all(ha.Events(new), ha.Events(old), key="event")) == {"lumi"}


def test_a_report_that_passes_tells_of_changed_and_lost_events():
    old = jets(1, 300)
    new = taken(old | {"MET_pt": old["MET_pt"] * (1 + 1e-12)}, slice(3, None))
    report = ha.compare_all(ha.Events(new), ha.Events(old), key=KEY)
    assert report.passed
    assert "Matched events have changed in MET_pt." in report.notes
    assert "The key leaves events unmatched: 3 lost, 0 new." in report.notes


def test_large_keys_that_only_some_files_store_as_unsigned():
    old = {"event": 2**60 + np.arange(50), "x": np.arange(50.0)}
    head = {"event": old["event"][:9].astype(np.uint64), "x": old["x"][:9]}
    new = ha.Events([head, taken(old, slice(9, None))])
    assert ha.compare_all(new, ha.Events(old), key="event")["x"].changes == (50, 0, 0, 0)


def test_lists_within_lists_and_of_fixed_length_are_counted():
    def events(seed, tracks, width):
        rng = np.random.default_rng(seed)
        outer = rng.poisson(3, 300)
        inner = rng.poisson(tracks, outer.sum())
        nested = ak.unflatten(ak.unflatten(rng.random(inner.sum()), inner), outer)
        fixed = rng.random((300, width)).astype(">f4")
        return ha.Events({"Jet_d0": nested, "Jet_z0": nested, "position": fixed})

    assert ha.compare_all(events(1, 2, 3), events(2, 2, 3)).passed
    report = ha.compare_all(events(1, 2, 3), events(2, 4, 4))
    assert failures(report) == {"Jet_d0/entries", "position/entries"}


def test_a_tree_agrees_with_its_copy_in_another_format(tmp_path):
    rng = np.random.default_rng(1)
    pt, position = ak.unflatten(rng.random(300), [1, 2] * 100), rng.random((200, 3))
    types = {"jet_pt": "var * float64", "position": "3 * float64"}
    with uproot.recreate(tmp_path / "old.root") as file:
        tree = file.mktree("Events", types, counter_name=lambda _: "njets")
        tree.extend({"jet_pt": pt, "position": position})
    copy = {"njets": ak.num(pt), "jet_pt": pt, "position": position.tolist()}
    report = ha.compare_all(ha.Events(copy), ha.Events(tmp_path / "old.root"))
    assert {entry.status for entry in report.values()} == {"identical"}
    assert {"njet", "nposition"} < set(report)
    with uproot.recreate(tmp_path / "counted.root") as file:
        file.mktree("Events", {"jet_pt": types["jet_pt"]}).extend({"jet_pt": pt})
    copy = uproot.open(tmp_path / "counted.root")["Events"].arrays()
    assert ha.compare_all(ha.Events(copy), ha.Events(tmp_path / "counted.root")).passed


@pytest.mark.parametrize("odd", [np.nan, -999])
def test_one_column_is_compared_with_its_sentinels(odd):
    new, old = (np.random.default_rng(seed).normal(size=4000) for seed in (1, 2))
    new[:200] = odd
    columns = ha.Events({"x": new})["x"], ha.Events({"x": old})["x"]
    assert ha.compare(*columns, method="calibrated").pvalue < 1e-9
    assert ha.compare(*columns, method="calibrated", range=(-2, 2)).pvalue > 0.01


def test_the_test_of_jagged_columns_is_not_called_published():
    result = ha.compare(ha.Events(jets(1, 300))["Jet_pt"], ha.Events(jets(2, 300))["Jet_pt"])
    assert "as published" not in str(result)


def test_one_given_bin_counts_the_events_under_a_scale():
    new, old = ha.Events({"x": np.ones(300)}), ha.Events({"x": np.ones(600)})
    assert ha.compare_all(new, old, bins=(1, 0, 10), scale=1)["x"].status == "differs"
    assert ha.compare_all(new, new)["x"].status == "identical"


@pytest.mark.parametrize("argument", ["cut", "weight"])
def test_a_wrong_cut_or_weight_is_told_once(argument):
    events = ha.Events({"x": np.arange(9.0), "y": np.arange(9.0)})
    text = repr(ha.compare_all(events, events, **{argument: "q"}))
    assert f"x, y: {argument}='q' is no column" in text
    assert text.count("is no column") == 1


@pytest.mark.parametrize("size", [40, 50])
def test_bare_values_of_events_are_pointed_to_events(size):
    rng = np.random.default_rng(0)
    with pytest.raises(ha.InputError, match=r"a column of ha\.Events"):
        ha.compare(rng.random(50), rng.random(size))
