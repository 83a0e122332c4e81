"""No output of any result replaces a file that was read."""

import json
import shutil

import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.cli import main
from tests.builders import as_hist, as_uhi, in_uhi_file, quietly, yoda_histogram

WORKSPACE = {
    "channels": [{"name": "c", "samples": [{"name": "b", "data": [50, 60], "modifiers": []}]}],
    "observations": [{"name": "c", "data": [52, 55]}],
    "measurements": [{"name": "m", "config": {"poi": "", "parameters": []}}],
    "version": "1.0.0",
}
CARD = """imax 1
jmax 1
kmax 0
bin c
observation 50
bin c c
process s b
process 0 1
rate 3 48
"""
DATA, MC = as_hist([50, 60]), as_hist([52, 55], [5, 6])


def workspace(path):
    path.write_text(json.dumps(WORKSPACE), encoding="utf-8")
    return ha.Analysis.from_workspace(path)


def datacard(path):
    path.write_text(CARD, encoding="utf-8")
    return ha.Analysis.from_datacard(path)


def uhi_file(path):
    in_uhi_file(path, {"x": as_uhi(DATA)}, "json")
    return ha.Analysis(str(path), {"b": {"x": MC}})


def yoda_file(path):
    path.write_text(yoda_histogram("/x", [52, 55], [5, 6]), encoding="utf-8")
    return ha.Analysis({"x": DATA}, {"b": path})


def matrix(path):
    path.write_text("4 1\n1 4\n", encoding="utf-8")
    return ha.Analysis(DATA, {"b": MC}, systematics=[ha.Systematic.covariance("c", path)])


def rules(path):
    path.write_text('[[rule]]\nmatch = "*"\nflow = true', encoding="utf-8")
    analysis = ha.Analysis(DATA, {"b": MC})
    analysis.yields(config=path)
    return analysis


@pytest.mark.parametrize("read", [workspace, datacard, uhi_file, yoda_file, matrix, rules])
def test_no_output_of_an_analysis_replaces_an_input(tmp_path, read):
    path, link = tmp_path / "input", tmp_path / "link"
    analysis = quietly(read, path)
    link.symlink_to(path)
    before, report = path.read_bytes(), analysis.compare()
    writers = report.to_json, report.to_junit, report.to_latex, analysis.yields().to_latex
    for write in (*writers, quietly(analysis.fit, method="asymptotic").to_json):
        for target in (path, link):
            with pytest.raises(ha.InputError, match="would overwrite the input"):
                write(target)
    assert path.read_bytes() == before


def test_an_output_replaces_itself_and_a_deleted_input(tmp_path):
    path = tmp_path / "input"
    report = quietly(workspace, path).compare()
    path.unlink()
    for _ in range(2):
        report.to_json(path)
    assert json.loads(path.read_bytes())["passed"]


def test_a_report_may_lie_among_the_runs(tmp_path, fixtures):
    reference = str(fixtures / "release_reference.root")
    shutil.copy(reference, tmp_path / "1.root")
    line = [str(tmp_path), reference, "--runs", "--only", "muons", "--json", f"{tmp_path}/r.json"]
    assert [main(line), main(line)] == [0, 0]


def test_write_annotates_an_input_but_does_not_change_it(tmp_path):
    path = tmp_path / "data.root"
    with uproot.recreate(path) as file:
        file["x"] = DATA
    result = ha.compare(f"{path}:x", MC)
    with pytest.raises(ha.InputError, match="holds the input x"):
        ha.write(path, {"x": MC})
    ha.write(path, {"x": result.annotate(f"{path}:x")})
    assert ha.annotation(f"{path}:x") == result
    assert np.array_equal(uproot.open(path)["x"].values(), [50, 60])
