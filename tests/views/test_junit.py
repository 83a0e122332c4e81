from xml.etree import ElementTree

import histagree as ha

FLAT, PEAK = [100, 100, 100], [50, 200, 50]


def suite(report, path):
    report.to_junit(path)
    return ElementTree.parse(path).getroot().find("testsuite")


def test_each_entry_is_a_case(tmp_path):
    new = {"<µ>\0": PEAK, "added": FLAT, "nan": [float("nan")], "same": FLAT, "remark": ""}
    report = ha.compare_all(new, {"<µ>\0": FLAT, "nan": [1], "same": FLAT})
    found = suite(report, tmp_path / "junit.xml")
    assert {case.get("name"): [x.tag for x in case] for case in found.iter("testcase")} == {
        "nan": ["error"],
        "<µ>\\x00": ["failure"],
        "added": ["failure"],
        "same": [],
        "remark": ["skipped"],
    }
    assert [found.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("5211")
    assert "bin 1" in found.find(".//failure").get("message")


def test_comparing_nothing_is_no_success(tmp_path):
    assert suite(ha.compare_all({}, {}), tmp_path / "junit.xml").get("errors") == "1"


def test_it_has_only_what_the_schema_allows(tmp_path):
    """That of Jenkins's xUnit plugin, junit-10.xsd, has these attributes among others."""
    allowed = {
        "testsuites": {"name", "tests", "failures", "errors"},
        "testsuite": {"name", "tests", "failures", "errors", "skipped"},
        "testcase": {"name", "classname"},
        "system-out": set(),
    } | {tag: {"type", "message"} for tag in ("failure", "error", "skipped")}
    new = {"h": PEAK, "nan": [float("nan")], "remark": ""}
    ha.compare_all(new, {"h": FLAT, "nan": [1]}).to_junit(tmp_path / "junit.xml")
    found = list(ElementTree.parse(tmp_path / "junit.xml").iter())
    assert {one.tag for one in found} == set(allowed)
    assert all(set(one.attrib) <= allowed[one.tag] for one in found)


def test_two_pipelines_write_the_same(tmp_path):
    written = []
    for pipeline in ("17", "18"):
        new, old = (tmp_path / pipeline / side / "histograms.root" for side in ("new", "old"))
        for path, contents in ((new, {"h": PEAK, "added": FLAT}), (old, {"h": FLAT})):
            path.parent.mkdir(parents=True)
            ha.write(path, {name: ha.Binned(counts) for name, counts in contents.items()})
        assert suite(ha.compare_all(new, old), tmp_path / "junit.xml").get("name") == "histagree"
        written.append((tmp_path / "junit.xml").read_text())
    assert written[0] == written[1]


def test_every_failure_has_a_body_and_that_of_a_test_has_its_numbers(tmp_path):
    new = {"h": [100, 100, 100, 29], "added": FLAT, "nan": [float("nan")]}
    report = ha.compare_all(new, {"h": [*FLAT, 0], "nan": [1]}, scale=1)
    bodies = {c.get("name"): c[0].text for c in suite(report, tmp_path / "j.xml").iter("testcase")}
    assert bodies["added"] == report["added"].reason
    assert bodies["nan"] == report["nan"].reason
    assert bodies["h"].startswith("29 events in bin 3, where none was expected\n")
    assert f"p-value {report['h'].pvalue:.1e}, adjusted" in bodies["h"]
    assert f"X2 = {report['h'].comparison.statistic:.6g}" in bodies["h"]


def test_an_expected_difference_passes_with_its_reason(tmp_path):
    rules = [{"match": "*", "expect": "new field map"}]
    new, reference = {"known": PEAK, "gone": [99, 101, 100]}, {"known": FLAT, "gone": FLAT}
    found = suite(ha.compare_all(new, reference, config={"rule": rules}), tmp_path / "junit.xml")
    assert (found.get("failures"), found.get("skipped")) == ("0", "0")
    known, gone = (case.findtext("system-out") for case in found.iter("testcase"))
    assert known.startswith("Expected: new field map")
    assert gone.startswith("The expected difference has gone: new field map")
