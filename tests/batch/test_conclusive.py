"""Verdicts with a tolerance: what is shown to lie within it, and what can't be told."""

import json

import numpy as np
import pytest

import histagree as ha
from histagree.cli import main

STEP = np.repeat([1.0, -1.0], 10)


def collections(**cases):
    """Each case is the events in a bin, and the height of a step."""
    rng = np.random.default_rng(0)
    new = {name: rng.poisson(n * (1 + step * STEP)) for name, (n, step) in cases.items()}
    return new, {name: rng.poisson(n, 20) for name, (n, _) in cases.items()}


SIDES = collections(good=(400_000, 0.01), thin=(300, 0))


def test_the_verdict_counts_both():
    report = ha.compare_all(*SIDES, rtol=0.02)
    assert report.passed
    assert {row["name"]: row["conclusive"] for row in report.rows()} == {
        "good": True,
        "thin": False,
    }
    assert "PASSED: 1 agrees within 2%, 1 has too few events to tell" in repr(report)


def test_without_a_tolerance_nothing_is_conclusive_or_not():
    assert {entry.conclusive for entry in ha.compare_all(*SIDES).values()} == {None}


@pytest.mark.parametrize(
    "options",
    [
        {"rtol": 0.02, "conclusive": True},
        {"config": {"rule": [{"match": "*", "rtol": "2%", "conclusive": True}]}},
    ],
)
def test_an_inconclusive_entry_can_be_made_to_fail(options, tmp_path):
    report = ha.compare_all(*SIDES, **options)
    assert (report.exit_code, report["thin"].failed, report["good"].failed) == (1, True, False)
    report.to_junit(tmp_path / "report.xml")
    assert '<failure type="inconclusive"' in (tmp_path / "report.xml").read_text("utf-8")
    with pytest.raises(AssertionError, match=r"needs about [\d,]+ times as many"):
        ha.assert_agree(*SIDES, **options)


def test_the_advised_events_suffice_and_a_quarter_of_them_does_not():
    factor = ha.compare_all(*SIDES, rtol=0.02)["thin"].comparison.allowance.events_factor
    for part, lowest, highest in ((1, 0.7, 1), (0.25, 0, 0.2)):
        sides = collections(**{f"h{i}": (300 * factor * part, 0) for i in range(100)})
        entries = ha.compare_all(*sides, rtol=0.02).values()
        assert lowest <= np.mean([bool(entry.conclusive) for entry in entries]) <= highest


def test_an_absolute_tolerance_can_be_conclusive():
    report = ha.compare_all(*SIDES, atol=8000, only="good")
    assert report["good"].conclusive
    assert report["good"].comparison.allowance.size == pytest.approx(0.02, rel=0.01)


def test_identical_histograms_are_conclusive():
    assert ha.compare_all([3, 4], [3, 4], rtol=0.02, conclusive=True).passed


def test_conclusive_needs_a_tolerance():
    with pytest.raises(ha.InputError, match="there is none"):
        ha.compare_all(*SIDES, conclusive=True)


def test_an_expectation_beside_a_tolerance_is_bounded_by_it():
    sides = collections(small=(400_000, 0.03), large=(400_000, 0.1), none=(400_000, 0))
    report = ha.compare_all(
        *sides, config={"rule": [{"match": "*", "expect": "new", "rtol": 0.05}]}
    )
    assert [name for name, entry in report.items() if entry.failed] == ["large"]
    assert "it is larger in large" in repr(report)
    assert "has gone in none (new)." in repr(report)


def test_the_tolerance_of_the_call_bounds_no_expectation():
    rules = {"rule": [{"match": "*", "expect": "new"}]}
    assert ha.compare_all(*collections(large=(400_000, 0.1)), rtol=0.02, config=rules).passed


def test_an_analysis_takes_a_tolerance(fixtures):
    report = ha.Analysis.from_datacard(fixtures / "cards/two_regions.txt").compare(rtol=0.5)
    assert all(entry.conclusive for entry in report.values())


def test_the_flags(tmp_path, capsys):
    paths = [str(tmp_path / f"{side}.root") for side in ("new", "old")]
    for path, side in zip(paths, SIDES, strict=True):
        ha.write(path, side)
    assert main(paths) == 1
    assert main([*paths, "--rtol", "2%"]) == 0
    assert main([*paths, "--atol", "8000"]) == 0
    assert main([*paths, "--rtol=-2%"]) == 2
    assert main([*paths, "--rtol", "nan"]) == 2
    capsys.readouterr()
    assert main([*paths, "--rtol", "0.02", "--conclusive", "--json", "-"]) == 1
    thin, good = json.loads(capsys.readouterr().out)["entries"]
    assert (thin["conclusive"], thin["failed"], good["comparison"]["rtol"]) == (False, True, 0.02)


def test_thin_pairs_that_seem_to_differ_by_chance_are_told_to_get_more_events():
    report = ha.compare_all(*collections(**{f"h{i}": (10, 0) for i in range(300)}), rtol=0.02)
    agreeing = [entry.comparison for entry in report.values() if entry.status == "agrees"]
    assert any(result.size.low > 0.02 for result in agreeing)
    assert all(result.allowance.events_factor > 100 for result in agreeing)


def test_more_events_are_not_advised_where_a_systematic_covers_a_clear_difference():
    new, reference = np.full(20, 10_500), np.full(20, 10_000)
    lumi = ha.Systematic.norm("lumi", 0.05)
    (entry,) = ha.compare_all(new, reference, scale=1, rtol=0.02, systematics=[lumi]).values()
    assert (entry.conclusive, entry.comparison.allowance.events_factor) == (False, None)


def test_where_nothing_lies_beyond_the_tolerance_no_bin_is_named():
    sides = collections(**{f"h{i}": (400_000, 0.015) for i in range(10)})
    for entry in ha.compare_all(*sides, rtol=0.02).values():
        assert entry.comparison.statistic == 0 or entry.comparison.statistic > 1e-4
        assert entry.comparison.residuals.any() == (entry.comparison.statistic > 0)


def test_a_test_with_a_tolerance_is_not_the_published_one():
    pair = [side["good"] for side in SIDES]
    assert "as published" in repr(ha.compare(*pair))
    assert "as published" not in repr(ha.compare(*pair, rtol=0.02))


def test_a_rule_that_lifts_the_tolerance_lifts_the_bound_of_an_expectation():
    rules = [{"match": "*", "expect": "new", "rtol": 0.05}, {"match": "large", "rtol": 0}]
    assert ha.compare_all(*collections(large=(400_000, 0.1)), config={"rule": rules}).passed


def test_a_fit_says_that_it_leaves_a_tolerance_aside(fixtures):
    analysis = ha.Analysis.from_datacard(fixtures / "cards/two_regions.txt")
    with pytest.warns(ha.HistagreeWarning, match="A fit takes no tolerance"):
        fit = analysis.fit(config={"rule": [{"match": "*", "rtol": 0.5}]})
    assert fit.pvalue == analysis.fit().pvalue
