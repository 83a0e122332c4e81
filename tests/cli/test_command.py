import json
import os
import shutil
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest

import histagree as ha
from histagree.cli import comparing, main, outputs

RELEASES = "release_new.root release_reference.root"
PROCESSES = ("ttbar", "wjets", "diboson")
DATA = "analysis.root:signal_region/data_obs"
PARTS = [f"analysis.root:signal_region/{name}" for name in PROCESSES]
SINGLE = " ".join([DATA, *PARTS])


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(fixtures, tmp_path, monkeypatch, capsys):
    """Runs the command, in a folder with copies of some fixtures."""
    for name in ("analysis.root", *RELEASES.split()):
        shutil.copy(fixtures / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return lambda line, *more: Run(main([*line.split(), *more]), *capsys.readouterr())


def results(done):
    return {entry["name"]: entry["comparison"] for entry in json.loads(done.out)["entries"]}


def process(line, **options):
    command = [sys.executable, "-m", "histagree", *line.split()]
    return subprocess.run(command, check=False, stderr=subprocess.PIPE, **options)


def test_a_single_pair_prints_its_summary_and_a_verdict(run):
    result = ha.compare(DATA, PARTS, method="calibrated", flow=True)
    scan = ha.compare(DATA, PARTS, test="scan", flow=True)
    passed, failed = (run(f"{SINGLE} --alpha {scan.pvalue * k}") for k in (0.99, 1.01))
    assert (passed.code, failed.code) == (0, 1)
    assert passed.out.splitlines()[:2] == repr(scan).splitlines()[:2]
    assert f"X2 = {result.statistic:.6g}, dof {result.dof}" in passed.out
    assert passed.out.splitlines()[-1].startswith("PASSED: the shapes agree")
    assert failed.out.splitlines()[-1].startswith("FAILED: the shapes differ")


def test_single_pairs_without_a_test(run):
    assert run(f"{DATA} {DATA}").out.endswith("PASSED: identical. Equal in every tested bin.\n")
    rebinned = run(f"{DATA} release_new.root:tracks/d0")
    assert rebinned.code == 1
    assert "binnings differ" in rebinned.out


def test_files_give_a_table_and_a_verdict_without_colour(run):
    code, out, err = run(RELEASES)
    assert (code, err) == (1, "")
    assert "tracks/d0" in out
    assert "tracks/eta" not in out
    assert out.splitlines()[-1] == "FAILED: 3 differ, 22 agree (alpha 0.05, Holm)"
    assert "tracks/eta" in run(f"{RELEASES} -v").out
    assert run(f"{RELEASES} --exclude */d0 --exclude *_vs_*").code == 0
    assert run(f"{RELEASES} --only nothing").code == 2


@pytest.mark.filterwarnings("ignore::histagree.HistagreeWarning")
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method asymptotic --no-flow", {"method": "asymptotic", "flow": False}),
        ("--toys 1e3 --seed 4", {"method": ha.Toys(1000, 4)}),
        ("--test lr", {"test": "lr"}),
        ("--weighting ww --scale 1.1 --ddof 1", {"weighting": "WW", "scale": 1.1, "ddof": 1}),
        ("--range -5:900 --blind 700:", {"range": (-5, 900), "blind": (700, None)}),
        ("--find-systematics", lambda s: s.find(PARTS)),
        ("--exclude-systematics j*", lambda s: s.find(PARTS, "j*")),
        (
            "--norm a=2.5% --norm b=.1@ttbar,wjets",
            lambda s: [s.norm("a", 0.025), s.norm("b", 0.1, [0, 1])],
        ),
        ("--per-bin a=5%", lambda s: [s.per_bin("a", 0.05)]),
        (
            ("--shape a={0}_jesUp,{0}_jesDown@ttbar --shape b=,{1}_jesDown@wjets").format(*PARTS),
            lambda s: [
                s.shape("a", f"{PARTS[0]}_jesUp", f"{PARTS[0]}_jesDown", 0),
                s.shape("b", None, f"{PARTS[1]}_jesDown", 1),
            ],
        ),
    ],
)
def test_flags_mirror_the_options(run, flags, options):
    if callable(options):
        options = {"systematics": options(ha.Systematic)}
    expected = ha.compare(DATA, PARTS, **{"method": "calibrated", "flow": True} | options)
    (found,) = results(run(f"{SINGLE} {flags} --json -")).values()
    assert found["pvalue"] == pytest.approx(expected.pvalue)
    assert found["pulls"] == pytest.approx(dict(expected.pulls))


