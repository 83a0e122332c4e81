import json
from pathlib import Path

import pytest

from benchmarks.fit.models import every_modifier
from histagree.cli import main

CARD = """\
bin a b
observation {} 40
bin a b
process top top
process 1 1
rate 20 40
lumi lnN 1.1 1.1
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    texts = {"good.txt": CARD.format(22), "bad.txt": CARD.format(50), "notes.txt": "Hello"}
    texts["free.txt"] = CARD.format(22) + "x rateParam a top 1\ny rateParam b top 1"
    for name, text in (texts | {"w.json": json.dumps(every_modifier())}).items():
        Path(name).write_text(text, encoding="utf-8")
    return lambda line: (main(line.split()), *capsys.readouterr())


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("good.txt", 0, "PASSED: the model describes the data"),
        ("bad.txt", 1, "FAILED: the model does not describe"),
        ("bad.txt --exclude a", 0, "1 bin in 1 region"),
        ("good.txt --alpha 0.99", 1, "alpha 0.99"),
        ("free.txt", 2, "ERROR: there is nothing to test"),
        ("x=good.txt y=bad.txt", 1, "y_a"),
        ("good.txt --toys 30 --seed 1", 0, "30 toys"),
        ("w.json --signal-strength fit --method asymptotic", 0, "\nmu "),
    ],
)
def test_the_verdict_and_the_exit_code(run, line, code, words):
    found, out, _ = run(line)
    assert (found, words in out) == (code, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("good.txt --scale 1", "--scale has no part"),
        ("good.txt --no-flow", "--no-flow has no part"),
        ("good.txt --seed 1", "--seed needs --toys"),
        ("good.txt --toys 5", "nothing can fail"),
        ("good.txt --signal-strength one", "a number or the word fit"),
        ("good.txt --json good.txt", "would overwrite"),
        ("w.json --mass 125", "--mass is for a datacard"),
        ("w.json good.txt", "fitted alone"),
        ("notes.txt", "Missing argument"),
        ("a.root b.root --mass 1", "--mass is for a datacard"),
    ],
)
def test_what_would_be_ignored_is_refused(run, line, words):
    code, out, err = run(line)
    assert (code, out, words in err) == (2, "", True)


def test_the_files_have_the_fits_verdict(run):
    code, out, _ = run("bad.txt --json - --html fit.html --plot fit.svg --ratio")
    data = json.loads(out)
    assert (code, data["exit_code"], list(data["pulls"])) == (1, 1, ["lumi"])
    assert data["regions"]["entries"][0]["name"] == "a"
    assert data["verdict"] in Path("fit.html").read_text(encoding="utf-8")
    assert "<svg" in Path("fit.svg").read_text(encoding="utf-8")
