"""Patterns, the file of rules, and systematics that are spelt as dicts."""

import re
from pathlib import Path

import hist
import numpy as np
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


SAMPLE = Path(__file__).parents[1] / "samples" / "rules-1.toml"


def test_the_stored_sample_keeps_its_meaning(releases):
    report = ha.compare_all(*releases, config=SAMPLE)
    assert report["tracks/d0"].reason == "Résolution: changed on purpose"
    assert "requires them to be identical" in report["tracks/phi"].reason
    eta = report["tracks/eta"].comparison
    assert (eta.toys, eta.shape_only) == (999, True)
    alone = ha.compare(
        *(f"{file}:jets/pt" for file in releases),
        method="calibrated",
        scale=1,
        range=(20, None),
        systematics=[ha.Systematic.norm("lumi", 0.025), ha.Systematic.per_bin("model", 0.01)],
    )
    assert report["jets/pt"].comparison.pvalue == pytest.approx(alone.pvalue)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors(tmp_path, encoding):
    path = tmp_path / "rules.toml"
    path.write_bytes('[[rule]]\r\nmatch =\xa0"a"\r\nskip = "dérive"\r\n'.encode(encoding))
    assert ha.compare_all({"a": [1]}, {"a": [1]}, config=path)["a"].reason == "dérive"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[rule]]\nmatch = "a"\nscael = 1', "rule 1 of .*no key 'scael'. Did you mean 'scale'"),
        ('[[rule]]\nmatch = "a"\ncolour = 0.1', "no key 'colour'. Its keys are: match"),
        ('[[rules]]\nmatch = "a"', "Did you mean 'rule'"),
        ('[rule]\nmatch = "a"', "double brackets"),
        ("scale = 1", "outside any rule"),
        ("[[rule]]\nscale = 1", "such as match ="),
        ("[[rule]]\nmatch = a", "not valid TOML.*line 2.*in 'match = a'"),
        ('[[rule]]\nmatch = "a"', "sets nothing"),
        ('[[rule]]\nmatch = "a"\nskip = true', "takes the reason"),
        ('[[rule]]\nmatch = "a"\nidentical = "no"', "true or false"),
        ('[[rule]]\nmatch = "a"\nflow = "no"', "true or false"),
        ('[[rule]]\nmatch = "a"\nscale = "1"', "positive number"),
        ('[[rule]]\nmatch = "a"\ntoys = 0', "positive whole number"),
        ('[[rule]]\nmatch = "a"\ntoys = 99\nmethod = "calibrated"', "toys needs method"),
        ('[[rule]]\nmatch = "a"\nsystematics = [{kind = "nrom"}]', "Choose from 'find'"),
        ('[[rule]]\nmatch = "a"\nsystematics = [{kind = "norm", name = "x"}]', "key 'fraction'"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    path = tmp_path / "rules.toml"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(ha.InputError, match=message):
        ha.compare_all({"a": [1]}, {"a": [1]}, config=path)


def test_an_empty_file_is_reported(tmp_path):
    (tmp_path / "rules.toml").touch()
    with pytest.warns(ha.HistagreeWarning, match="holds no rules"):
        ha.compare_all({}, {}, config=tmp_path / "rules.toml")


def test_an_absent_file(tmp_path):
    with pytest.raises(ha.InputError, match=re.escape(f"Can't read {tmp_path / 'no.toml'}")):
        ha.compare_all({}, {}, config=tmp_path / "no.toml")


def test_files_that_a_rule_names_are_beside_it(tmp_path, save, counts):
    new, old, up = counts(), counts(), counts(0.2)
    matrix = np.diag(np.arange(1.0, 11))
    np.savetxt(tmp_path / "matrix.txt", matrix)
    save("up.root", {"h": up})
    path = tmp_path / "rules.toml"
    path.write_text(
        '[[rule]]\nmatch = "h"\nsystematics = [{kind = "shape", name = "s", up = "up.root"},\n'
        '{kind = "covariance", name = "c", matrix = "matrix.txt"}]',
        encoding="utf-8",
    )
    systematics = [ha.Systematic.shape("s", up), ha.Systematic.covariance("c", matrix)]
    alone = ha.compare(new, old, method="calibrated", systematics=systematics)
    report = ha.compare_all({"h": new}, {"h": old}, config=path)
    assert report["h"].comparison.pvalue == pytest.approx(alone.pvalue)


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


def test_the_scale_of_a_collection_is_that_of_its_yields():
    def job(events):
        rng = np.random.default_rng(events)
        x = rng.random(events)
        axis = hist.axis.Regular(4, 0, 1)
        profile = hist.Hist(axis, storage="mean").fill(x, sample=rng.normal(5, 1, events))
        return {"yield": hist.Hist(axis).fill(x), "profile": profile}

    new, old = job(2000), job(1000)
    assert ha.compare_all(new, old, scale=2).passed
    report = ha.compare_all(old, old, scale=2)
    assert (report["yield"].status, report["profile"].status) == ("differs", "identical")

    rules = {"rule": [{"match": "*", "scale": 2}]}
    assert ha.compare_all(new, old, config=rules)["profile"].status == "differs"
    assert not ha.compare_all(new["profile"], old["profile"], scale=2).passed