def test_a_covariance_matrix(run):
    matrix = 20 + 10 * np.eye(len(ha.compare(DATA, DATA, method="calibrated").residuals))
    np.save("matrix.npy", matrix)
    systematics = [ha.Systematic.covariance("c", matrix)]
    expected = ha.compare(DATA, PARTS, method="calibrated", flow=True, systematics=systematics)
    (found,) = results(run(f"{SINGLE} --covariance c=matrix.npy --json -")).values()
    assert found["pvalue"] == pytest.approx(expected.pvalue)
    assert (
        "the input matrix.npy" in run(f"{SINGLE} --covariance c=matrix.npy --json matrix.npy").err
    )


def test_systematics_follow_each_pair_of_a_pattern(run):
    line = f"{SINGLE} --shape a={PARTS[0]}_jesUp@ttbar --norm b=10%@wjets --json -"
    every = results(run(line.replace("signal_region", "*")))
    for region in ("signal_region", "control_region"):
        (alone,) = results(run(line.replace("signal_region", region))).values()
        assert every[region]["pvalue"] == pytest.approx(alone["pvalue"])


@pytest.mark.parametrize("inputs", [RELEASES, SINGLE, f"{DATA} {DATA}"])
def test_files_are_written(run, tmp_path, inputs):
    plot = "" if inputs == RELEASES else "--plot r.svg"
    done = run(f"{inputs} --json r.json --junit r.xml --html r.html {plot}")
    assert done.err == ""
    assert json.loads((tmp_path / "r.json").read_bytes())["exit_code"] == done.code
    assert len(list(tmp_path.glob("r.*"))) == 3 + bool(plot)


def test_flags_shape_the_figure(run, tmp_path):
    assert run(f"{SINGLE} --plot a.svg --log --ratio --per-width --xlabel", "m [TeV]").err == ""
    drawn = (tmp_path / "a.svg").read_text(encoding="utf-8")
    for text in ("10^{", "Ratio", "Events / TeV", "m [TeV]"):
        assert text in drawn


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("release_new.root runs/scale=1/a.root", "runs/scale=1/a.root doesn't exist"),
        (f"{DATA} analysis.root:signal_region/tbar", "Did you mean 'signal_region/ttbar'"),
        (f"{DATA} analysis.root", "is a collection"),
        (f"{SINGLE} --weighting UU", "not counts"),
        (f"{SINGLE} --norm a=1%@top", "no component"),
        (f"{SINGLE} --norm lumi", "needs a name and a value"),
        (f"{SINGLE} --norm lumi=much", "no fraction"),
        (f"{SINGLE} --range 5", "not LOW:HIGH"),
        (f"{SINGLE} --toys 10", "at least 19 toys"),
        (f"{SINGLE} --toys 99 --method calibrated", "can't go with"),
        (f"{SINGLE} --test t", "Choose from 'chi2'"),
        (f"{SINGLE} --alpha 5", "between 0 and 1"),
        (f"{SINGLE} --by region", "--by region is no axis"),
        (f"{SINGLE} -j 2 --scheduler x", "either --jobs or"),
        (f"{SINGLE} --plot figure.doc", "no known format"),
        (f"{SINGLE} --log", "--log needs --plot"),
        (f"{SINGLE} --ratio", "--ratio needs --plot"),
        (f"{SINGLE} --per-width", "--per-width needs --plot"),
        (f"{SINGLE} --xlabel=", "--xlabel needs --plot"),
        (f"{RELEASES} --plot a.png", "can hold one plot"),
        (f"{RELEASES} --json ./release_new.root", "overwrite the input release_new.root"),
        (f"{RELEASES} --html analysis.root", "overwrite a ROOT file"),
        (f"{RELEASES} --json a --junit a", "overwrite the output of --json"),
        (f"{RELEASES} --json absent/a.json", "Can't write"),
        (f"{RELEASES} --json .", "is a folder"),
        (f"{RELEASES} --html -", "needs a file"),
        (f"{RELEASES} --config absent.toml", "Can't read absent.toml"),
        ("release_new.root", "Missing argument"),
    ],
)
def test_bad_input_is_one_message_before_any_output(run, tmp_path, line, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert message in err.splitlines()[-1]
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_missing_extra_is_named_before_the_work(run, monkeypatch):
    monkeypatch.setitem(outputs.NEEDS, "html", ["not_installed"])
    monkeypatch.setitem(sys.modules, "distributed", None)
    for flag, extra in (("--html a.html", "plot"), ("--scheduler x", "dask")):
        code, out, err = run(f"{RELEASES} {flag}")
        assert (code, out) == (2, "")
        assert f"histagree[{extra}]" in err


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [(MemoryError("full"), 2, "crashed with MemoryError"), (KeyboardInterrupt, 130, "interrupted")],
)
def test_a_crash_is_not_taken_for_a_difference(run, monkeypatch, error, code, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(comparing, "carry_out", fail)
    done = run(RELEASES)
    assert done.code == code
    assert message in done.err


def test_jobs_change_nothing(run):
    line = f"{RELEASES} --toys 499 --json -"
    assert (
        process(f"{line} -j 2", stdout=subprocess.PIPE).stdout.decode().split()
        == run(line).out.split()
    )


def test_a_closed_pipe_keeps_the_verdict_and_the_files(run, tmp_path):
    read, write = os.pipe()
    os.close(read)
    done = process(f"{RELEASES} --only tracks/eta --json r.json", stdout=write)
    os.close(write)
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "r.json").exists()


