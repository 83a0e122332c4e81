import gc
import pickle
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import hist
import numpy as np
import pandas as pd
import pytest

import histagree as ha


def shown(report):
    found = {}
    for entry, problems, trouble in report.with_contents():
        alone = [one and one.histograms[0] for one in map(problems.get, ("first", "second"))]
        first, second = problems["both"].histograms if "both" in problems else alone
        found[entry.name] = SimpleNamespace(first=first, second=second, problem=trouble)
    return found


def test_rows_make_a_data_frame():
    report = ha.compare_all({"a": [10, 30], "b": [1]}, {"a": [20, 60]})
    frame = pd.DataFrame(report.rows()).set_index("name")
    assert frame["status"].to_dict() == {"b": "missing", "a": "agrees"}
    assert frame["ratio"]["a"] == 0.5
    assert np.isnan(frame["pvalue"]["b"])


def test_annotate_keeps_the_layout_and_the_originals():
    h, other = (hist.Hist.new.Reg(2, 0, 2).Weight().fill([0.5] * n + [1.5] * 20) for n in (20, 25))
    new = {"mu": {"pt": h, "same": h}, "events": 40}
    report = ha.compare_all(new, {"mu": {"pt": other, "same": h}})
    annotated = report.annotate(new)
    assert ha.annotation(annotated["mu"]["pt"]).pvalue == report["mu/pt"].comparison.pvalue
    assert ha.annotation(h) is ha.annotation(annotated["mu"]["same"]) is None
    assert annotated["events"] == 40
    with pytest.raises(ha.InputError, match="None of these names"):
        report.annotate({"pt": h})


def test_annotate_reads_a_file(releases):
    report = ha.compare_all(*releases)
    annotated = report.annotate(releases[0])
    assert ha.annotation(annotated["tracks/d0"]) == report["tracks/d0"].comparison


def test_a_report_survives_pickling(releases):
    report = ha.compare_all(*releases)
    copy = pickle.loads(pickle.dumps(report))
    assert copy.to_dict() == report.to_dict()
    assert shown(copy)["tracks/d0"].first.sumw.any()


def test_every_entry_has_its_bins_but_never_the_blinded_ones(save, counts):
    same = counts()
    new = {"tested": counts(), "same": same, "rebinned": counts(bins=7), "added": counts()}
    old = {"tested": counts(), "same": same, "rebinned": counts(), "removed": counts()}
    for sides in ((new, old), (save("new.root", new), save("old.root", old))):
        found = shown(ha.compare_all(*sides, blind=(-0.5, 0.5)))
        for name, (values, edges) in new.items():
            first = found[name].first
            hidden = (edges[1:] > -0.5) & (edges[:-1] < 0.5)
            assert first.sumw[first.axes[0].inner].tolist() == np.where(hidden, 0, values).tolist()
        for name, (values, _) in old.items():
            assert found[name].second.sumw.sum() == values.sum()
        assert found["added"].second is found["removed"].first is None


def test_blinded_contents_are_not_in_a_pickle():
    secret = 123456789.0
    new = {"a": [10, secret, 30], "b": [1, secret, 3]}
    report = ha.compare_all(new, {"a": [12, 20, 28]}, blind=[False, True, False])
    assert np.float64(secret).tobytes() not in pickle.dumps(report)


def test_later_fills_change_nothing():
    h = hist.Hist.new.Reg(2, 0, 2).Weight().fill([0.5, 1.5])
    report = ha.compare_all({"h": h}, {"h": h * 2})
    h.fill([0.5] * 9)
    assert shown(report)["h"].first.sumw.sum() == 2


def test_plots_read_the_file_again_and_notice_a_change(save, counts, monkeypatch, tmp_path):
    plt = pytest.importorskip("matplotlib.pyplot")
    kept = counts()
    save("new.root", {"kept": kept, "changed": counts()})
    old = save("old.root", {"kept": counts(), "changed": counts()})
    monkeypatch.chdir(tmp_path)
    report = ha.compare_all("new.root", old)
    monkeypatch.chdir(tmp_path.parent)
    save("new.root", {"changed": counts(), "kept": kept})
    report["kept"].comparison.plot()
    assert plt.gcf().axes
    with pytest.raises(ha.InputError, match="changed since"):
        report["changed"].comparison.plot()
    plt.close("all")
    assert shown(report)["changed"].first is None
    Path(old).unlink()
    assert "changed since" in shown(report)["kept"].problem


def test_a_report_of_files_keeps_only_residuals_and_contributions(save, counts):
    bins = 20_000
    files = [save(f"{i}.root", {n: counts(bins=bins) for n in "abcde"}) for i in range(2)]
    ha.compare_all(*files)
    tracemalloc.start()
    report = ha.compare_all(*files)
    gc.collect()
    arrays = tracemalloc.get_traced_memory()[0] / (8 * bins * len(report))
    tracemalloc.stop()
    assert arrays < 3.5  # Those two, and the edges.
