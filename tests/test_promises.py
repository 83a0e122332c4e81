"""What programs and stored files rely on. The samples are only ever added to.

The samples of a report and of rules are read beside the tests of their own modules.
"""

import functools
import inspect
import json
import pickle
import subprocess
import sys
from pathlib import Path

import hist
import matplotlib.pyplot as plt
import numpy as np
import pytest
import uhi.io.json

import histagree as ha
from histagree.cli.flags import command
from tests.fit import two_regions

SAMPLES = Path(__file__).parent / "samples"


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def released_calls():
    lines = [
        line
        for one in sorted(SAMPLES.glob("interface*.txt"))
        for line in one.read_text("utf-8").splitlines()
    ]
    return list(dict.fromkeys(lines))


def parameters(text):
    """Those of a signature that is written as ``a, b=1, *, c=None)``."""
    return inspect.signature(eval(f"lambda {text.removesuffix(')')}: None")).parameters.values()


def still_takes(released, function):
    """Whether every call that fitted the released parameters means the same to the function."""
    now = inspect.signature(function).parameters
    in_order = [one.name for one in now.values() if one.kind == one.POSITIONAL_OR_KEYWORD]
    for place, old in enumerate(released):
        new = now.get(old.name)
        if old.kind == old.VAR_KEYWORD:
            fits = any(one.kind == old.kind for one in now.values())
        else:
            fits = new is not None and (old.default is old.empty or new.default == old.default)
        if not fits or (
            old.kind == old.POSITIONAL_OR_KEYWORD and in_order[place:][:1] != [old.name]
        ):
            return False
    added = [now[name] for name in now.keys() - {one.name for one in released}]
    return all(one.default is not one.empty or one.kind == one.VAR_KEYWORD for one in added)


@pytest.mark.parametrize("line", released_calls())
def test_every_released_name_call_and_flag_still_works(line):
    if line.startswith("-"):
        assert any(line in (*one.opts, *one.secondary_opts) for one in command.params)
        return
    name, bracket, arguments = line.partition("(")
    *path, last = name.split(".")[1:]
    owner = functools.reduce(getattr, path, ha)
    assert hasattr(owner, last) or last in owner.__annotations__
    assert not bracket or still_takes(parameters(arguments), getattr(owner, last))


@pytest.mark.parametrize(
    ("function", "fits"),
    [
        (lambda a, b=1, d=2, *, c=None, e=3: None, True),
        (lambda a, b=2, *, c=None: None, False),
        (lambda a, d=2, b=1, *, c=None: None, False),
        (lambda a, *, b=1, c=None: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=None, e: None, False),
    ],
)
def test_a_changed_signature_is_told_from_an_extended_one(function, fits):
    assert still_takes(parameters("a, b=1, *, c=None)"), function) is fits


PICKLED = [(v, name) for v in ("1", "0.2") for name in json.loads(sample(f"comparisons-{v}.json"))]


@pytest.mark.parametrize(("version", "name"), PICKLED)
def test_a_pickled_comparison_opens_whole(version, name, monkeypatch):
    monkeypatch.chdir(SAMPLES.parents[1])  # That of a batch reads its bins from the fixtures.
    result = pickle.loads((SAMPLES / f"comparisons-{version}.pickle").read_bytes())[name]
    written = json.loads(sample(f"comparisons-{version}.json"))[name]
    assert_holds(result.to_dict(), written, exactly=True)
    assert f"{written['pvalue']:#.4g}" in repr(result) or written["pvalue"] == 0
    assert pickle.loads(pickle.dumps(result)) == result
    assert np.ravel(result.plot())[0].has_data()
    plt.close("all")


@pytest.mark.parametrize(("version", "name"), PICKLED)
def test_a_stored_result_opens_whole(version, name):
    written = json.loads(sample(f"comparisons-{version}.json"))[name]
    assert_holds(ha.Comparison.from_dict(written).to_dict(), written, exactly=True)


