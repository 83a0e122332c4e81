import pytest
from hypothesis import given
from hypothesis import strategies as st

from histagree.views import titles


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("p_{T}^{miss} [GeV]", [("p", ""), ("T", "sub"), ("miss", "sup"), (" [GeV]", "")]),
        ("#chi^{2}/dof", [("χ", ""), ("2", "sup"), ("/dof", "")]),
        ("m_{#tau#tau}", [("m", ""), ("ττ", "sub")]),
        (r"$m_{\mu\mu}$ [GeV]", [("m", ""), ("μμ", "sub"), (" [GeV]", "")]),
        ("$p_T$", [("p", ""), ("T", "sub")]),
    ],
)
def test_markup_becomes_runs(title, expected):
    assert list(titles.runs(title)) == expected


@pytest.mark.parametrize(
    ("title", "expected"),
    [
        ("#Delta#phi", "Δφ"),
        ("t#bar{t}", "tt\u0304"),
        ("#sqrt{s} = 13 TeV", "√s = 13 TeV"),
        ("#frac{dN}{d#eta}", "dN/dη"),
        ("#font[12]{l}#it{q}", "lq"),
        ("Z#rightarrowee", "Z→ee"),
    ],
)
def test_commands_become_unicode(title, expected):
    assert titles.plain(title) == expected


@pytest.mark.parametrize(
    "title",
    ["# of jets", "#tracks", "#total", "#pixels", "data_obs", "a}b", "p_{T", "{a}{b}", "$5 or $6"],
)
def test_what_is_no_markup_stays(title):
    assert titles.plain(title) == title


@given(st.lists(st.sampled_from(["#bar{", "#frac{", "_{", "^", "{", "}", "$", "#mu", "7"])))
def test_no_digit_is_lost(pieces):
    title = "".join(pieces)
    assert titles.plain(title).count("7") == title.count("7")
