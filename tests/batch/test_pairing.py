"""What can be a side: files, folders, dicts, sums, runs, and one reference for many."""

import io
import os
import shutil
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.cli import main
from histagree.io import files
from histagree.io.root.file import RootFile


def statuses(report):
    return {name: entry.status for name, entry in report.items()}


def test_directories_are_paired_by_the_names_within(save, counts):
    file = save("f.root", {"a/x": counts(), "a/in/y": counts(), "b/x": counts(1), "ab/z": counts()})
    assert statuses(ha.compare_all(f"{file}:a", f"{file}:/b/")) == {
        "x": "differs",
        "in/y": "missing",
    }


def test_a_file_against_a_sum_of_files(save, counts):
    top, w = counts(-1), counts(1)
    data = save("data.root", {"h": (top[0] + w[0], top[1]), "rare": top})
    parts = [save("top.root", {"h": top, "rare": top}), save("w.root", {"h": w})]
    report = ha.compare_all(data, parts)
    assert statuses(report) == {"h": "identical", "rare": "missing"}
    assert report["rare"].reason == f"Not in {parts[1]}."
    assert ha.compare_all(parts, data)["h"].status == "identical"


def test_components_are_called_after_their_files(save, counts):
    data = save("data.root", {"h": counts(events=4000)})
    parts = [save(f"{name}.root", {"h": counts()}) for name in ("top", "w")]
    report = ha.compare_all(data, parts, systematics=[ha.Systematic.norm("x", 0.1, of="top")])
    assert report["h"].comparison.sides[1].name == "top + w"


def test_patterns_are_paired_by_what_the_star_matched(save, counts):
    objects = {"ee/data_pt": counts(), "ee/mc_pt": counts(), "mm/data_pt": counts(1)}
    file = save("f.root", objects | {"mm/mc_pt": counts(), "mm/data_eta": counts()})
    assert statuses(ha.compare_all(f"{file}:*/data_*", f"{file}:*/mc_*")) == {
        "ee/pt": "agrees",
        "mm/pt": "differs",
        "mm/eta": "missing",
    }
    with pytest.raises(ha.InputError, match=r"matches nothing. Did you mean '\*/mc_pt'"):
        ha.compare_all(f"{file}:*/data_pt", f"{file}:*/mcpt")


def test_a_pattern_may_match_directories(save, counts):
    file = save("f.root", {"ee/data/pt": counts(), "ee/mc/pt": counts()})
    assert list(ha.compare_all(f"{file}:*/data", f"{file}:*/mc")) == ["ee/pt"]


def test_wrong_addresses(save, counts, tmp_path):
    file = save("f.root", {"muons/pt": counts()})
    for reference, message in [
        (f"{file}:muon", "Did you mean the directory 'muons'"),
        (f"{file}:muons/pT", "Did you mean 'muons/pt'"),
        (tmp_path / "absent.root", "absent.root doesn't exist"),
    ]:
        with pytest.raises(ha.InputError, match=message):
            ha.compare_all(file, reference)
    with pytest.raises(ha.InputError, match=r"is one histogram, but .* is a collection"):
        ha.compare_all(f"{file}:muons/pt", file)


def test_folders_are_paired_by_relative_path(save, counts, tmp_path):
    for side in ("new", "old"):
        for name in ("a.root", "sub/a.root", "cut.root"):
            save(f"{side}/{name}", {"d/h": counts(mean=(side, name) == ("new", "a.root"))})
    save("new/extra.root", {"h": counts()})
    (tmp_path / "new/cut.root").write_bytes(b"root")
    (tmp_path / "new/log.txt").write_bytes(b"done")
    folders = tmp_path / "new", tmp_path / "old"
    assert statuses(ha.compare_all(*folders)) == {
        "a.root:d/h": "differs",
        "sub/a.root:d/h": "agrees",
        "extra.root:h": "missing",
        "cut.root": "error",
        "cut.root:d/h": "error",
    }
    assert ha.compare_all(*folders, exclude=["a.root", "extra.root", "cut.root"]).passed


def test_a_folder_with_more_files_than_stay_open(save, counts, tmp_path):
    first = save("many/0.root", {"h": counts()})
    for index in range(1, 80):
        shutil.copy(first, tmp_path / f"many/{index}.root")
    assert ha.compare_all(tmp_path / "many", tmp_path / "many").counts["identical"] == 80


@pytest.mark.skipif(os.name == "nt", reason="links need privileges")
def test_a_link_back_to_its_folder_is_not_followed(save, counts, tmp_path):
    save("in/a.root", {"h": counts()})
    (tmp_path / "in/loop").symlink_to(tmp_path / "in")
    assert list(ha.compare_all(tmp_path / "in", tmp_path / "in")) == ["a.root:h"]


def test_a_folder_without_root_files(tmp_path):
    with pytest.raises(ha.InputError, match="holds no file"):
        ha.compare_all(tmp_path, tmp_path)


