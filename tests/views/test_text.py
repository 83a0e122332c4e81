from xml.etree import ElementTree

import histagree as ha

FLAT, SIMILAR, PEAK = [100, 100, 100], [104, 93, 109], [50, 200, 50]
HOSTILE = "<b>&\x1b[2J"


def test_the_layout():
    new = {"peak": PEAK, "flat": FLAT, "added": FLAT, "same": FLAT}
    report = ha.compare_all(new, {"peak": FLAT, "flat": SIMILAR, "same": FLAT}, method="asymptotic")
    assert repr(report) == (
        "new against reference\n\n"
        "Differ        p-value    adjusted    size    ratio  largest residual\n"
        "  peak        3.3e-15     6.7e-15     66%    1.000  bin 1: +8.16\n\n"
        "Missing\n"
        "  added: Not in reference.\n\n"
        "Agree        p-value    adjusted    size    ratio  largest residual\n"
        "  flat         0.719       0.719    <28%   0.9804  bin 1: +0.78\n\n"
        "- Only shapes were tested. No totals differ beyond their statistical errors.\n\n"
        "FAILED: 1 differs, 1 missing, 1 agrees, 1 identical (alpha 0.05, Holm, shapes only)"
    )


def test_long_lists_are_cut():
    report = ha.compare_all(dict.fromkeys(range(25), PEAK), dict.fromkeys(range(25), FLAT))
    assert "... and 5 more" in repr(report)
    assert "... and 5 more" in report._repr_html_()


def test_names_stay_text():
    report = ha.compare_all({HOSTILE: PEAK, f"{HOSTILE}2": FLAT}, {HOSTILE: FLAT})
    assert "\x1b" not in repr(report)
    page = ElementTree.fromstring(report._repr_html_())
    assert page.find(".//b") is None
    assert page.find(".//td").text == "<b>&\\x1b[2J"
