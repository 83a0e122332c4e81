import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import histagree as ha
from histagree.views.figures import lettering
from histagree.views.numbers import pvalue_mathtext

PIECES = [
    "$",
    r"\$",
    "_",
    "_{",
    "^{",
    "{",
    "}",
    "\\",
    "#bar{",
    "#mu",
    "%",
    " ",
    "x",
    "\n",
    "#",
    "~",
]


@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_any_text_can_be_drawn(pieces):
    text = Figure().text(0, 0, "x" + lettering.typeset("".join(pieces)))
    assert text.get_window_extent().width > 0


@pytest.mark.parametrize(
    ("text", "expected"),
    [("data_obs", "data_obs"), (r"$t\bar{t}$", r"$t\bar{t}$"), ("$x^$", r"\$x^\$"), ("5$", r"5\$")],
)
def test_good_mathtext_is_kept_and_the_rest_is_escaped(text, expected):
    assert lettering.typeset(text) == expected


@pytest.mark.parametrize("title", ["p_{T}^{miss}", "t#bar{t}", "#Delta#phi_{#mu, j}", "E_{5%}"])
def test_roots_markup_becomes_mathtext(title):
    typeset = lettering.typeset(title)
    assert "$" in typeset
    assert "#" not in typeset


def test_the_caption_gives_the_numbers_and_the_fitted_scale():
    table = [[50, 50], [125, 75]]
    expected = stats.chi2_contingency(table, correction=False)
    assert lettering.caption(ha.compare(*table), stacked=True).splitlines() == [
        f"χ²/ndf = {expected.statistic:.1f}/1, p = {expected.pvalue:.2g}, size < 52%",
        "Shapes only, asymptotic",
        "Stack scaled by 0.5 (fitted)",
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.997, "p > 0.99"),
        (0.5, "p = 0.50"),
        (0.00123, "p = 0.0012"),
        (4.56e-7, r"p = 4.6$\times$10$^{-7}$"),
        (0, "p < 10$^{-300}$"),
    ],
)
def test_a_pvalue_has_two_digits(value, text):
    assert pvalue_mathtext(value) == text


@pytest.mark.parametrize(
    ("method", "name"), [("calibrated", "calibrated"), (ha.Toys(1999), "1,999 toys")]
)
def test_the_caption_names_the_method(method, name):
    result = ha.compare([50, 50], [125, 75], method=method)
    assert lettering.caption(result, stacked=False).endswith(f"Shapes only, {name}")


def test_the_caption_gives_the_calibrated_pvalue_where_the_conditions_fail():
    pair = [0, 3, 40, 1], ha.Binned([0.4, 2.5, 38, 3], [0.16, 3, 30, 4])
    with pytest.warns(ha.HistagreeWarning):
        text = lettering.caption(ha.compare(*pair), stacked=False)
    assert f"calibrated {pvalue_mathtext(ha.compare(*pair, method='calibrated').pvalue)}" in text


def test_a_caption_says_that_its_size_is_before_systematics():
    lumi = ha.Systematic.norm("lumi", 0.1)
    result = ha.compare([11000, 22000], [10000, 20000], scale=1, systematics=[lumi])
    assert "size 9.5% before systematics" in lettering.caption(result, stacked=False)
