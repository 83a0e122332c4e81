"""Rivet's temporary objects and calculations, and asking for what would be set aside."""

import pytest

import histagree as ha
from tests.builders import yoda_histogram, yoda_scatter

SAME, OTHER = [500, 1000], [1000, 500]


@pytest.fixture
def write(tmp_path):
    def written(name, *objects):
        (tmp_path / name).write_text("".join(objects), encoding="utf-8")
        return str(tmp_path / name)

    return written


@pytest.fixture
def outputs(write):
    aside = "/A/_den", "/A/TMP/num", "/A/n[MUR2]", "/RAW/A/n"
    return [
        write(name, yoda_histogram("/A/n", SAME), *(yoda_histogram(p, contents) for p in aside))
        for name, contents in (("a.yoda", SAME), ("b.yoda", OTHER))
    ]


def compared(report):
    return {name: entry.status for name, entry in report.items() if entry.status != "skipped"}


@pytest.mark.parametrize("only", [(), "A/*", "*"])
def test_temporary_objects_are_skipped(outputs, only):
    assert compared(ha.compare_all(*outputs, only=only)) == {"A/n": "identical"}


@pytest.mark.parametrize(
    ("only", "name"),
    [
        ("A/n[MUR2]", "A/n[MUR2]"),
        ("*[MUR2]", "A/n[MUR2]"),
        ("A/_den", "A/_den"),
        ("A/TMP", "A/TMP/num"),
        ("RAW/*", "RAW/A/n"),
    ],
)
def test_only_can_ask_for_what_is_set_aside(outputs, only, name):
    assert compared(ha.compare_all(*outputs, only=only)) == {name: "differs"}


def test_a_directory_of_temporary_objects_is_compared(outputs):
    assert compared(ha.compare_all(*(f"{path}:A/TMP" for path in outputs))) == {"num": "differs"}


def test_a_calculation_is_paired_as_data_are(write):
    def table(path, values):
        return yoda_scatter(path, [(0, 1), (1, 2)], values, [20, 20])

    output = write("mc.yoda", yoda_histogram("/A/n", SAME))
    theory = write("theory.yoda", table("/THY/A/n", OTHER))
    data = write("data.yoda", table("/REF/A/n", SAME))
    assert compared(ha.compare_all(output, theory)) == {"A/n": "differs"}
    assert compared(ha.compare_all(theory, output)) == {"A/n": "differs"}
    assert compared(ha.compare_all(output, [theory, data])) == {"A/n": "agrees"}
    assert compared(ha.compare_all(theory, data)) == {"THY/A/n": "differs"}
    assert compared(ha.compare_all(theory, theory)) == {"THY/A/n": "identical"}
