"""Cards with histograms, against a slow and plain likelihood that follows Combine's manual."""

import numpy as np
import pytest
from scipy import optimize, special

import histagree as ha
from benchmarks.fit.models import write_histograms

DATA = np.array([70.0, 33, 21, 9])
TOP, TOP2 = np.array([40.0, 25, 10, 2]), np.array([10.0, 6, 2, 2])
QCD, QCD2 = np.array([12.0, 10, 6, 1]), np.array([4.0, 3, 2, 1.5])
DOWN, UP = np.array([33.0, 26, 12, 2.5]), np.array([52.0, 24, 8, 0.5])
CARD = """\
shapes * * shapes.root $CHANNEL/$PROCESS $CHANNEL/$PROCESS_$SYSTEMATIC
shapes higgs * shapes.root h$MASS
bin sr
observation 133
bin sr sr sr
process higgs top qcd
process 0 1 2
rate -1 77 -1
"""


@pytest.fixture(autouse=True)
def shapes(tmp_path):
    histograms = {"sr/data_obs": DATA, "sr/top": (TOP, TOP2), "sr/qcd": (QCD, QCD2)}
    histograms |= {"sr/top_jesDown": DOWN, "sr/top_jesUp": UP, "h125": DATA / 9, "short": TOP[:3]}
    write_histograms(tmp_path / "shapes.root", histograms | {"other": QCD[::-1].copy()})


def deviance(n, mean):
    return 2 * np.sum(special.kl_div(n, mean))


def shifted(x, down, up, q):
    if abs(x) >= q:
        return x * up if x > 0 else -x * down
    u = x / q
    return x / 2 * (up - down + (up + down) * (3 * u**5 - 10 * u**3 + 15 * u) / 8)


def top(x, factor=1, logarithmic=False):
    nominal, down, up = (one / one.sum() for one in (TOP, DOWN, UP))
    if logarithmic:
        share = nominal * np.exp(
            shifted(x * factor, *np.log([down / nominal, up / nominal]), factor)
        )
    else:
        share = np.maximum(nominal + shifted(x * factor, down - nominal, up - nominal, factor), 0)
    norm = np.exp(shifted(x, *(factor * np.log([DOWN.sum() / 77, UP.sum() / 77])), 0.5))
    return 77 * norm * share / share.sum(), norm


def lowest(function, start, bounds=None):
    return optimize.minimize(function, start, method="L-BFGS-B", bounds=bounds, tol=1e-13)


@pytest.mark.parametrize("kind", ["shape", "shapeN", "shape?", "shapeU"])
@pytest.mark.parametrize("factor", [1, 0.5])
def test_templates_are_morphed_as_in_the_manual(card, kind, factor):
    def q(x):
        constraint = x[0] ** 2 * (kind != "shapeU")
        return deviance(DATA, top(x[0], factor, kind == "shapeN")[0] + QCD) + constraint

    best = lowest(q, [0.1], [(-1, 1) if kind == "shapeU" else (-4, 4)])
    fit = card(f"{CARD}jes {kind} - {factor} -", mass=125).fit()
    assert fit.statistic == pytest.approx(best.fun, abs=1e-5)
    assert fit.dof == 4 - (kind == "shapeU")


def test_without_histograms_an_optional_shape_is_a_log_normal(card):
    best = lowest(lambda x: deviance(DATA, top(x[0])[0] + QCD * 1.3 ** x[0]) + x[0] ** 2, [0])
    fit = card(CARD + "jes shape? - 1 1.3", mass=125.0).fit()
    assert fit.statistic == pytest.approx(best.fun, abs=1e-5)


