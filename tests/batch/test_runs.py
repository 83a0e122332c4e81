"""One reference for many: a collection, an axis, runs, and each against the rest."""

import pickle

import hist
import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree.cli import main
from histagree.io import files
from histagree.io.root.file import RootFile


def statuses(report):
    return {name: entry.status for name, entry in report.items()}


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


def test_each_finds_the_run_that_the_whole_test_dilutes(counts):
    runs = {f"run {i}": counts(0.16 * (i == 41), bins=20)[0] for i in range(60)}
    result = ha.compare_samples(runs, method="calibrated")
    rest = sum(values for name, values in runs.items() if name != "run 41")
    table = stats.chi2_contingency([runs["run 41"], rest])
    first, *others = result.each.values()
    assert result.pvalue > 0.01
    assert (first.name, first.status) == ("run 41", "differs")
    assert first.comparison.statistic == pytest.approx(table.statistic)
    assert first.adjusted_pvalue == pytest.approx(60 * first.pvalue)
    assert {entry.status for entry in others} == {"agrees"}
    assert "Odd ones   run 41 (adjusted" in repr(result)
    assert max(map(len, repr(result).splitlines())) <= 100
    assert pickle.loads(pickle.dumps(result)).each.to_dict() == result.each.to_dict()


def test_each_keeps_the_range_and_the_scale():
    runs = [[500, 100, 100], [100, 104, 93], [100, 99, 108], [100, 150, 150]]
    assert ha.compare_samples(runs, range=(1, 3)).each.passed
    worst = next(iter(ha.compare_samples(runs, range=(1, 3), scale=1).each.values()))
    assert (worst.name, worst.status) == ("#3", "differs")
    assert worst.comparison.scale == pytest.approx(1 / 3)


def test_each_weighs_values_by_their_errors():
    values = [ha.Binned.means([value], [error]) for value, error in ((1, 0.1), (2, 0.2), (5, 0.2))]
    # The others' mean is 1.2, with the variance 1/125.
    statistic = ha.compare_samples(values).each["#2"].comparison.statistic
    assert statistic == pytest.approx(3.8**2 / (0.04 + 1 / 125))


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


def test_each_does_not_depend_on_how_the_runs_were_normalised(counts):
    runs = [counts(events=events)[0] for events in (100, 100_000, 100_000, 5000)]
    normalised = [ha.Binned(run / run.sum(), run / run.sum() ** 2) for run in runs]
    found = [ha.compare_samples(one, method="calibrated").each for one in (runs, normalised)]
    for name in found[0]:
        assert found[0][name].pvalue == pytest.approx(found[1][name].pvalue)


def test_each_takes_the_contents_as_the_test_did():
    runs = [[100.5, 200.2, 300.1 + i] for i in range(8)] + [[300.5, 200, 100]]
    assert next(iter(ha.compare_samples(runs, weighting="U" * 9).each.values())).name == "#8"


def test_all_of_several_histograms_are_blinded():
    secret = 123456789.0
    runs = [[100, 5, 90], [95, secret, 99], [104, 7, 101]]
    result = ha.compare_samples(runs, blind=(1, 2))
    assert np.float64(secret).tobytes() not in pickle.dumps([result, result.each])


def test_each_works_on_a_result_from_a_batch():
    first, second = [50, 200, 50], [100, 100, 100]
    result = ha.compare_all({"pt": first}, {"pt": second}, flow=False)["pt"].comparison
    assert result.each.rows() == ha.compare(first, second).each.rows()
    assert result.each.counts["differs"] == 2
