import pytest

import histagree as ha


@pytest.fixture
def run(save, counts):
    def write(folder, number, mean=0.0):
        return save(f"{folder}/{number}.root", {f"DQMData/Run {number}/Tracking/pt": counts(mean)})

    return write


def test_runs_are_paired_whatever_their_numbers(run, tmp_path):
    for number, mean in ((1, 0), (101, 0), (102, 0.5)):
        run("runs", number, mean)
    report = ha.compare_all(tmp_path / "runs", run("golden", 1), runs=True)
    assert {name: entry.status for name, entry in report.items()} == {
        "1.root:DQMData/Run */Tracking/pt": "agrees",
        "101.root:DQMData/Run */Tracking/pt": "agrees",
        "102.root:DQMData/Run */Tracking/pt": "differs",
    }
    assert "named after a run" in repr(report)


def test_two_files_keep_their_names_if_the_numbers_are_the_same(run):
    assert list(ha.compare_all(run("a", 7), run("b", 7))) == ["DQMData/Run 7/Tracking/pt"]
    report = ha.compare_all(run("a", 7), run("b", 8))
    assert report.passed
    assert ha.annotation(report.annotate(report.new)["DQMData/Run 7/Tracking/pt"]) is not None


def test_the_runs_of_one_file_are_kept_apart(save, counts, run):
    both = save("both.root", {f"DQMData/Run {n}/Tracking/pt": counts() for n in (1, 2)})
    assert ha.compare_all(both, run("b", 1)).counts["missing"] == 1