def test_the_simulations_statistics_follow_the_manuals_algorithm(card):
    # The last bin has 3 effective events: 2 of top, and under 1 of QCD.
    def q(x):
        shape, norm = top(x[0])
        mean = shape + QCD
        mean[:3] += x[1:4] * np.sqrt(TOP2 * norm**2 + QCD2)[:3]
        mean[3] += shape[3] * (x[5] - 1) + x[4] * QCD2[3] ** 0.5
        return deviance(DATA, mean) + x[:5] @ x[:5] + deviance(2, 2 * x[5])

    best = lowest(q, [0, 0, 0, 0, 0, 1], [(-3, 3)] * 5 + [(0.1, 9)])
    fit = card(CARD + "jes shape - 1 -\nsr autoMCStats 10", mass=125).fit()
    assert fit.statistic == pytest.approx(best.fun, abs=1e-5)
    assert fit.bin_parameters["prop_binsr_bin3_top"].value == pytest.approx(best.x[5], abs=1e-3)
    assert card(CARD + "* autoMCStats -1", mass=125).fit().bin_parameters == {}


@pytest.mark.parametrize(
    ("lines", "qcd"),
    [
        ("shapes qcd * shapes.root other", QCD[::-1]),
        ("shapes qcd sr .\\shapes.root other\nshapes * sr shapes.root sr/$PROCESS", QCD[::-1]),
        ("shapes qcd * shapes.root other\nshapes * sr shapes.root sr/$PROCESS", QCD),
    ],
)
def test_the_line_for_a_channel_goes_before_that_for_a_process(card, lines, qcd):
    text = lines + "\n" + CARD.replace("higgs *", "higgs sr")
    assert card(text, mass=125).distributions["sr"].processes["qcd"].sumw.tolist() == qcd.tolist()


def test_the_variations_before_the_fit_are_the_cards_own(card):
    analysis = card(CARD + "jes shape - 1 -\n* autoMCStats 0", mass=125)
    (jes,) = analysis.distributions["sr"].systematics
    np.testing.assert_allclose([jes.down.sumw, jes.up.sumw], [DOWN, UP])
    np.testing.assert_allclose(analysis.distributions["sr"].processes["top"].sumw2, TOP2)
    assert list(analysis.compare()["sr"].comparison.pulls) == ["jes"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("h$MASS", "w:higgs", "line 2: .*RooFit"),
        ("h$MASS", "h$WIDTH", r"line 2: '\$WIDTH' has no value"),
        ("h$MASS", "h126", "line 2: .*h126"),
        ("h$MASS", "short", "line 2: short has 3 bins"),
        ("* * shapes.root", "* * lost.root", "line 1: there is no file"),
        ("133", "140", "line 4: .*holds 133"),
        ("77", "70", "line 8: .*holds 77"),
        ("77 -1\n", "77 -1\njes shape - 1 1", "line 9: qcd in sr has no histogram for 'jesDown'"),
    ],
)
def test_histograms_that_do_not_fit_the_card_are_refused(card, old, new, words):
    with pytest.raises(ha.InputError, match=words):
        card(CARD.replace(old, new), mass=125)


def test_a_missing_mass_is_asked_for(card):
    with pytest.raises(ha.InputError, match=r"line 2: .*mass=125"):
        card(CARD)


@pytest.mark.parametrize(
    ("name", "mass", "statistic", "pvalue"),
    [
        ("simple-shapes-TH1", None, 7.062, 0.760),
        ("signal_region", None, 4.731, 0.630),
        ("datacard_part3", 200, 20.485, 0.307),
        ("template-analysis_shapeInterp", 200, 15.555, 0.461),
        ("htt_multiple_regions", 125, 54.434, 0.696),
    ],
)
def test_public_cards_give_the_statistic_and_the_toys_of_combine_10_6(
    public_files, name, mass, statistic, pvalue
):
    analysis = ha.Analysis.from_datacard(public_files / "combine" / f"{name}.txt", mass=mass)
    fit = analysis.fit()
    assert fit.valid
    assert fit.statistic == pytest.approx(statistic, abs=2e-3)
    assert fit.significance == pytest.approx(-special.ndtri(pvalue), abs=0.1)
