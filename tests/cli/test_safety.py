"""Nothing of the user's is lost or shown, and nothing of ours stays behind."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import histagree as ha
from histagree.cli import main
from histagree.io import files

COMMAND = [sys.executable, "-m", "histagree"]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and /dev/stdout")


@pytest.fixture
def pair(fixtures, tmp_path):
    return [
        shutil.copy(fixtures / f"release_{side}.root", tmp_path) for side in ("new", "reference")
    ]


@linux
def test_a_redirected_standard_output_is_added_to(pair, tmp_path):
    log = tmp_path / "log"
    log.write_bytes(b"before\n")
    with log.open("ab") as stream:
        subprocess.run([*COMMAND, *pair, "--json", "/dev/stdout"], stdout=stream, check=False)
    text = log.read_text(encoding="utf-8")
    assert text.startswith("before\n")
    assert "\nFAILED" in text
    assert json.loads(text[text.index("{\n") :])["exit_code"] == 1


@pytest.mark.parametrize("write", ["to_json", "to_junit", "to_html", "to_pdf", "to_latex"])
def test_a_report_replaces_no_input_and_no_root_file(pair, tmp_path, write):
    rules, other = tmp_path / "rules.toml", shutil.copy(pair[0], tmp_path / "other.pdf")
    rules.write_bytes(b'[[rule]]\nmatch = "*"\nflow = true')
    report = ha.compare_all(*pair, config=rules)
    for path in (pair[0], rules, other):
        before = Path(path).read_bytes()
        with pytest.raises(ha.InputError, match="would overwrite"):
            getattr(report, write)(path)
        assert Path(path).read_bytes() == before


def test_the_warning_of_an_idle_rule_comes_first(pair, tmp_path):
    (tmp_path / "rules.toml").write_bytes(b'[[rule]]\nmatch = "trakcs/*"\nblind = [0, 1]')
    line = [*COMMAND, *pair, "--config", tmp_path / "rules.toml"]
    done = subprocess.run(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    assert done.stdout.startswith(b"histagree: warning: The pattern 'trakcs/*'")


def test_a_repeated_flag_blinds_several_intervals(fixtures, capsys):
    sides = [f"{fixtures}/analysis.root:signal_region/{name}" for name in ("data_obs", "ttbar")]
    dof = []
    for flags in ([], ["--blind", "200:300"], ["--blind", "200:300", "--blind", "600:"]):
        main([*sides, *flags, "--json", "-"])
        dof.append(json.loads(capsys.readouterr().out)["entries"][0]["comparison"]["dof"])
    assert dof[0] > dof[1] > dof[2]


def test_the_words_of_a_name_are_not_taken_for_flags(tmp_path, capsys):
    path = tmp_path / "a.root"
    ha.write(path, {"one of only two flow=True": [1, 2]})
    main([str(path), str(path), "-v"])
    assert "one of only two flow=True" in capsys.readouterr().out


def test_a_call_opens_each_file_once(fixtures, monkeypatch):
    opened, real = [], files.open_file
    monkeypatch.setattr(files, "open_file", lambda *file: opened.append(file) or real(*file))
    data, *mc = (
        f"{fixtures}/analysis.root:signal_region/{name}" for name in ("data_obs", "ttbar", "wjets")
    )
    ha.compare(data, mc, method="calibrated")
    ha.compare_samples({"a": data, "b": mc}, method="calibrated")
    ha.Systematic.shape("s", *mc, of=mc)
    ha.Systematic.find(mc)
    assert len(opened) == 4


def children(pid):
    return [
        int(child)
        for path in Path(f"/proc/{pid}/task").glob("*/children")
        for child in path.read_bytes().split()
    ]


def is_running(pid):
    try:
        return b") Z" not in Path(f"/proc/{pid}/stat").read_bytes()
    except OSError:
        return False


@linux
@pytest.mark.parametrize(("sign", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_as_the_workers_start_leaves_nothing(pair, tmp_path, sign, code):
    line = [*COMMAND, *pair, "-j", "2", "--toys", "1e7", "--json", tmp_path / "out.json"]

    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        line,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=as_in_a_terminal,  # noqa: PLW1509
    ) as process:
        while len(started := children(process.pid)) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        (os.killpg if sign == signal.SIGINT else os.kill)(process.pid, sign)
        complaint = process.communicate(timeout=60)[1]
    assert (process.returncode, len(complaint.strip().splitlines())) == (code, 1), complaint
    deadline = time.monotonic() + 10
    while any(map(is_running, started)) and time.monotonic() < deadline:
        time.sleep(0.01)
    assert not any(map(is_running, started))
    assert sorted(map(str, tmp_path.iterdir())) == sorted(pair)
