"""Derived classes and wrappers, which fixtures/make.py declares."""

import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.io.inputs import adapt
from histagree.io.root.file import RootFile

HISTOGRAMS = [
    *("spectrum", "stamped", "stamped/raw", "shelf/a", "shelf/summary"),
    *(f"monitor/{name}" for name in ("value", "pointer", "second", "always", "p0", "p1", "v0")),
    "monitor/fList/listed",
    *("stack/plain", "stack/derived", "pile/a", "pile/b", "bank/a", "bank/b", "list/a"),
    *("list/sparse", "list/sparse/axis0", "list/sparse/axis1"),
    *(f"{array}/c{i}" for array in ("clones", "clones_in_turn") for i in (0, 1)),
]
OTHERS = {
    "settings": "Settings",
    "list/remark": "TObjString",
    "list/events": "TParameter<int>",
    "list/settings": "Settings",
}


@pytest.fixture
def path(fixtures):
    return fixtures / "own_classes.root"


def test_every_object_is_listed_and_every_histogram_read(path):
    with RootFile(path) as file:
        assert set(file.objects) == {*HISTOGRAMS, *OTHERS, "response", "curve"}
        assert {n: c for n, c in file.objects.items() if file.kind(n) == "other"} == OTHERS
        for name in HISTOGRAMS:
            assert file.read(name).sumw.sum() == 300, name
        assert file.read("response").kind == "means"
        assert file.read("curve").sumw.tolist() == [10, 7, 4, 1]
        assert file.read("clones/c1").axes[0].labels[0] == "first of 1"


@pytest.mark.parametrize("name", ["stack", "pile"])
def test_a_stack_sums_them_all(path, name):
    assert adapt(f"{path}:{name}").sumw.sum() == 600


def test_without_the_files_descriptions_nothing_passes_unseen(fixtures, path):
    unclosed = fixtures / "unclosed_own_classes.root"
    report = ha.compare_all(unclosed, unclosed)
    errors = {name for name, entry in report.items() if entry.status == "error"}
    assert errors == {
        *("spectrum", "stamped/(the rest)", "response", "curve", "stack/derived", "bank/b"),
        *("monitor/pointer", "monitor/(the rest)", "list/a", "clones"),
    }
    with pytest.raises(ha.InputError, match="stack/derived holds a histogram in a form"):
        adapt(f"{unclosed}:stack")


def test_the_verdict_names_what_it_skipped(path):
    report = ha.compare_all(path, path)
    assert report.passed
    assert {name for name, entry in report.items() if entry.status == "skipped"} == set(OTHERS)
    assert "Settings" in str(report)


@pytest.mark.parametrize("name", ["spectrum", "stamped", "response", "curve", "shelf", "bank"])
def test_uproots_objects(path, name):
    with uproot.open(path) as file:
        report = ha.compare_all({name: file[name]}, path, only=name)
    assert report.passed
    assert report.counts["identical"] == (2 if name in ("stamped", "shelf", "bank") else 1)


def test_uproots_stack(path):
    with uproot.open(path) as file:
        assert np.array_equal(adapt(file["stack"]).sumw, adapt(f"{path}:stack").sumw)


LIVE = """
#include "TH1D.h"
struct LiveSpectrum : TH1D { using TH1D::TH1D; ClassDefInline(LiveSpectrum, 1) };
class LiveMonitor : public TNamed {
   TH1 *fHidden = nullptr;
public:
   void Keep(TH1 *h) { fHidden = h; }
   ClassDefInline(LiveMonitor, 1)
};
"""


def test_roots_objects(ROOT):
    ROOT.gInterpreter.Declare(LIVE)
    derived, plain = ROOT.LiveSpectrum("derived", "", 2, 0, 2), ROOT.TH1D("plain", "", 2, 0, 2)
    derived.Fill(0.5)
    plain.Fill(1.5)
    monitor, stack, clones = ROOT.LiveMonitor(), ROOT.THStack(), ROOT.TClonesArray("TH1D")
    monitor.Keep(derived)
    stack.Add(derived)
    stack.Add(plain)
    plain.Copy(clones.ConstructedAt(0))
    given = {"derived": derived, "monitor": monitor, "stack": stack, "clones": clones}
    expected = {
        "derived": [1, 0],
        "monitor/derived": [1, 0],
        "stack": [1, 1],
        "clones/plain": [0, 1],
    }
    report = ha.compare_all(given, expected)
    assert report.counts["identical"] == len(report) == 4


def test_containers_of_values_are_read_or_are_errors(fixtures):
    path = fixtures / "own_classes_by_value.root"
    statuses = {name: entry.status for name, entry in ha.compare_all(path, path).items()}
    assert statuses.pop("scans/fNested") == "error"
    assert sorted(name.rpartition("/")[2] for name in statuses) == [*"abc", "curve", *"dfh"]
    for name in statuses:
        expected = [1, 2] if name == "scans/h" else [10, 7, 4, 1]
        measured = ha.Binned.measurement(expected, 1)
        assert ha.compare(f"{path}:{name}", measured, method="calibrated").statistic == 0
