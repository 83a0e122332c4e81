import pytest

import histagree as ha

FLAT, DOUBLE, TAIL = [100, 100, 100], [203, 190, 207], [100, 100, 300]
NAMES = ["mu/pt", "mu/eta", "el/pt", "h[0]"]


def compared(**options):
    both = dict.fromkeys(NAMES, FLAT)
    report = ha.compare_all(both, both, **options)
    return [name for name, entry in report.items() if entry.status != "skipped"]


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"only": "*/pt"}, ["mu/pt", "el/pt"]),
        ({"only": ["mu", "el/p?"], "exclude": ["*eta"]}, ["mu/pt", "el/pt"]),
        ({"exclude": ["mu/", "[ex]l/*"]}, ["h[0]"]),
        ({"only": "h[0]"}, ["h[0]"]),
    ],
)
def test_only_and_exclude(options, names):
    assert compared(**options) == names


def test_patterns_that_match_nothing_give_one_warning_with_the_nearest_names():
    config = {"rule": [{"match": "el/pT", "scale": 1}]}
    with pytest.warns(
        ha.HistagreeWarning, match="'mu/etta' of exclude.*'mu/eta'.*rule 1.*'el/pt'"
    ) as w:
        assert compared(exclude="mu/etta", config=config) == NAMES
    assert len(w) == 1


def test_later_rules_override_earlier_ones_and_the_call():
    rules = [
        {"match": "*", "scale": 1},
        {"match": ["b", "c"], "scale": False},
        {"match": "c", "toys": 500, "seed": 1},
        {"match": "d", "blind": [2, 3]},
        {"match": "e", "identical": True},
        {"match": "f", "skip": "known to drift"},
    ]
    new = dict.fromkeys("abcdef", FLAT)
    old = {"a": DOUBLE, "b": DOUBLE, "c": DOUBLE, "d": TAIL, "e": [100, 101, 100], "f": TAIL}
    report = ha.compare_all(new, old, scale=0.5, config={"rule": rules})
    assert [report[name].status for name in "abcdef"] == [
        *("differs", "agrees", "agrees", "identical", "differs", "skipped")
    ]
    assert (report["b"].comparison.shape_only, report["c"].comparison.toys) == (True, 500)
    assert "contents differ in bin 1" in report["e"].reason
    assert report["f"].reason == "known to drift"


def test_a_skipped_name_may_be_missing():
    config = {"rule": [{"match": "b", "skip": "new in this release"}]}
    assert ha.compare_all({"a": FLAT, "b": FLAT}, {"a": FLAT}, config=config).passed
