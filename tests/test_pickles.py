"""Pickles of every release open whole, and today's name nothing that could move."""

import copyreg
import functools
import importlib
import io
import json
import lzma
import pickle
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import histagree as ha
from histagree import pickles
from histagree.batch.categories import PlaceInFirst
from tests.record import cases, inputs
from tests.samples.pickling import RESULTS, SAMPLES
from tests.test_promises import assert_holds

RELEASES = [
    path.name.removesuffix(".json.xz") for path in sorted(SAMPLES.glob("results-*.json.xz"))
]


@functools.cache
def stored(release):
    """A release's pickles and what each gave, by name."""
    return (
        pickle.loads(lzma.decompress((SAMPLES / f"{release}.pickle.xz").read_bytes())),
        json.loads(lzma.decompress((SAMPLES / f"{release}.json.xz").read_bytes())),
    )


def samples(prefix=""):
    return [(r, name) for r in RELEASES for name in stored(r)[0] if name.startswith(prefix)]


def opened(release, name):
    return pickle.loads(stored(release)[0][name])


def made_today(name):
    with warnings.catch_warnings(action="ignore", category=ha.HistagreeWarning):
        return RESULTS[name]()


@pytest.fixture(autouse=True)
def _in_the_repository(monkeypatch):
    """Results from files read the fixtures again, by relative paths."""
    monkeypatch.chdir(SAMPLES.parents[1])
    yield
    plt.close("all")


def without_fresh_words(data):
    """What a result stored. The rest is written when it is asked for, by today's release."""
    if not isinstance(data, dict):
        return data
    fresh = ("version", "verdict", "remarks")
    return {key: without_fresh_words(value) for key, value in data.items() if key not in fresh}


def names_in(pickled):
    """Everything of histagree's that a pickle imports."""
    names = set()

    class Listener(pickle.Unpickler):
        def find_class(self, module, name):
            names.add(f"{module}.{name}")
            return super().find_class(module, name)

    Listener(io.BytesIO(pickled)).load()
    return {name for name in names if name.startswith("histagree")}


@pytest.mark.parametrize(("release", "name"), samples())
def test_a_stored_result_gives_what_it_gave(release, name):
    result = opened(release, name)
    assert type(result) is getattr(ha, name.partition(":")[0].capitalize())
    assert_holds(result.to_dict(), without_fresh_words(stored(release)[1][name]), exactly=True)
    again = pickle.dumps(result)
    assert names_in(again) == {"histagree.pickles.restore_v1"}
    assert pickle.loads(again).to_dict() == result.to_dict()
    assert repr(pickle.loads(again)) == repr(result)


@pytest.mark.parametrize(("release", "name"), samples("comparison"))
def test_a_stored_comparison_has_what_its_plots_draw(release, name):
    contents, today = opened(release, name).contents, made_today(name).contents
    if name.endswith("annotation"):
        assert contents is None
        return
    # The first release took a floor for a content. A fit may end elsewhere on another machine.
    atol = 1e-8 if name.endswith("floored") else 0
    close = functools.partial(np.testing.assert_allclose, rtol=1e-3 if "fit" in name else 1e-9)
    assert contents.box == today.box
    for field in ("histograms", "components", "signals"):
        for old, new in zip(getattr(contents, field), getattr(today, field), strict=True):
            close(old.sumw, new.sumw, atol=atol)
    for field in ("blinded", "systematic_variance", "cross"):
        old, new = getattr(contents, field), getattr(today, field)
        assert (old is None) == (new is None)
        if old is not None and "fit" not in name:
            close(old, new)


@pytest.mark.parametrize(("release", "name"), samples("report") + samples("fit"))
def test_a_stored_report_or_fit_has_every_plot_of_its_page(release, name, tmp_path):
    result = opened(release, name)
    report, today = (getattr(each, "regions", each) for each in (result, made_today(name)))
    shown_today = {entry.name: contents for entry, contents, _ in today.with_contents()}
    for entry, contents, trouble in report.with_contents():
        assert not trouble
        if release == "results-1" and entry.status == "skipped" and not contents:
            continue  # That release couldn't read graphs.
        assert contents.keys() == shown_today[entry.name].keys()
        for role, old in contents.items():
            new = shown_today[entry.name][role]
            assert old.box == new.box
            np.testing.assert_allclose(old.histograms[0].sumw, new.histograms[0].sumw)
    result.to_html(tmp_path / "page.html")
    assert "</html>" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize("name", ["comparison: moved", "comparison: after a fit", "fit: card"])
def test_a_stored_result_is_drawn(name):
    assert np.ravel(opened("results-0.2", name).plot())[0].has_data()


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_comparison_of_several_tests_each(release):
    each = opened(release, "comparison: several").each
    today = made_today("comparison: several").each
    assert {name: entry.pvalue for name, entry in each.items()} == pytest.approx(
        {name: entry.pvalue for name, entry in today.items()}
    )


def test_a_stored_report_of_an_analysis_annotates_its_input():
    report = opened("results-0.2", "report: analysis")
    for version in (report, pickle.loads(pickle.dumps(report))):
        annotated = version.annotate(inputs.processor_output(1))["mass"]["SR"]
        assert ha.annotation(annotated).pvalue == report["mass/SR"].comparison.pvalue


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_report_notices_that_its_file_has_changed(release, tmp_path, monkeypatch):
    (tmp_path / "fixtures").mkdir()
    for path in (cases.NEW, cases.REFERENCE):
        shutil.copy(cases.REFERENCE, tmp_path / path)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ha.InputError, match="has changed since it was compared"):
        opened(release, "report: files")["tracks/d0"].comparison.plot()


@pytest.mark.parametrize("name", RESULTS)
def test_a_new_pickle_names_one_function(name):
    result = made_today(name)
    pickled = pickle.dumps(result)
    assert names_in(pickled) == {"histagree.pickles.restore_v1"}
    assert pickle.loads(pickled).to_dict() == result.to_dict()


def test_every_record_with_a_home_is_there_and_is_marked():
    for kind, module in pickles.HOMES.items():
        assert (
            getattr(importlib.import_module(f"histagree.{module}"), kind) in copyreg.dispatch_table
        )


def test_the_place_of_an_axis_keeps_its_dimensions():
    place = pickle.loads(pickle.dumps(PlaceInFirst(1, 3)))
    assert (type(place), place, place.dimensions) == (PlaceInFirst, 1, 3)


def test_what_is_shared_is_pickled_once():
    report = pickle.loads(pickle.dumps(made_today("report: files")))
    assert report["tracks/d0"].contents is report["tracks/d0"].comparison.source


def test_a_record_of_a_later_release_is_refused_with_the_cure():
    with pytest.raises(ImportError, match=r"holds a Novelty from a later histagree\. Upgrade"):
        pickles.restore_v1("Novelty", {})


def test_old_modules_can_be_imported_and_no_others():
    for module, names in pickles.OLD_MODULES.items():
        old = importlib.import_module(f"histagree.{module}")
        assert all(hasattr(old, name) for name in names)
    assert importlib.import_module("histagree.result").Comparison is ha.Comparison
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("histagree.pipeline.lineup")


def test_a_pickle_opens_in_a_process_that_has_imported_nothing(tmp_path):
    old = stored("results-1")[0]["report: files"]
    Path(tmp_path, "old").write_bytes(old)
    Path(tmp_path, "new").write_bytes(pickle.dumps(made_today("fit: card")))
    code = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    for file, kind in {"old": "Report", "new": "Fit"}.items():
        output = subprocess.check_output([sys.executable, "-c", code, tmp_path / file], text=True)
        assert output.strip() == kind
