"""Free factors and their formulas, against likelihoods that are written out here."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import histagree as ha
from histagree.fit.formula import Formula, parse_formula

HEAD = """\
bin A B C D
observation {} {} {} {}
bin A A B C D
process sig bkg bkg bkg bkg
process 0 1 1 1 1
rate 2 1 1 1 1
"""
COUNTS = [31, 60, 140, 410]
FREE = "b rateParam B bkg {0}\nc rateParam C bkg {0}\nd rateParam D bkg {0}\n"
ABCD = HEAD.format(*COUNTS) + FREE.format(100)


def deviance(n, mean):
    return 2 * np.sum(special.kl_div(n, mean))


def independence(counts):
    """ABCD is the test of independence in a table of two by two."""
    table = np.reshape(counts, (2, 2))
    return stats.chi2_contingency(table, correction=False, lambda_=0).statistic


@pytest.mark.parametrize(
    "lines",
    [
        "a rateParam A bkg (@0*@1/@2) b,c,d",
        "a rateParam A bkg b*c*d^-1 b,c,d",
        "a rateParam A bkg sqrt(TMath::Power(@1*@2,2))*pow(@0,-1.) d,b,c",
        "a rateParam A bkg (@0) b\nt rateParam A bkg (@0/@1) c,d",
        "a rateParam A bkg (@0*@1) b,t\nt rateParam B sig (@0/@1) c,d",
    ],
)
def test_an_abcd_estimate(card, lines):
    analysis = card(ABCD + lines)
    fit = analysis.fit()
    assert (fit.statistic, fit.dof) == (pytest.approx(independence(COUNTS), abs=1e-5), 1)
    assert fit.pvalue == pytest.approx(stats.chi2.sf(fit.statistic, 1), rel=0.05)
    assert analysis.yields()[0]["yield"] == pytest.approx(100)


@pytest.mark.parametrize("counts", [COUNTS, [3, 1, 9, 20], [2e4, 5e3, 4e5, 1e5], [0, 4, 7, 30]])
@pytest.mark.parametrize("start", ["1", "1e4", "1 [0,1e6]"])
def test_it_is_found_from_far_away(card, counts, start):
    fit = card(HEAD.format(*counts) + FREE.format(start) + "a rateParam A bkg @0*@1/@2 b,c,d").fit()
    assert fit.converged
    assert fit.statistic == pytest.approx(independence(counts), abs=1e-3)


def test_a_formula_may_use_nuisances_measurements_and_the_signal_strength(card):
    lines = "k param 1 0.2\nu lnN - - 1.1 - -\na rateParam A bkg 20*@0*1.3^@1+@2 k,u,r"
    analysis = card(
        HEAD.format(*COUNTS).replace("1 1 1\nrate 2 1 1 1 1", "1 1 1\nrate 2 1 50 140 410") + lines
    )

    def q(x, r):
        means = [2 * r + 20 * x[0] * 1.3 ** x[1] + r, 50 * 1.1 ** x[1]]
        return deviance([31, 60], means) + ((x[0] - 1) / 0.2) ** 2 + x[1] ** 2

    for r in (0, 2):
        best = optimize.minimize(q, [1, 0], args=(r,))
        assert analysis.fit(signal_strength=r).statistic == pytest.approx(best.fun, abs=1e-5)
    row = analysis.yields()[0]
    assert (row["yield"], row["syst"]) == pytest.approx((20, np.hypot(4, 10 * (1.3 - 1 / 1.3))))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-@0^2", -9),
        ("@0^@1^@1*2", 162),
        ("@0**2-(-@1)^3", 17),
        ("@0*1/2", 1.5),
        ("(1+2)/2*@0", 3),
        ("2^3/3*@0", 8),
        ("pow(@0,1/2)", 1),
    ],
)
def test_values_are_roofits_and_gradients_those_of_the_values(text, value):
    formula = parse_formula(f"0*a*b+{text}", [(name, Formula((name,))) for name in "ab"]).formula
    x = np.array([3.0, 2.0])
    slopes = [(formula.at(x + dx)[0] - formula.at(x - dx)[0]) / 2e-6 for dx in 1e-6 * np.eye(2)]
    assert formula.at(x)[0] == pytest.approx(value)
    assert formula.at(x)[1] == pytest.approx(slopes, abs=1e-5)


def test_a_lost_remainder_is_warned_of(card):
    with pytest.warns(ha.HistagreeWarning, match="line 10: a division of whole numbers"):
        card(ABCD + "a rateParam A bkg 3/2*@0 b").fit()


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("(@0*@3) b,c", "no argument @3"),
        ("(@0*@1 b,c", "can't be read"),
        ("(@0 * @1) b,c", "no spaces"),
        ("(@0) bb", "no line declares 'bb'"),
        ("(@0) a", "depends on itself"),
        ("@0/(@0-@1) b,c", "infinite at the start"),
        ("0/(@0-@1) b,c", "undefined"),
        ("sqrt(@0-200)+20 b", "undefined"),
        ("@0*9^9^9^9 b", "undefined"),
        ("@0*10^40/10^40 b", "undefined"),
        ("@0*1e308*1e308 b", "undefined"),
        ("@0*1e-35/1e-35 b", "undefined"),
        ("@0*(1/0) b", "divides by zero"),
        ("sin(@0) b", "more than arithmetic"),
        ("@0%2 b", "more than arithmetic"),
        ("__import__('os').abort() b", "more than arithmetic"),
        pytest.param("(" * 999 + "@0" + ")" * 999 + " b", "can't be read", id="deep"),
        pytest.param("@0+" * 9999 + "1 b", "can't be read", id="long"),
    ],
)
def test_anything_else_is_refused_with_its_line(card, formula, words):
    with pytest.raises(ha.InputError, match=f"line 10: .*{words}"):
        card(f"{ABCD}a rateParam A bkg {formula}")


@pytest.mark.parametrize("start", ["0", "0 [0,10]"])
@pytest.mark.parametrize("factors", ["xy", "xyz"])
def test_factors_that_all_start_at_zero_leave_it(card, start, factors):
    head = "observation 45 170\nbin a a b b\nprocess t w t w\nprocess 1 2 1 2\nrate 10 15 80 60\n"
    fit = card(head + "".join(f"{name} rateParam * t {start}\n" for name in factors)).fit()
    best = optimize.minimize_scalar(
        lambda k: deviance([45, 170], [10 * k + 15, 80 * k + 60]), bounds=(0, 9)
    )
    assert (fit.statistic, fit.dof) == (pytest.approx(best.fun, abs=1e-4), 1)


@pytest.mark.parametrize("start", [0, 1])
def test_a_product_of_free_factors_can_turn_negative(card, start):
    head = "observation 12 30\nbin a a b b\nprocess t w t w\nprocess 1 2 1 2\nrate 10 15 80 60\n"
    fit = card(f"{head}x rateParam * t {start}\ny rateParam * t {start}").fit()
    best = optimize.minimize_scalar(
        lambda k: deviance([12, 30], [10 * k + 15, 80 * k + 60]), bounds=(-0.7, 0)
    )
    assert fit.statistic == pytest.approx(best.fun, abs=1e-4)


def test_a_fit_that_ends_where_a_formula_is_undefined_has_failed(card):
    analysis = card(ABCD + "a rateParam A bkg 35+sqrt(@0-0.5) r")
    assert analysis.fit(signal_strength=1).valid
    with pytest.warns(ha.HistagreeWarning, match="formula of r .* root of a negative"):
        assert not analysis.fit().valid


def test_an_estimate_without_any_event_agrees(card):
    free = "b rateParam B bkg 50\nc rateParam C bkg 100\nd rateParam D bkg 300\n"
    fit = card(f"{HEAD.format(0, 0, 0, 0)}{free}a rateParam A bkg @0*@1/@2 b,c,d").fit()
    assert (fit.statistic, fit.pvalue) == pytest.approx((0, 1), abs=1e-6)
