"""Every source gives the histograms that NumPy makes of the same values."""

import awkward as ak
import numpy as np
import pandas as pd
import pytest
import uproot

import histagree as ha

EDGES = [0, 10, 20, 50, 100]


@pytest.fixture(scope="module")
def columns():
    rng = np.random.default_rng(1)
    counts = rng.poisson(3, 600)
    return {
        "met": rng.exponential(30, 600),
        "flag": rng.random(600) < 0.3,
        "Jet_pt": ak.unflatten(rng.exponential(30, counts.sum()), counts),
        "Jet_eta": ak.unflatten(rng.normal(0, 1, counts.sum()), counts),
    }


def write_tree(path, columns, name="Events"):
    with uproot.recreate(path) as file:
        file.mktree(name, {key: ak.Array(x).type.content for key, x in columns.items()})
        file[name].extend(columns)
    return f"{path}:{name}"


def write_ntuple(path, columns):
    with uproot.recreate(path) as file:
        file.mkrntuple("Events", ak.Array(columns).layout.form).extend(ak.Array(columns))
    return str(path)


def check(source, columns, pt="Jet_pt"):
    events = ha.Events(source, bins={"met": EDGES, pt: EDGES})
    assert set(events) == {"met", "flag", "nJet", pt, pt.replace("pt", "eta")}
    report = ha.compare_all(events, events)
    filled = {name: entry.contents["both"].histograms[0] for name, entry in report.items()}
    assert filled["met"].sumw[1:-1].tolist() == np.histogram(columns["met"], EDGES)[0].tolist()
    assert filled["flag"].sumw[1:-1].tolist() == np.bincount(columns["flag"]).tolist()
    multiplicities = np.bincount(ak.to_numpy(ak.num(columns["Jet_pt"])))
    assert filled["nJet"].sumw[1:-1].tolist() == multiplicities.tolist()
    by_event = np.array([np.histogram(jets, EDGES)[0] for jets in columns["Jet_pt"].tolist()])
    assert filled[pt].sumw[1:-1].tolist() == by_event.sum(axis=0).tolist()
    assert filled[pt].covariance[1:-1, 1:-1].tolist() == (by_event.T @ by_event).tolist()


def nested(columns):
    jets = ak.zip({"pt": columns["Jet_pt"], "eta": columns["Jet_eta"]})
    return ak.Array({"met": columns["met"], "flag": columns["flag"], "Jet": jets})


def test_in_memory(columns):
    check(columns, columns)
    check(nested(columns), columns, "Jet.pt")
    check(pd.DataFrame({name: x.tolist() for name, x in columns.items()}), columns)


def test_a_tree(columns, tmp_path):
    check(write_tree(tmp_path / "a.root", columns), columns)
    check(tmp_path / "a.root", columns)
    with uproot.open(tmp_path / "a.root") as file:
        check(file["Events"], columns)


def test_an_rntuple(columns, tmp_path):
    check(write_ntuple(tmp_path / "a.root", columns), columns)
    jets = nested(columns)
    check(write_ntuple(tmp_path / "b.root", {f: jets[f] for f in jets.fields}), columns, "Jet.pt")


def test_parquet(columns, tmp_path, pyarrow):
    ak.to_parquet(nested(columns), tmp_path / "a.parquet", row_group_size=250)
    check(tmp_path / "a.parquet", columns, "Jet.pt")
    pd.DataFrame({"met": columns["met"]}, np.arange(600) ** 2).to_parquet(tmp_path / "b.parquet")
    assert ha.Events(tmp_path / "b.parquet").keys() == ["met"]
    tree = write_tree(tmp_path / "b.root", {"met": columns["met"]})
    assert ha.compare_all(tmp_path / "b.root", tmp_path / "b.parquet")["met"].is_copy
    assert ha.compare_all(f"{tree}/met", f"{tmp_path}/a.parquet:met")["met"].is_copy


def test_several_files_and_a_pattern(columns, tmp_path):
    parts = [{name: x[i : i + 120] for name, x in columns.items()} for i in range(0, 600, 120)]
    addresses = [write_tree(tmp_path / f"{i}.root", part) for i, part in enumerate(parts)]
    check(addresses, columns)
    check(f"{tmp_path}/*.root:Events", columns)
    assert ha.compare_all(f"{tmp_path}/*.root:Events", addresses)["Jet_pt"].is_copy
    with pytest.raises(ha.InputError, match="has a file twice"):
        ha.Events(addresses * 2)
    with pytest.raises(ha.InputError, match="matches no file"):
        ha.Events(f"{tmp_path}/x*.root")


def test_a_column_that_one_file_lacks_is_not_tested_in_part(columns, tmp_path):
    whole = write_tree(tmp_path / "a.root", columns)
    short = write_tree(tmp_path / "b.root", {"met": columns["met"]})
    entry = ha.compare_all(ha.Events([whole, short]), whole)["flag"]
    assert entry.status == "error"
    assert "b.root lacks this column" in entry.reason


def test_a_truncated_tree_is_an_error(columns, tmp_path):
    address, path = write_tree(tmp_path / "a.root", columns), tmp_path / "a.root"
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ha.InputError, match="truncated"):
        ha.compare_all(address, ha.Events(columns))


def test_truncated_parquet_is_an_error(columns, tmp_path, pyarrow):
    path = tmp_path / "a.parquet"
    ak.to_parquet(nested(columns), path)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ha.InputError, match="truncated"):
        ha.Events(path)


def test_a_damaged_basket_fails_its_column_unless_that_is_not_read(tmp_path):
    paths = [tmp_path / f"{i}.root" for i in range(5)]
    for path in paths:
        write_tree(path, {"x": np.arange(500.0), "y": np.arange(500.0)})
    with uproot.open(paths[1]) as file:
        start = int(file["Events/y"].member("fBasketSeek")[0]) + 100
    data = paths[1].read_bytes()
    paths[1].write_bytes(data[:start] + bytes(50) + data[start + 50 :])
    report = ha.compare_all(ha.Events(paths), ha.Events(paths[0]))
    assert (report["x"].status, report["y"].status) == ("agrees", "error")
    assert ha.compare_all(ha.Events(paths), ha.Events(paths[0]), exclude="y").passed


def test_missing_values_lists_of_lists_and_fixed_sizes():
    events = ha.Events(
        {
            "optional": pd.array([1, None, 2], "Int64"),
            "deep": ak.Array([[[1, 2], [2]], None, [[None]]]),
            "vertex": np.arange(9).reshape(3, 3),
            "name": ["a", "b", "c"],
        }
    )
    report = ha.compare_all(events, events)
    sumw = {
        n: e.contents["both"].histograms[0].sumw.tolist() for n, e in report.items() if e.is_copy
    }
    assert sumw == {
        "optional": [0, 1, 1, 1],
        "optional/non-finite": [2, 0, 0, 1],
        "ndeep": [0, 1, 1, 1, 0],
        "deep": [0, 1, 2, 1],
        "deep/non-finite": [3, 0, 0, 1],
        "deep/entries": [0, 1, 1, 0, 1, 0],
        "vertex": [0, *[1] * 9, 0],
    }
    assert "can't be binned: name" in str(report)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": [1, 2], "b": [1]}, "'a' has 2 events, but 'b' has 1"),
        ({"a": 1}, "is no array"),
        (np.arange(3), "no columns"),
        (3, "holds no events"),
        ([], "is empty"),
    ],
)
def test_what_is_no_table(source, message):
    with pytest.raises(ha.InputError, match=message):
        ha.Events(source)
