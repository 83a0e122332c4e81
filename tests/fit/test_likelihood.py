"""The fast likelihood against finite differences, and its bins against a general minimiser."""

import numpy as np
import pytest
from scipy import optimize, special

from histagree.fit.likelihood import Likelihood
from histagree.fit.minimisation import minimise
from histagree.fit.model import LAWS, BinTerm, Channel, Factor, Morph, Parameter, Template


def with_every_term(rng):
    def template(**options):
        nominal = rng.uniform(2, 30, 4)
        size = 0.3 if options.get("logarithmic") else 15
        morphs = [
            Morph(name, *rng.normal(0, size, (2, 4)), x) for name, x in (("a", 1), ("b", 0.5))
        ]
        factors = [Factor("a", "combine", 0.8, 1.1), Factor("b", "histfactory", 1.2, 0.7)]
        return Template(nominal, [*factors, Factor("c")], morphs, **options)

    templates = [
        template(clipped=True, keeps_total=True),
        template(logarithmic=True, keeps_total=True),
        Template(np.full(4, 9.0), [Factor("d")], bin_factors=[(0, "c"), (2, "d")]),
    ]
    terms = [
        BinTerm(Parameter("x"), 0, (0, 1), (2.0, 3.0)),
        BinTerm(Parameter("y", 1, (0, 9), "poisson", 1, 0.2), 0, (2,)),
        BinTerm(Parameter("z", 1, (0, 9), "normal", 1, 0.3), 2, (0, 2)),
    ]
    parameters = [Parameter("a"), Parameter("b"), Parameter("c", 1, constraint="none")]
    parameters.append(Parameter("d", 1, (0, 9), "poisson", 1, 0.25))
    channel = Channel(rng.poisson(40, 4).astype(float), templates, terms)
    return Likelihood([channel], {one.name: one for one in parameters})


@pytest.mark.parametrize("seed", range(6))
def test_the_derivatives_are_those_of_the_values(seed):
    rng = np.random.default_rng(seed)
    likelihood, theta = with_every_term(rng), np.r_[rng.normal(0, 1.5, 2), rng.uniform(0.5, 2, 2)]
    point, steps = likelihood.at(theta), 1e-6 * np.eye(4)
    moved = point.bins.gamma - likelihood.origin

    def values(x):
        at = likelihood.at(x)
        added = np.bincount(likelihood.layout.term_bin, at.prediction.sizes * moved, 4)
        return np.r_[at.statistic / 2, at.prediction.base + added]

    slopes = np.transpose([(values(theta + x) - values(theta - x)) / 2e-6 for x in steps])
    np.testing.assert_allclose(point.gradient, slopes[0], rtol=1e-4, atol=1e-5)
    np.testing.assert_allclose(likelihood.jacobian(point), slopes[1:], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("n", [0, 1, 4, 30])
@pytest.mark.parametrize("count", [0, 1, 5])
def test_several_terms_of_one_bin_are_at_their_best(n, count):
    terms = [
        BinTerm(Parameter("a", 1, (0, 99), "poisson", count / 2, 0.5), 0, (0,)),
        BinTerm(Parameter("b", 1, (0, 99), "poisson", 1, 0.25), 0, (1,)),
        BinTerm(Parameter("c", 1, (0, 2), "normal", 1, 0.8), 0, (2,)),
    ]
    sizes = np.array([1.5, 0.7, 2.0])
    channel = Channel(np.array([float(n)]), [Template(np.array([size])) for size in sizes], terms)

    def q(x):
        counts = special.kl_div([n, count, 4], [sizes @ x, 2 * x[0], 4 * x[1]])
        return 2 * counts.sum() + ((x[2] - 1) / 0.8) ** 2

    best = optimize.minimize(q, [1, 1, 1], bounds=[(1e-9, 99), (1e-9, 99), (0, 2)], tol=1e-14)
    assert Likelihood([channel], {}).at(np.zeros(0)).statistic == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.parametrize("law", LAWS)
def test_every_law_passes_through_its_variations(law):
    curve = LAWS[law](np.full(2, 0.7), np.full(2, 1.3 if law == "linear" else 1.1))
    assert curve(np.array([-1.0, 1]))[0] == pytest.approx([0.7, 1.3 if law == "linear" else 1.1])
    assert curve(np.zeros(2))[0] == pytest.approx(1)


def test_a_free_factor_is_found_far_from_its_start():
    channel = Channel(np.array([3e7, 1e7]), [Template(np.array([2.0, 2.0]), [Factor("n")])], [])
    likelihood = Likelihood([channel], {"n": Parameter("n", 1, constraint="none")})
    minimum = minimise(likelihood, likelihood.shared.start)
    assert minimum.converged
    assert minimum.point.theta == pytest.approx([1e7], rel=1e-6)
