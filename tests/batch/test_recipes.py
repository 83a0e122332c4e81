import numpy as np
import pytest

import histagree as ha
from histagree.batch.recipes import read_matrix

PROCESSES = ("ttbar", "wjets", "diboson")


@pytest.mark.parametrize(
    "text",
    [
        "4 1.5\n1.5 9\n",
        "# a covariance, in events\n4,1.5\n1.5,9",
        "\ufeff4;1.5;\r\n1.5;9;\r\n\r\n",
        '"4"\t"1.5"\n"1.5"\t"9e0"\n',
    ],
)
def test_matrices_as_text(tmp_path, text):
    (tmp_path / "m").write_bytes(text.encode())
    assert read_matrix(tmp_path / "m").tolist() == [[4, 1.5], [1.5, 9]]


def test_pickles_and_decimal_commas_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[{}]], dtype=object))
    (tmp_path / "commas.csv").write_bytes(b"4;1,5\n1,5;9")
    for name in ("objects.npy", "commas.csv"):
        with pytest.raises(ha.InputError, match=f"{name} is no matrix of numbers"):
            read_matrix(tmp_path / name)


def test_variations_are_found_for_each_pair(fixtures):
    file = fixtures / "analysis.root"
    report = ha.compare_all(
        f"{file}:*/data_obs",
        [f"{file}:*/{name}" for name in PROCESSES],
        systematics=[{"kind": "find", "exclude": "pile*"}],
    )
    assert len(report) == 2
    for region, entry in report.items():
        parts = [f"{file}:{region}/{name}" for name in PROCESSES]
        found = ha.Systematic.find(parts, exclude="pile*")
        alone = ha.compare(
            f"{file}:{region}/data_obs", parts, method="calibrated", flow=True, systematics=found
        )
        assert set(entry.comparison.pulls) == {"jes", "topPt"}
        assert entry.comparison.pvalue == pytest.approx(alone.pvalue)


def test_a_pair_that_lacks_its_variation_is_in_error(save, counts):
    new, old = ({"a": counts(), "b": counts()} for _ in range(2))
    shape = {"kind": "shape", "name": "jes", "up": save("up.root", {"a": counts(0.1)})}
    report = ha.compare_all(new, old, systematics=[shape])
    assert (report["a"].status, report["b"].status) == ("agrees", "error")
    assert "'jes' lacks a variation" in report["b"].reason


def test_finding_no_variations_is_reported(releases):
    with pytest.warns(ha.HistagreeWarning, match="No variations were found for 1 "):
        ha.compare_all(*releases, only="tracks/pt", systematics=[{"kind": "find"}])
