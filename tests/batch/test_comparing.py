import hist
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom, chi2_contingency

import histagree as ha
from benchmarks import false_alarms
from histagree.batch import judging

FLAT, PEAK, SIMILAR = [100, 100, 100], [50, 200, 50], [104, 93, 109]


def statuses(report):
    return {name: entry.status for name, entry in report.items()}


def test_every_status_worst_first():
    pairs = {
        "remark": ("text", "text"),
        "equal": (FLAT, FLAT),
        "empty": ([0, 0], [0, 0]),
        "alike": (FLAT, SIMILAR),
        "rebinned": (FLAT, [150, 150]),
        "emptied": ([0, 0, 0], FLAT),
        "bad": (FLAT, [70, 160, 70]),
        "worse": (FLAT, PEAK),
        "broken": ([1, np.nan, 3], FLAT),
    }
    new, old = ({name: pair[i] for name, pair in pairs.items()} for i in (0, 1))
    report = ha.compare_all(new | {"added": FLAT}, old | {"removed": FLAT})
    assert list(statuses(report).items()) == [
        ("broken", "error"),
        *((name, "differs") for name in ("worse", "bad", "rebinned", "emptied")),
        ("added", "missing"),
        ("removed", "missing"),
        ("alike", "agrees"),
        ("equal", "identical"),
        ("empty", "identical"),
        ("remark", "skipped"),
    ]
    for entry in report.values():
        assert bool(entry.reason) == (entry.comparison is None) == (entry.adjusted_pvalue is None)
    assert "bin 1" in report["broken"].reason
    assert "new histogram is empty" in report["emptied"].reason
    assert report["added"].reason == "Not in reference."
    # Three were tested, and the others don't count in the correction.
    assert report["worse"].adjusted_pvalue == 3 * report["worse"].pvalue


@pytest.mark.parametrize(
    ("new", "old", "code"),
    [
        ({"a": FLAT}, {"a": SIMILAR}, 0),
        ({"a": FLAT, "b": 3}, {"a": FLAT}, 0),
        ({"a": FLAT}, {"a": PEAK}, 1),
        ({"a": FLAT, "b": FLAT}, {"a": FLAT}, 1),
        ({"a": FLAT, "b": [np.inf]}, {"a": PEAK, "b": [np.inf]}, 2),
        ({"a": FLAT}, {"b": FLAT}, 2),
        ({}, {}, 2),
    ],
)
def test_exit_code(new, old, code):
    report = ha.compare_all(new, old)
    assert (report.exit_code, report.passed, bool(report)) == (code, code == 0, code == 0)


def test_the_numbers_are_scipys():
    result = ha.compare_all({"a": FLAT}, {"a": SIMILAR}, method="asymptotic")["a"].comparison
    assert result.pvalue == pytest.approx(chi2_contingency([FLAT, SIMILAR]).pvalue)


def test_each_result_is_that_of_compare_with_the_verdicts_defaults(releases):
    report = ha.compare_all(*releases)
    assert {name for name, entry in report.items() if entry.failed} == {
        "tracks/d0",
        "tracks/efficiency_vs_eta",
        "jets/response_vs_pt",
    }
    for name, entry in report.items():
        alone = ha.compare(*(f"{f}:{name}" for f in releases), method="calibrated", flow=True)
        assert entry.comparison.pvalue == pytest.approx(alone.pvalue, rel=1e-6)
        np.testing.assert_allclose(entry.comparison.residuals, alone.residuals, atol=1e-6)


def test_equal_contents_are_tested_where_the_scale_says_that_they_differ():
    assert statuses(ha.compare_all({"a": FLAT}, {"a": FLAT}, scale=2)) == {"a": "differs"}
    assert statuses(ha.compare_all({"a": [0]}, {"a": [0]}, scale=2)) == {"a": "identical"}


def test_an_identical_pair_tells_of_a_flow_bin_that_was_left_out():
    a, b = (hist.Hist.new.Reg(2, 0, 2, flow=f).Weight().fill([0, 1, 9]) for f in (True, False))
    (entry,) = ha.compare_all(a, b).values()
    assert entry.status == "identical"
    assert "new histogram has contents in a flow bin" in entry.reason


def test_components_that_do_not_fit_are_an_error_and_no_difference():
    report = ha.compare_all({"a": FLAT}, [{"a": FLAT}, {"a": [1, 2]}])
    assert statuses(report) == {"a": "error"}


def test_a_crash_in_one_test_stops_no_other(monkeypatch):
    real = judging.evaluate

    def evaluate(group, *arguments):
        if any(prepared.rows[0].bins.total == 7 for prepared in group):
            raise ZeroDivisionError("by chance")
        return real(group, *arguments)

    monkeypatch.setattr(judging, "evaluate", evaluate)
    report = ha.compare_all({"a": [1, 2, 4], "b": FLAT}, {"a": FLAT, "b": SIMILAR})
    assert statuses(report) == {"a": "error", "b": "agrees"}
    assert "ZeroDivisionError" in report["a"].reason


