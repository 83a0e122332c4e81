import pytest

import histagree as ha

PROCESSES = ("ttbar", "wjets", "diboson")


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
