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
