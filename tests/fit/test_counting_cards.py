"""Cards without histograms. The statistics are worked out here from Combine's manual."""

import numpy as np
import pytest
from scipy import optimize, special

import histagree as ha

HEAD = """\
Two channels, and a title
imax 2  channels
jmax 2  processes, less one
kmax *
------------
bin          a   b
observation  31  12
------------
bin      a    a    a    b    b
process  sig  top  qcd  top  qcd
process  0    1    2    1    2
rate     5    14   6    4    12
"""
BODY = """\
lumi  lnN    1.1  1.1      -    1.1  -     10% on all that is simulated
fake  lnN    -    -        0.7/1.2  -  0.9/1.4
"""


def deviance(n, mean):
    return 2 * np.sum(special.kl_div(n, mean))


def kappa(x, down, up):
    if abs(x) >= 0.5:
        return up**x if x > 0 else down**-x
    blend = 48 * x**5 - 40 * x**3 + 15 * x
    return np.exp(x * (np.log(up / down) + np.log(up * down) * blend / 4) / 2)


def lowest(function, start, bounds=None):
    return optimize.minimize(function, start, method="L-BFGS-B", bounds=bounds, tol=1e-13)


@pytest.mark.parametrize("strength", [0, 1.5])
def test_log_normals_are_interpolated_as_in_the_manual(card, strength):
    def q(x):
        a = (5 * strength + 14) * 1.1 ** x[0] + 6 * kappa(x[1], 0.7, 1.2)
        return deviance([31, 12], [a, 4 * 1.1 ** x[0] + 12 * kappa(x[1], 0.9, 1.4)]) + x @ x

    fit, best = card(HEAD + BODY).fit(signal_strength=strength), lowest(q, [0, 0])
    assert (fit.statistic, fit.dof) == (pytest.approx(best.fun, abs=1e-6), 2)
    assert list(fit.pulls.values()) == pytest.approx(best.x, abs=1e-3)


def test_a_sideband_is_a_poisson_count(card):
    best = lowest(lambda x: deviance([31, 12, 3], [14 + 2 * x[0], 4 + 4 * x[0], x[0]]), [3])
    fit = card(HEAD + "side gmN 3  - - 2 - 4").fit()
    assert fit.statistic == pytest.approx(best.fun, abs=1e-6)
    assert fit.pulls["side"] == pytest.approx((best.x[0] - 3) / 3**0.5, abs=1e-3)


def test_an_empty_sideband_may_still_give_events(card):
    fit = card(HEAD.replace("14   6", "14   0") + "side gmN 0  - - 3 - -").fit()
    best = lowest(lambda x: deviance([31, 12, 0], [14 + 3 * x[0], 16, x[0]]), [1], [(0, 99)])
    assert fit.statistic == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.parametrize(
    ("line", "factor", "name", "value"),
    [
        ("wide lnU - - 1.5 - -", 1.5, "wide", 1),
        ("n rateParam a qcd 1 [0.5,2]", 2, "n", 2),
        ("n rateParam a q* 1 [ 0.5, 2 ]\nn flatParam", 2, "n", 2),
    ],
)
def test_a_free_factor_stops_at_its_bound_and_says_so(card, line, factor, name, value):
    fit = card(HEAD + line).fit()
    assert fit.statistic == pytest.approx(deviance([31, 12], [14 + 6 * factor, 16]))
    assert fit.parameters[name].value == pytest.approx(value)
    assert [(one.code, name in one.message) for one in fit.diagnostics] == [("on-bound", True)]


def test_a_free_factor_costs_its_region_a_degree_of_freedom(card):
    fit = card(HEAD + "n rateParam a qcd 1\ntheory group = n").fit()
    assert fit.parameters["n"] == pytest.approx((17 / 6, 31**0.5 / 6), rel=1e-3)
    assert (fit.dof, fit.regions["a"].status, fit.regions["b"].comparison.dof) == (1, "skipped", 1)


def test_param_constrains_a_rate(card):
    fit = card(HEAD + "n param 1.2 0.3\nn rateParam * qcd 1").fit()
    best = lowest(
        lambda x: deviance([31, 12], [14 + 6 * x[0], 4 + 12 * x[0]]) + ((x[0] - 1.2) / 0.3) ** 2,
        [1],
    )
    assert (fit.statistic, fit.dof) == (pytest.approx(best.fun, abs=1e-6), 2)


def test_the_signal_is_fitted_on_request(card):
    fit = card(HEAD).fit(signal_strength=None)
    assert fit.parameters["r"].value == fit.signal_strength == pytest.approx(11 / 5, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (lambda text: text.replace("\n", "\r\n"), "utf-8-sig"),
        (lambda text: text.replace("\n", "\r\n"), "utf-16"),
        (lambda text: "# ±1 µb\r" + text.replace("\n", "\r"), "cp1252"),
        (lambda text: text.replace("  ", "\t").replace("lumi", "lumi[nofloat]"), "utf-8"),
        (lambda text: text.replace("\n", "  # a remark\n\n"), "utf-8"),
        (lambda text: text.replace("bin          a   b\nobs", "Obs"), "utf-8"),
        (lambda text: text.replace("-\n", "-\nshapes * * FAKE\n", 1), "utf-8"),
    ],
)
def test_a_card_reads_the_same_however_it_is_saved(card, tmp_path, change, encoding):
    (tmp_path / "other.txt").write_bytes(change(HEAD + BODY).encode(encoding))
    assert (
        ha.Analysis.from_datacard(tmp_path / "other.txt").fit().pulls
        == card(HEAD + BODY).fit().pulls
    )