def assert_holds(now, before, *, exactly):
    """Keys may be added, and words or p-values may change unless they were stored."""
    if isinstance(before, dict):
        for key in before:
            if key not in ("text", "odd_ones") or not exactly:
                assert_holds(now[key], before[key], exactly=exactly)
    elif isinstance(before, list) and exactly:
        for pair in zip(now, before, strict=True):
            assert_holds(*pair, exactly=exactly)
    else:
        assert now == before if exactly else type(now) is type(before)


def test_the_rules_and_the_report_of_version_0_2(fixtures):
    before = json.loads(sample("report-0.2.json"))
    tested = [entry for entry in before["entries"] if entry["comparison"]]
    files = (fixtures / f"release_{side}.root" for side in ("new", "reference"))
    only = [entry["name"] for entry in tested]
    report = ha.compare_all(*files, config=SAMPLES / "rules-0.2.toml", only=only)
    assert_holds(report.to_dict(), before, exactly=False)
    for entry in tested:
        now = report[entry["name"]].to_dict()
        assert_holds(now, entry, exactly=False)
        for key in ("status", "test", "failed", "expected"):
            assert now[key] == entry[key]
        assert ha.Comparison.from_dict(entry["comparison"]).dof == now["comparison"]["dof"]


def test_the_rules_and_the_report_of_version_0_3(fixtures):
    before = json.loads(sample("report-0.3.json"))
    files = (fixtures / f"release_{side}.root" for side in ("new", "reference"))
    only = [entry["name"] for entry in before["entries"]]
    report = ha.compare_all(*files, config=SAMPLES / "rules-0.3.toml", only=only)
    for entry in before["entries"]:
        now = report[entry["name"]].to_dict()
        assert_holds(now, entry, exactly=False)
        for key in ("status", "failed", "expected", "conclusive"):
            assert now[key] == entry[key]
        stored = entry["comparison"]
        assert_holds(ha.Comparison.from_dict(stored).to_dict(), stored, exactly=True)


def test_an_annotation_with_a_size_opens_whole():
    data = json.loads(sample("annotated-0.3.json"), object_hook=uhi.io.json.object_hook)
    written = json.loads(data["metadata"]["histagree"])["comparison"]
    result = ha.annotation(hist.Hist(data))
    assert_holds(result.to_dict(), written, exactly=True)
    assert result.size.value == written["size"]["value"] > 0


def test_the_json_of_a_fit_keeps_its_keys(fixtures):
    before = json.loads(sample("fit-0.2.json"))
    now = ha.Analysis.from_datacard(fixtures / "cards/two_regions.txt").fit().to_dict()
    assert_holds(now, before, exactly=False)
    # This result was corrected. That release kept a shape's effect on a total however small it
    # was, and Combine drops one under 0.1%. That alone accounts for the change.
    old, corrected = (two_regions.statistic(fixtures, least_change=least) for least in (0, 1e-3))
    assert before["statistic"] == pytest.approx(old, abs=2e-4)
    assert now["statistic"] == pytest.approx(corrected, abs=2e-4)


def test_an_annotation_with_windows_opens_whole():
    histogram = hist.Hist(
        json.loads(sample("annotated-0.2.json"), object_hook=uhi.io.json.object_hook)
    )
    result = ha.annotation(histogram)
    assert_holds(result.to_dict(), json.loads(sample("comparisons-0.2.json"))["scan"], exactly=True)
    assert result.windows[0].range == (40, 50)


def test_importing_the_package_or_asking_for_help_loads_nothing_heavy():
    code = "import sys, histagree.cli as c; c.main(['--help']); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).split()[-1] == b"False"


@pytest.mark.parametrize("kept_in", ["UHI", "ROOT"])
def test_an_annotation_of_schema_1_opens_whole(kept_in):
    data = json.loads(sample("annotated-1.json"), object_hook=uhi.io.json.object_hook)
    histogram = hist.Hist(data) if kept_in == "UHI" else f"{SAMPLES / 'annotated-1.root'}:data"
    result = ha.annotation(histogram)
    written = json.loads(data["metadata"]["histagree"])["comparison"]
    assert written.items() <= result.to_dict().items()
    assert (result.dof, result.weighting, list(result.pulls)) == (3, "UW", ["lumi"])
    assert np.isnan(result.residuals[1])
