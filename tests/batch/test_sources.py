import io
import os
import shutil
from pathlib import Path

import hist
import numpy as np
import pytest
import uproot

import histagree as ha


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