def test_combined_cards_share_nuisances_and_keep_their_wildcards(card, tmp_path):
    one = "bin x\nobservation {}\nbin x x\nprocess top qcd\nprocess 1 2\nrate {}\nlumi lnN 1.1 -\n"
    paths = tmp_path / "a.txt", tmp_path / "b.txt"
    paths[0].write_text(one.format(31, "14 6"), encoding="utf-8")
    paths[1].write_text(one.format(12, "4 12") + "n rateParam * qcd 1", encoding="utf-8")
    whole = card(HEAD + "lumi lnN - 1.1 - 1.1 -\nn rateParam b qcd 1").fit()
    listed = ha.Analysis.from_datacard(list(paths)).fit()
    named = ha.Analysis.from_datacard(dict(zip("ab", paths, strict=True))).fit()
    assert (set(listed.regions), set(named.regions)) == ({"ch1", "ch2"}, {"a", "b"})
    assert [listed.statistic, named.statistic] == pytest.approx([whole.statistic] * 2)
    with pytest.raises(ha.InputError, match="given twice"):
        ha.Analysis.from_datacard([paths[0]] * 2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("nuisance edit drop top a lumi", "nuisance edit is not supported"),
        ("n rateParam a qcd (@0*@1) x,y", "Formulas"),
        ("n rateParam a qcd __import__('os').abort()", "Formulas"),
        ("n rateParam a qcd file.root:w", "RooFit"),
        ("n rateParam a wjets 1", "no process 'wjets'"),
        ("n rateParam a qcd 3 [0,2]", "outside its range"),
        ("n rateParam a qcd 1 [0;2]", "a range is written"),
        ("lumi rateParam a qcd 1", "another kind of parameter"),
        ("sigma param 1 0.1", "RooFit shapes"),
        ("pdf discrete", "'discrete' is not supported"),
        ("x extArg 1", "'extArg' is not supported"),
        ("x gmM - 0.1 - - -", "'gmM' is not supported"),
        ("x LnN - 1.1 - - -", "Did you mean 'lnN'"),
        ("x lnN - 1.1 - -", "4 values, for 5 columns"),
        ("x lnN - 1.1 - - - 1.2", "6 values, for 5 columns"),
        ("x lnN - 1,1 - - -", "decimal point"),
        ("x lnN - nan - - -", "must be a number"),
        ("x lnN - -1.1 - - -", "must be positive"),
        ("x gmN 4 - 1 - - -", "They must agree"),
        ("x shape - 1 - - -", "no histogram"),
        ("lumi lnN - 1.1 - - -", "an earlier line"),
        ("g group = lumi fakes", "Did you mean 'fake'"),
        ("c autoMCStats 0", "no channel 'c'"),
        ("* autoMCStats 0 0 2", "hist-mode 2"),
    ],
)
def test_what_cannot_be_honoured_is_refused_with_its_line(card, line, words):
    with pytest.raises(ha.InputError, match=rf"card\.txt, line 15: .*{words}"):
        card(HEAD + BODY + line)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("imax 2", "imax 3", "line 2: imax is 3, but the card has 2"),
        ("kmax *", "kmax 3", "line 4: kmax is 3, but the card has 2"),
        ("31  12", "31", "line 7: there are 1 observations"),
        ("31  12", "31 -1", "line 7: b has no data"),
        ("a   b\n", "a   c\n", "line 6: the channels differ"),
        ("4    12", "4", "line 12: there are 4 columns"),
        ("4    12", "4 -1", "line 12: the rate of qcd in b is -1"),
        ("sig  top", "top  top", "line 10: 'top' stands twice"),
        ("Two channels,", "x lnN 1.1", "line 1: this stands above the rates"),
        ("Two channels,", "shape * * f.root", "line 1: 'shape' is no keyword"),
        ("rate ", "rates ", "no line of rates"),
    ],
)
def test_a_faulty_head_is_refused(card, old, new, words):
    with pytest.raises(ha.InputError, match=words):
        card(HEAD.replace(old, new) + BODY)


def test_the_yields_before_the_fit_have_the_nuisances(card):
    plot = card(HEAD + BODY + "n rateParam a top 2").distributions["a"]
    assert {name: one.sumw.item() for name, one in plot.processes.items()} == {"top": 28, "qcd": 6}
    assert plot.signals["sig"].sumw.item() == 5
    found = {(one.name, one.of): one for one in plot.systematics}
    assert found["fake", ("qcd",)].size.tolist() == [0.7, 1.2]
    assert found["n", ("top",)].kind == "free"
