import json
from pathlib import Path

import pytest

import histagree as ha
from histagree.batch.report import Entry

SAMPLE = Path(__file__).parents[1] / "samples" / "report-1.json"


def sample():
    """One entry of each status. The paper's test is used, since its numbers can never change."""
    pairs = {
        "broken": ([1, float("nan")], [1, 2]),
        "differs": ([1000, 1000, 1000], [6000, 100, 100]),
        "agrees": ([10, 0, 30, 40], [20, 0, 25, 35]),
        "same": ([5, 6], [5, 6]),
        "remark": ("text", "text"),
    }
    new, old = ({name: pair[i] for name, pair in pairs.items()} for i in (0, 1))
    return ha.compare_all(new | {"µ/added": [1]}, old, method="asymptotic")


def assert_holds(now, before):
    """Keys may be added and sentences reworded, but all else must stay."""
    if isinstance(before, dict):
        for key in before.keys() - {"version", "verdict", "remarks", "reason", "message", "holds"}:
            assert_holds(now[key], before[key])
        assert before.keys() <= now.keys()
    elif isinstance(before, list):
        for pair in zip(now, before, strict=True):
            assert_holds(*pair)
    else:
        assert now == (pytest.approx(before) if isinstance(before, float) else before)


def test_the_stored_sample_is_reproduced_and_read():
    before = json.loads(SAMPLE.read_text(encoding="utf-8"))
    assert_holds(sample().to_dict(), before)
    result = ha.Comparison.from_dict(before["entries"][1]["comparison"])
    assert result.statistic == pytest.approx(4472.17, abs=0.01)


@pytest.mark.parametrize("report", [sample, lambda: ha.compare_all({}, {})])
def test_the_file_is_strict_json(tmp_path, report):
    report().to_json(tmp_path / "report.json")
    text = (tmp_path / "report.json").read_text(encoding="ascii")
    assert json.loads(text, parse_constant=pytest.fail) == report().to_dict()


def test_a_failure_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "report.json"
    path.write_bytes(b"old")
    monkeypatch.setattr(Entry, "to_dict", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sample().to_json(path)
    assert [(file, file.read_bytes()) for file in tmp_path.iterdir()] == [(path, b"old")]
