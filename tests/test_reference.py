"""The reference lists all that a user can give or get, and every measured table has a place."""

import ast
import inspect
import re
from pathlib import Path

import click
import pytest

import histagree as ha
from benchmarks import command as benchmarks
from benchmarks import manual
from histagree.batch.recipes import SYSTEMATIC_KEYS
from histagree.batch.rules import RULE_KEYS
from histagree.cli.flags import command

TOP = Path(__file__).parents[1]
MAKERS_OF_DIAGNOSTICS = ("Diagnostic", "diagnostic", "located", "_note")
SOURCES = [path.read_text(encoding="utf-8") for path in TOP.glob("src/histagree/**/*.py")]


def page(name):
    return (TOP / "docs" / "reference" / name).read_text(encoding="utf-8")


def first_column(name):
    """What stands in code type in the first cell of any row of the page's tables."""
    cells = re.findall(r"^\| ([^|]*)\|", page(name), re.MULTILINE)
    return {word for cell in cells for word in re.findall(r'`"?([\w-]+)', cell)}


def diagnostic_codes():
    """The first argument of every call that makes a diagnostic."""
    for source in SOURCES:
        for node in ast.walk(ast.parse(source)):
            if not isinstance(node, ast.Call) or not node.args:
                continue
            function = ast.unparse(node.func).split(".")[-1]
            if function in MAKERS_OF_DIAGNOSTICS and isinstance(node.args[0], ast.Constant):
                yield node.args[0].value


def test_every_diagnostic_is_listed_and_no_other():
    severities = {"note", "warning", "invalid"}
    assert set(diagnostic_codes()) == first_column("diagnostics.md") - severities


def test_every_flag_is_listed():
    context = click.Context(command, **command.context_settings)
    options = [p for p in command.get_params(context) if isinstance(p, click.Option)]
    flags = {flag for option in options for flag in option.opts + option.secondary_opts}
    assert flags == {word for word in first_column("command.md") if word.startswith("-")}


def test_every_key_of_a_rule_is_listed():
    assert {*RULE_KEYS, *SYSTEMATIC_KEYS} == first_column("rules.md") - {"kind"}


def test_every_option_is_listed():
    options = set(inspect.signature(ha.compare).parameters) - {"first", "second"}
    assert options <= first_column("options.md")


def test_every_public_name_is_listed():
    assert set(ha.__all__) <= set(
        re.findall(r"^::: histagree\.(\w+)", page("python.md"), re.MULTILINE)
    )


def test_every_environment_variable_is_listed():
    assert set(re.findall(r"HISTAGREE_[A-Z_]+", "".join(SOURCES))) <= first_column("command.md")


def test_the_pages_that_the_source_names_exist():
    named = set(re.findall(r"docs/[\w/-]+\.md", "".join(SOURCES)))
    assert named
    assert [name for name in named if not (TOP / name).exists()] == []


@pytest.mark.parametrize("study", sorted({name.split(".")[0] for name in manual.places()}))
def test_each_table_of_a_study_has_its_place(study):
    places = {name for name in manual.places() if name.startswith(f"{study}.")}
    assert places == {f"{study}.{table}" for table in benchmarks.tables_of(study)}


@pytest.mark.parametrize("name", benchmarks.chosen(["scenarios"]), ids=lambda table: table[0])
def test_the_scenarios_are_described_as_they_are_defined(name):
    assert benchmarks.measure(*name) in (manual.PAGES / "scenarios.md").read_text(encoding="utf-8")
