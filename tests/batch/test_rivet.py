import gzip

import numpy as np
import pytest

import histagree as ha
from tests.builders import codes, yoda_histogram, yoda_object, yoda_scatter

EDGES, SUMW, SUMW2 = [[0, 1, 3, 7]], np.array([10.0, 16, 20]), np.array([0.04, 0.16, 0.64])
BINS, DENSITY, ERRORS = [(0, 1), (1, 3), (3, 7)], [10.5, 7.5, 5.5], [0.5, 0.5, 0.5]
CHI2 = 3 * 0.5**2 / (0.5**2 + 0.04)


def prediction(path, factor=1):
    return yoda_histogram(path, factor * SUMW, factor**2 * SUMW2, EDGES)


def data(path):
    return yoda_scatter(f"/REF{path}", BINS, DENSITY, ERRORS)


def output(events=1000):
    return "".join(
        [
            *map(prediction, ("/A/d01", "/A/extra")),
            *(prediction(path, events) for path in ("/RAW/A/d01", "/A/d01[MUR2]", "/RAW/A/d01[x]")),
            yoda_object("COUNTER_V3", "/_EVTCOUNT", [[events] * 3]),
            yoda_object("SCATTER1D_V3", "/_XSEC", [[40 + events / 1000, 2, 2]]),
        ]
    )


@pytest.fixture
def saved(tmp_path):
    def save(name, *texts):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        text = "".join(texts).encode()
        (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
        return str(tmp_path / name)

    return save


def compared(report):
    return {name: entry.status for name, entry in report.items() if entry.status != "skipped"}


def test_reference_data_pair_with_their_prediction_on_either_side(saved):
    files = saved("mc.yoda.gz", output()), saved("ref.yoda", data("/A/d01"))
    for pair in (files, files[::-1]):
        report = ha.compare_all(*pair, method="asymptotic")
        assert (compared(report), report.exit_code, len(report)) == ({"A/d01": "agrees"}, 0, 7)
        assert report["A/d01"].comparison.statistic == pytest.approx(CHI2)
        assert "raw copies (2), weight variations (1)" in report.notes[0]


def test_two_runs_are_compared_without_their_copies(saved):
    old = saved("old.yoda", output(3000), data("/A/d01"))
    report = ha.compare_all(saved("new.yoda", output()), old)
    assert compared(report) == {"A/d01": "identical", "A/extra": "identical", "_XSEC": "agrees"}
    raw = ha.compare_all(f"{old}:/RAW", f"{old}:/RAW")
    assert compared(raw) == {"A/d01": "identical"}


def test_folders_and_lists_of_reference_data(saved, tmp_path):
    mc = saved("runs/mc.yoda", output())
    tables = [saved("ref/A.yoda", data("/A/d01")), saved("ref/B.yoda", data("/B/d01"))]
    for reference in (tmp_path / "ref", tables):
        assert compared(ha.compare_all(mc, reference)) == {"A/d01": "agrees"}
    saved("runs/tuned.yoda", prediction("/A/d01", 2))
    expected = {"mc.yoda:A/d01": "agrees", "tuned.yoda:A/d01": "differs"}
    for runs in (False, True):
        assert compared(ha.compare_all(tmp_path / "runs", tables[0], runs=runs)) == expected
    assert compared(ha.compare_all(f"{mc}:/A", f"{tables[0]}:/REF/A")) == {"d01": "agrees"}


def test_what_the_user_pairs_stays_paired(saved):
    mc, tables = saved("mc.yoda", output()), saved("B.yoda", data("/B/d01"))
    new, reference = {"a": {"x": f"{mc}:/A/extra"}}, {"a": {"x": f"{tables}:/REF/B/d01"}}
    assert compared(ha.compare_all(new, reference)) == {"a/x": "agrees"}
    assert compared(ha.compare_all(f"{mc}:/A", f"{tables}:/REF/B")) == {"d01": "agrees"}
    in_memory = {"B": {"d01": ha.Binned(SUMW, SUMW2, EDGES)}}
    assert compared(ha.compare_all(in_memory, tables)) == {"B/d01": "agrees"}


def test_data_without_a_prediction_are_missing(saved):
    mc = saved("mc.yoda", output())
    report = ha.compare_all(mc, saved("A.yoda", data("/A/d01"), data("/A/d02")))
    assert compared(report) == {"A/d01": "agrees", "A/d02": "missing"}
    assert compared(ha.compare_all(mc, saved("B.yoda", data("/B/d01")))) == {"B/d01": "missing"}


def test_a_file_that_was_cut_short_does_not_pass(saved):
    report = ha.compare_all(saved("mc.yoda", output()[:-30]), saved("A.yoda", data("/A/d01")))
    assert compared(report) == {"A/d01": "agrees", "_XSEC": "error"}
    assert "has no END" in report["_XSEC"].reason


def test_variations_and_matrices_are_divided_by_width_too(saved):
    table, mc = saved("A.yoda", data("/A/d01")), ha.Binned(SUMW, SUMW2, EDGES)
    assert ha.compare(table, mc).statistic == pytest.approx(CHI2)
    expected = ha.compare(table, mc, systematics=[ha.Systematic.norm("a", 0.1)]).statistic
    assert expected < CHI2
    for one in (
        ha.Systematic.shape("a", 1.1 * SUMW, of=mc),
        ha.Systematic.covariance("a", np.outer(SUMW, SUMW) / 100),
    ):
        assert ha.compare(table, mc, systematics=[one]).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    "bins", [[(0, 1), (3, 7)], [(0, 1.000001), (3.000003, 7)], [(0.5, 0.5), (4, 4)]]
)
def test_points_are_laid_on_the_bins_that_they_measure(saved, bins):
    table = saved("A.yoda", yoda_scatter("/REF/h", bins, DENSITY[::2], ERRORS[::2]))
    result = ha.compare(saved("mc.yoda", prediction("/h")), table)
    assert (result.statistic, result.dof) == (pytest.approx(CHI2 * 2 / 3), 2)
    assert codes(result) == ["unfilled-bin"]


