import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import histagree as ha
from histagree.views import latex


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("m_jj & 5% #1", r"m\_jj \& 5\% \#1"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[a]*", "{[}a{]}{*}"),
        ("a--b<c", r"a-{}-b\textless{}c"),
        ("η é 中", r"$\eta$ \'{e} (U+4E2D)"),
        ("a\nb", r"a\textbackslash{}nb"),
    ],
)
def test_a_name_stays_text(text, expected):
    assert latex.escaped(text) == expected


@given(st.text("\\{}$&#^_%~\n\r[*aé\u0301η中"))
def test_no_name_can_end_a_cell_or_start_a_command(name):
    ours = r"\\[#$%&_{}]|\\text\w+\{\}|\\'\{\w\}|\$\\eta\$|\{[\[*]\}"
    assert not set(re.sub(ours, "", latex.escaped(name))) & set("\\{}$&#^_%~\n\r[*")


def test_the_pvalues_have_a_row_for_every_entry(tmp_path):
    new = {"a_1": [50, 50], "b": [300, 100], "same": [4, 5], "new": [1, 2]}
    old = {"a_1": [125, 75], "b": [100, 300], "same": [4, 5]}
    text = latex.pvalues(ha.compare_all(new, old, method="asymptotic"), tmp_path / "p.tex")
    assert text == (tmp_path / "p.tex").read_text()
    chi2, p, *_ = stats.chi2_contingency([[50, 50], [125, 75]], correction=False)
    assert rf"a\_1 & {chi2:.1f}/1 & {p:.2g} & {p:.2g} & \textless{{}}52\% & differs \\" in text
    assert r"b & 200.0/1 & $2.1\times10^{-45}$ &" in text
    assert r"new & -- & -- & -- & -- & missing \\" in text
    assert r"same & -- & -- & -- & -- & identical \\" in text


def test_a_long_name_may_be_broken_and_loses_nothing():
    name = "tracks/" * 6 + "x" * 47
    text = latex.pvalues(ha.compare_all({name: [4, 5]}, {name: [4, 5]}))
    assert text.count(r"\allowbreak{}") == 8
    assert name in text.replace(r"\allowbreak{}", "")


def test_a_long_table_is_split_into_pages():
    same = {f"h{i}": [4, 5] for i in range(90)}
    text = latex.pvalues(ha.compare_all(same, same))
    assert (text.count(r"\begin{tabular}"), text.count("& identical")) == (3, 90)


def test_yields_are_rounded_to_their_errors_with_one_column_for_a_region():
    data = {"s_r/pt": [100, 20], "s_r/eta": [60, 60]}
    top = {"s_r/pt": ha.Binned([100, 23.456], [16, 9]), "s_r/eta": ha.Binned([60, 63.456], 12.5)}
    analysis = ha.Analysis(data, {"t_t": top}, systematics=[ha.Systematic.norm("lumi", 0.02)])
    lines = analysis.yields().to_latex(labels={"Total": r"\textbf{All}"}).splitlines()
    assert [line for line in lines if "&" in line] == [
        r" & \multicolumn{3}{c}{s\_r} \\",
        r"Process & Yield & ${}\pm{}$stat. & ${}\pm{}$syst. \\",
        r"t\_t & $123.5$ & ${}\pm5.0$ & ${}\pm2.5$ \\",
        r"\textbf{All} & $123.5$ & ${}\pm5.0$ & ${}\pm2.5$ \\",
        r"Data & $120$ &  &  \\",
    ]


@pytest.mark.parametrize(("name", "small"), [("pt", False), ("signal_region/leading_pt", True)])
def test_a_wide_table_of_pvalues_gets_smaller_type(name, small):
    text = ha.compare_all({name: [500, 100]}, {name: [100, 500]}).to_latex()
    assert (r"{\footnotesize\setlength" in text) == small
    assert text.count("{") == text.count("}")