def test_an_output_that_is_not_utf8(run):
    shutil.copy("release_new.root", "\u03c4.root")
    env = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = process("\u03c4.root release_new.root", stdout=subprocess.PIPE, env=env)
    assert (done.returncode, done.stdout[:11]) == (0, rb"\u03c4.root")


def test_the_first_screen_of_the_help_has_the_common_jobs():
    env = os.environ | {"COLUMNS": "80"}
    lines = process("--help", stdout=subprocess.PIPE, env=env).stdout.decode().splitlines()[:24]
    assert max(map(len, lines)) <= 80
    for job in ("--scale 1", "--html", ":Events", "--baseline", "--rtol", "card.txt", "Exit code"):
        assert job in "\n".join(lines)


def test_help_and_version_import_no_numpy():
    script = (
        "import sys, histagree.cli as c; c.main(['-h']); c.main(['--version']); print(*sys.modules)"
    )
    out = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8")
    assert "--find-systematics" in out
    assert f"histagree {ha.__version__}" in out
    assert "numpy" not in out.split()


@pytest.mark.parametrize(
    ("prefix", "names", "expected"),
    [
        (
            "cms_tautau_sr.root:signal_region/",
            "data_obs ttbar diboson Ztautau jetFakes",
            (20.073557, 17, 0.270484),
        ),
        (
            "cms_hww_of_0j.root:histo_",
            "Data qqWW ggWW VV Top Zjets Wjets Wgamma",
            (16.195112, 17, 0.510048),
        ),
    ],
)
def test_roots_values_for_real_data(run, public_files, prefix, names, expected):
    addresses = [
        f"{public_files / prefix.partition(':')[0]}:{prefix.partition(':')[2]}{name}"
        for name in names.split()
    ]
    (found,) = results(run("--method asymptotic --no-flow --json -", *addresses)).values()
    assert (found["statistic"], found["dof"], found["pvalue"]) == pytest.approx(expected, abs=1e-6)


def test_ten_real_channels_in_one_command(run, public_files):
    names = ("data_obs", "QCD", "TT", "VV", "W", "ZJ", "ZL", "ZTT")
    done = run("--json -", *(f"{public_files / 'cms_htt_mt_8TeV.root'}:*/{name}" for name in names))
    assert [one["sides"][1]["name"] for one in results(done).values()] == [
        " + ".join(names[1:])
    ] * 10