@given(st.lists(st.lists(st.integers(0, 30), min_size=6, max_size=6), min_size=1, max_size=6))
def test_swapping_the_sides_keeps_the_verdict(rows):
    a, b = ({str(i): row[part] for i, row in enumerate(rows)} for part in np.s_[:3, 3:])
    one, other = ha.compare_all(a, b), ha.compare_all(b, a)
    assert statuses(one) == statuses(other)
    for name, entry in one.items():
        assert entry.adjusted_pvalue == pytest.approx(other[name].adjusted_pvalue)


@pytest.mark.parametrize("scenario", ["counts against counts", "weighted against weighted"])
def test_collections_that_agree_seldom_fail(scenario):
    rng = np.random.default_rng(7)
    pvalues, failed = [], 0
    for _ in range(8):
        report = ha.compare_all(*false_alarms.collections(rng, false_alarms.SCENARIOS[scenario]))
        failed += not report.passed
        pvalues += [entry.comparison.pvalue for entry in report.values()]
    assert failed <= binom.ppf(0.99, 8, 0.08)
    assert np.sum(np.array(pvalues) < 1e-3) <= binom.ppf(0.99, len(pvalues), 1.6e-3)


def test_too_few_toys_name_the_number_needed():
    new = {"a": PEAK, "b": FLAT, "c": FLAT} | {f"same{i}": FLAT for i in range(9)}
    old = dict.fromkeys(new, FLAT) | {"b": SIMILAR, "c": SIMILAR}
    with pytest.raises(ha.InputError, match="at least 59 toys"):
        ha.compare_all(new, old, method=ha.Toys(58, 1))
    assert ha.compare_all(new, old, method=ha.Toys(59, 1))["a"].status == "differs"
    assert not ha.compare_all(new, old, method=ha.Toys(19, 1), correction="none").passed


@pytest.mark.parametrize("seed", [lambda: 5, lambda: np.random.default_rng(5)])
def test_toys_follow_from_the_seed_and_the_name(seed):
    new, old = dict.fromkeys("abc", FLAT), dict.fromkeys("abc", SIMILAR)

    def pvalues(rng, **options):
        report = ha.compare_all(new, old, method=ha.Toys(2000, rng), **options)
        return {name: e.comparison.pvalue for name, e in report.items() if e.comparison}

    every = pvalues(seed())
    assert len(set(every.values())) == 3
    assert pvalues(seed(), only="c") == {"c": every["c"]}
    assert pvalues(6) != every


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": float("nan")}, "between 0 and 1"),
        ({"correction": "sidak"}, "Choose from 'holm'"),
        ({"executor": 4}, "Executor"),
        ({"only": 3}, "takes a pattern"),
        ({"scale": -1}, "positive number"),
        ({"by": 1.5}, "category axis"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare_all({"a": FLAT}, {"a": FLAT}, **options)


def test_an_unknown_option_gets_a_suggestion():
    with pytest.raises(TypeError, match="Did you mean 'scale'"):
        ha.compare_all({}, {}, scael=1)


def test_assert_agree_names_what_differs_and_where():
    edges = [0, 10, 20, 30]
    assert ha.assert_agree(FLAT, SIMILAR) is None
    with pytest.raises(AssertionError, match=r"(?s)^FAILED[^\n]*muons/pt.*high from 10 to 20"):
        ha.assert_agree(
            {"muons": {"pt": ha.Binned(PEAK, edges=edges)}},
            {"muons": {"pt": ha.Binned(FLAT, edges=edges)}},
        )
    with pytest.raises(AssertionError, match="nothing was compared"):
        ha.assert_agree({}, {})


def test_assert_agree_has_a_lower_alpha():
    borderline = [80, 140, 80]  # p = 0.003
    ha.assert_agree(FLAT, borderline)
    with pytest.raises(AssertionError):
        ha.assert_agree(FLAT, borderline, alpha=0.05)


@pytest.mark.parametrize(
    ("name", "judged", "skipped", "identical"),
    [("acts_geant4", 20, 0, 13), ("acts_ckf_ttbar", 49, 6, 1)],
)
def test_acts_releases_are_judged_whole(public_files, name, judged, skipped, identical):
    report = ha.compare_all(*(public_files / f"{name}_{side}.root" for side in ("new", "old")))
    counts = report.counts
    assert counts["agrees"] + counts["differs"] + counts["identical"] == judged
    assert (len(report) - judged, counts["skipped"]) == (skipped, skipped)
    assert counts["identical"] == identical


def test_names_that_repeat_between_directories_are_kept(public_files):
    file = public_files / "cms_htt_mt_8TeV.root"
    assert list(statuses(ha.compare_all(file, file)).values()) == ["identical"] * 614
