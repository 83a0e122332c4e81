import re
from pathlib import Path

import numpy as np
import pytest

import histagree as ha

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
        ('[[rule]]\nmatch = "a"\nflow = "no"', "True or False"),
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
