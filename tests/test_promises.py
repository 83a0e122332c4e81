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


@pytest.mark.parametrize("name", ["stack", "recovered", "batch", "several", "toys"])
def test_a_pickled_comparison_of_version_1_opens_whole(name, monkeypatch):
    monkeypatch.chdir(SAMPLES.parents[1])  # That of a batch reads its bins from the fixtures.
    result = pickle.loads((SAMPLES / "comparisons-1.pickle").read_bytes())[name]
    written = json.loads(sample("comparisons-1.json"))[name]
    assert written.items() <= result.to_dict().items()
    assert f"{written['pvalue']:#.4g}" in repr(result)
    assert pickle.loads(pickle.dumps(result)) == result
    contents, _ = result.plot()
    assert contents.has_data()
    plt.close("all")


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