def test_nested_dicts_with_other_things_in_them(save, counts):
    h = hist.Hist.new.Reg(3, 0, 3).Weight().fill([0.5, 1.5, 1.5])
    address = save("f.root", {"h": counts()}) + ":h"
    others = {"cutflow": {"all": 10, "sumw": np.float64(3)}, "files": ["a.root"], "tag": None}
    output = {"ttbar": {"pt": h, (2018, "mu"): [h, h], "stored": address, **others}}
    found = statuses(ha.compare_all(output, output))
    assert [name for name in found if found[name] == "identical"] == [
        "ttbar/pt",
        "ttbar/2018/mu",
        "ttbar/stored",
    ]
    assert list(found.values()).count("skipped") == 4


def test_names_that_collide_are_refused():
    both = {"a": {"b": [1, 2]}, "a/b": [3, 4]}
    with pytest.raises(ha.InputError, match="Two objects of new would be called 'a/b'"):
        ha.compare_all(both, both)


def test_a_histogram_that_became_something_else_is_missing():
    entry = ha.compare_all({"h": [1, 2]}, {"h": "gone"})["h"]
    assert (entry.status, entry.reason) == (
        "missing",
        "Not in reference, where it is no histogram.",
    )


def test_open_uproot_files_on_disk_or_in_memory(releases):
    efficiencies = ["*/efficiency_*", "*/fake_rate_*", "*/trigger_*"]  # Older uproots read none.
    expected = statuses(ha.compare_all(*releases, exclude=efficiencies))
    for source in (releases[0], io.BytesIO(Path(releases[0]).read_bytes())):
        with uproot.open(source) as file:
            found = statuses(ha.compare_all(file, releases[1], exclude=efficiencies))
            assert found == expected
            inner = ha.compare_all(file["tracks"], f"{releases[1]}:tracks")
            assert inner["d0"].status == "differs"


def test_open_pyroot_files(ROOT, releases):
    with ROOT.TFile.Open(releases[0]) as file:
        assert ha.compare_all(file, releases[1])["tracks/d0"].status == "differs"
        loose = {"tracks/d0": file.Get("tracks/d0"), "remark": ROOT.TNamed("a", "b")}
        found = statuses(ha.compare_all(loose, releases[1], only=list(loose)))
        assert (found["tracks/d0"], found["remark"]) == ("differs", "skipped")


def test_unsupported_kinds_are_errors_until_they_are_excluded(fixtures):
    file = fixtures / "kinds.root"
    report = ha.compare_all(file, file, only=["classes", "unsupported", "other"])
    assert [name for name, entry in report.items() if entry.failed] == ["unsupported/TH2Poly"]
    assert (report["unsupported/TH2Poly"].status, report["other/text"].status) == (
        "error",
        "skipped",
    )
    assert ha.compare_all(file, file, only=["classes", "unsupported"], exclude="unsupported").passed


@pytest.mark.parametrize("name", ["containers.root", "names.root"])
def test_containers_and_odd_names(fixtures, name):
    report = ha.compare_all(fixtures / name, fixtures / name)
    assert {entry.name for entry in report.values() if entry.failed} <= {"list/poly"}
    assert report.counts["identical"] > 5


def test_a_recovered_file_is_told_of(fixtures):
    report = ha.compare_all(fixtures / "unclosed.root", fixtures / "unclosed.root")
    (note,) = report.notes
    assert "unclosed.root was never closed" in note


def test_a_collection_against_one_histogram(counts):
    runs, golden = {"a": counts(), "b": counts(0.3), "remark": None}, counts(events=20_000)
    report = ha.compare_all(runs, golden)
    assert statuses(report) == {"b": "differs", "a": "agrees", "remark": "skipped"}
    alone = ha.compare(runs["a"], golden, method="calibrated")
    assert report["a"].comparison.pvalue == pytest.approx(alone.pvalue)


@pytest.mark.parametrize(("by", "name"), [("run", "run"), (0, "run"), (0, "")])
def test_an_axis_against_one_histogram(counts, by, name):
    runs = hist.Hist.new.IntCat([7, 8, 9], name=name).Reg(10, -3, 3).Double()
    runs[...] = np.array([counts(mean)[0] for mean in (0, 0.3, 0)])
    report = ha.compare_all(runs, counts(events=20_000), by=by)
    assert statuses(report) == {"8": "differs", "7": "agrees", "9": "agrees"}


def test_the_outer_keys_of_a_dict_as_runs(counts):
    golden = {"pt": counts(), "eta": counts()}
    runs = {1: {"pt": counts(), "eta": counts(1)}, 2: {"pt": counts()}}
    report = ha.compare_all(runs, golden, runs=True)
    assert statuses(report) == {
        "1/eta": "differs",
        "2/eta": "missing",
        "1/pt": "agrees",
        "2/pt": "agrees",
    }
    assert "Runs that fail (2 of 2)\n  1: eta\n  2: eta" in repr(report)