@pytest.mark.parametrize("bins", [[(0, 1), (3, 6)], [(4, 4), (5, 5)], [(0.5, 0.5), (9, 9)]])
def test_other_points_are_another_binning(saved, bins):
    table = saved("A.yoda", yoda_scatter("/REF/h", bins, DENSITY[::2], ERRORS[::2]))
    with pytest.raises(ha.BinningError):
        ha.compare(saved("mc.yoda", prediction("/h")), table)


@pytest.mark.parametrize(
    "names", [("output", "ALEPH_1996_S3486095"), ("aleph_mc_v3", "aleph_ref_v3")]
)
def test_aleph_gives_yodas_chi_square(public_files, names):
    mc, reference = (public_files / f"yoda/{name}.yoda" for name in names)
    report = ha.compare_all(mc, reference, method="asymptotic")
    for table, statistic, dof in (("d01", 161.08909, 23), ("d03", 426.05935, 21)):
        path = f"ALEPH_1996_S3486095/{table}-x01-y01"
        alone = ha.compare(f"{mc}:/{path}", f"{reference}:/REF/{path}")
        for result in (alone, report[path].comparison):
            assert (result.statistic, result.dof) == (pytest.approx(statistic, rel=1e-7), dof)


@pytest.mark.parametrize("path", ["/A:MODE=MU/d01", "/A:MODE=MU:CUT=2.5/d01", "/A/d01"])
def test_an_analysis_that_ran_again_meets_the_same_data(saved, path):
    mc = saved("mc.yoda", output(), prediction(path, 3))
    report = ha.compare_all(mc, saved("A.yoda", data("/A/d01")))
    name = path[1:] if ":" in path else "A/d01#2"
    assert compared(report) == {"A/d01": "agrees", name: "differs"}


def test_an_analysis_that_never_finished_does_not_pass(saved):
    mc = saved("mc.yoda", output(), prediction("/RAW/B:MODE=EL/d01"))
    report = ha.compare_all(mc, saved("ref.yoda", *map(data, ("/A/d01", "/B/d01", "/C/d01"))))
    assert compared(report) == {"A/d01": "agrees", "B/d01": "missing"}
    assert "exclude them" in " ".join(str(report).split())
    assert ha.compare_all(
        mc, saved("ref.yoda", data("/A/d01"), data("/B/d01")), exclude="B/*"
    ).passed