def test_a_rule_for_a_histogram_holds_in_every_run(counts):
    rules = {
        "rule": [
            {"match": "pt", "blind": [0, 3], "required": True},
            {"match": "b", "skip": "beam test"},
        ]
    }
    report = ha.compare_all(
        {r: {"pt": counts()} for r in "ab"}, {"pt": counts()}, runs=True, config=rules
    )
    assert np.isnan(report["a/pt"].comparison.residuals[5:]).all()
    assert report["b/pt"].status == "skipped"


def test_a_folder_of_runs_opens_each_file_and_reads_the_reference_once(
    save, counts, tmp_path, monkeypatch
):
    golden = save("golden.root", {"pt": counts(), "eta": counts()})
    for run in range(40):
        save(f"runs/{run}.root", {"pt": counts(run == 17), "eta": counts()})
    (tmp_path / "runs/cut.root").write_bytes(b"root")
    opened, read, open_file, read_one = [], [], files.open_file, RootFile.read
    monkeypatch.setattr(files, "open_file", lambda *file: opened.append(file) or open_file(*file))
    monkeypatch.setattr(RootFile, "read", lambda f, name: read.append(f.label) or read_one(f, name))
    report = ha.compare_all(tmp_path / "runs", golden, runs=True)
    assert [name for name, entry in report.items() if entry.failed] == ["cut.root", "17.root:pt"]
    assert (len(opened), len(set(opened)), read.count(golden)) == (42, 42, 2)
    assert len(repr(report).splitlines()) < 30
    assert (
        main([str(tmp_path / "runs"), golden, "--runs", "--exclude", "cut.root", "--exclude", "pt"])
        == 0
    )


def test_runs_need_something_that_has_them(releases):
    with pytest.raises(ha.InputError, match="needs a folder"):
        ha.compare_all(*releases, runs=True)
    assert ha.compare_all(list(releases), releases[1], runs=True)[f"{releases[0]}:tracks/d0"].failed


def test_by_reads_a_histogram_in_a_file_once(save, monkeypatch):
    rng, labels = np.random.default_rng(0), [f"channel {i}" for i in range(300)]
    paths = []
    for name in ("new.root", "old.root"):
        h = hist.Hist.new.StrCat(labels, name="channel").Reg(5, 0, 1).Double()
        h[...] = rng.poisson(50, (300, 5))
        paths.append(save(name, {"h": h}))
    read, real = [], RootFile.read
    monkeypatch.setattr(RootFile, "read", lambda file, name: read.append(name) or real(file, name))
    assert len(ha.compare_all(*paths, by=0)) == 300
    assert read == ["h", "h"]


def test_no_run_is_skipped_unasked(save, counts):
    golden = save("golden.root", {"pt": counts()})
    runs = {"a": save("a.root", {"pt": counts(1)}), "b": None, "c": {"pt": counts()}}
    found = statuses(ha.compare_all(runs, golden, runs=True))
    assert found == {"b": "error", "a/pt": "differs", "c/pt": "agrees"}
    assert list(ha.compare_all([runs["a"]], golden, runs=True)) == [runs["a"] + ":pt"]
    assert len(ha.compare_all([counts(), counts()], counts(), runs=True)) == 2


def test_a_folder_against_a_file_is_told_of_runs(save, counts, tmp_path):
    save("runs/1.root", {"pt": counts()})
    assert "runs=True" in repr(
        ha.compare_all(tmp_path / "runs", save("golden.root", {"pt": counts()}))
    )


def test_only_hides_no_run_that_could_not_be_looked_at(save, counts, tmp_path):
    golden = save("golden.root", {"pt": counts(), "eta": counts()})
    good = save("runs/1.root", {"pt": counts(), "eta": counts()})
    (tmp_path / "runs/2.root").write_bytes(b"")
    runs = tmp_path / "runs"
    assert ha.compare_all(runs, golden, runs=True, only="pt")["2.root"].status == "error"
    assert ha.compare_all(runs, runs, only="*:pt")["2.root"].status == "error"
    assert ha.compare_all(runs, golden, runs=True, only="1.root").passed
    assert ha.compare_all(runs, runs, only="1.root:*").passed
    lacking = ha.compare_all(
        {1: {"x": counts()}, 2: {"y": counts()}}, counts(), runs=True, only="x"
    )
    assert lacking["2"].status == "missing"
    assert main([good, golden, golden, "--runs"]) == 0


def test_a_run_against_a_folder_is_told_of_the_baseline(tmp_path):
    good, new = tmp_path / "good", tmp_path / "new.root"
    good.mkdir()
    rng = np.random.default_rng(0)
    for file in [new, *(good / f"{run}.root" for run in range(6))]:
        ha.write(file, {"x": rng.poisson([300, 500, 200])})
    assert "--baseline" in repr(ha.compare_all(new, good))
    assert "--baseline" not in repr(ha.compare_all(new, ha.Baseline(good)))
    assert "--baseline" not in repr(ha.compare_all(good, good))
