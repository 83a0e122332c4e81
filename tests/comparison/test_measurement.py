import numpy as np
import pytest
from scipy import stats

import histagree as ha
from histagree import Systematic
from histagree.io.inputs import adapt
from tests.builders import codes, quietly

B, measurement = ha.Binned, ha.Binned.measurement
EDGES = np.array([0.0, 1, 2, 4, 8, 9])
VALUES, TRUTH = np.array([11.0, 9, 7.5, 4, 0.5]), np.array([10.0, 10, 7, 3, 1])
SIGMA = np.array([1, 1, 0.8, 0.5, 0.4])
MATRIX = np.outer(SIGMA, SIGMA) * 0.7 ** np.abs(np.subtract.outer(range(5), range(5)))
DATA, EXACT = measurement(VALUES, covariance=MATRIX, edges=EDGES), B(TRUTH, 0, EDGES)


def check(result, d, covariance, dof=None):
    expected, dof = d @ np.linalg.solve(covariance, d), dof or len(d)
    assert (result.statistic, result.dof) == (pytest.approx(expected, rel=1e-7), dof)
    assert result.pvalue == pytest.approx(stats.chi2.sf(expected, dof), rel=1e-6)
    assert np.nansum(result.contributions) == pytest.approx(expected)
    assert result.valid


@pytest.mark.parametrize("method", ["asymptotic", "calibrated"])
@pytest.mark.parametrize("errors", [None, [1.05, 0.95]])
def test_a_covariance_counts_once_on_either_side(errors, method):
    data, prediction = measurement([11, 9], errors, [[1, 0.9], [0.9, 1]]), B([10, 10], 0)
    forward, back = (
        ha.compare(*p, method=method) for p in ((data, prediction), (prediction, data))
    )
    assert (forward.statistic, back.statistic) == pytest.approx((20, 20))
    assert (forward.dof, forward.shape_only, codes(forward)) == (2, False, [])
    assert [*forward.residuals, *back.residuals] == pytest.approx([1, -1, -1, 1])


@pytest.mark.parametrize(
    ("prediction", "covariance"),
    [
        (B(TRUTH, TRUTH / 50), np.diag(TRUTH / 50)),
        ([B(TRUTH / 2, 0.01), B(TRUTH / 2, 0.02)], 0.03 * np.eye(5)),
        (B.means(TRUTH, 0.3, 1000), 0.09 * np.eye(5)),
        (measurement(TRUTH, 0.3), 0.09 * np.eye(5)),
        (measurement(TRUTH, covariance=MATRIX[::-1, ::-1]), MATRIX[::-1, ::-1]),
        (lambda x: TRUTH[np.searchsorted(EDGES, x) - 1], 0),
    ],
)
def test_each_kind_of_prediction(prediction, covariance):
    check(ha.compare(DATA, prediction), VALUES - TRUTH, MATRIX + covariance)
    plain = measurement(VALUES, SIGMA, edges=EDGES)
    check(ha.compare(prediction, plain), VALUES - TRUTH, np.diag(SIGMA**2) + covariance)


def test_an_efficiency_has_its_binomial_error():
    result = ha.compare(measurement([0.5, 0.7], 0.02), B.efficiency([450, 750], [1000, 1000]))
    check(
        result, np.array([0.05, -0.05]), np.diag(0.02**2 + np.array([0.45 * 0.55, 0.75 / 4]) / 1e3)
    )


def test_the_error_on_the_side_of_the_prediction_is_taken():
    data, prediction = measurement([11, 7], ([1, 2], [4, 3])), B([10, 10], 0)
    assert ha.compare(data, prediction).residuals == pytest.approx([1, -1])
    assert ha.compare(prediction, data).residuals == pytest.approx([-1, 1])
    assert ha.compare(data, prediction, scale=1.5).residuals == pytest.approx([-1, -8 / 3])


def test_a_prediction_of_zero_is_tested():
    assert ha.compare(measurement([3, 5], 1), B([0, 5], 0)).statistic == pytest.approx(9)
    assert ha.compare(measurement([0, 5], [0, 1]), B.means([3, 5], 1)).statistic == pytest.approx(9)


def test_systematics_and_a_scale():
    systematics = [Systematic.norm("lumi", 0.1), Systematic.per_bin("model", 0.05)]
    result = ha.compare(DATA, B(TRUTH / 2, 0.01), scale=2, systematics=systematics)
    total = MATRIX + np.outer(TRUTH, TRUTH) / 100 + np.diag(0.04 + (0.05 * TRUTH) ** 2)
    check(result, VALUES - TRUTH, total)
    pull = 0.1 * TRUTH @ np.linalg.solve(total, VALUES - TRUTH)
    assert result.pulls["lumi"] == pytest.approx(pull)


def test_a_free_normalisation_is_fitted_with_the_covariance():
    inverse = np.linalg.inv(MATRIX)
    best = TRUTH @ inverse @ VALUES / (TRUTH @ inverse @ TRUTH)
    result = ha.compare(DATA, B(3 * TRUTH, 0), systematics=[Systematic.free("mu")])
    check(result, VALUES - best * TRUTH, MATRIX, dof=4)


@pytest.mark.parametrize(
    ("options", "bins"), [({"range": (1, 8)}, [1, 2, 3]), ({"blind": (1, 4)}, [0, 3, 4])]
)
def test_bins_that_are_left_out_leave_the_matrix(options, bins):
    for pair in ((DATA, EXACT), (EXACT, DATA)):
        check(ha.compare(*pair, **options), (VALUES - TRUTH)[bins], MATRIX[np.ix_(bins, bins)])


def test_the_matrix_follows_two_axes_in_c_order():
    data = measurement(VALUES[:4].reshape(2, 2), covariance=MATRIX[:4, :4])
    check(ha.compare(data, B(TRUTH[:4].reshape(2, 2), 0)), (VALUES - TRUTH)[:4], MATRIX[:4, :4])


SHARES, SEEN = np.array([0.4, 0.3, 0.15, 0.1, 0.05]), np.array([0.38, 0.31, 0.17, 0.08, 0.06])
MULTINOMIAL = (np.diag(SEEN) - np.outer(SEEN, SEEN)) / 1234


@pytest.mark.parametrize("digits", [17, 7, 4, 3])
@pytest.mark.parametrize("width", [1, np.diff(EDGES)])
def test_a_normalised_spectrum_loses_a_degree_of_freedom(digits, width):
    matrix = MULTINOMIAL / np.outer(width, width)
    printed = [[float(f"{x:.{digits}g}") for x in row] for row in matrix]
    result = ha.compare(measurement(SEEN / width, covariance=printed), B(SHARES / width, 0))
    expected = 1234 * ((SEEN - SHARES) ** 2 / SEEN).sum()
    assert (result.statistic, result.dof) == (
        pytest.approx(expected, rel=10.0 ** max(1 - digits, -9)),
        4,
    )
    assert codes(result) == ["singular-covariance"]


def test_a_normalised_simulation_is_multinomial_too():
    data, d = measurement(SEEN, covariance=MULTINOMIAL), SEEN - SHARES
    total = MULTINOMIAL + (np.diag(SHARES) - np.outer(SHARES, SHARES)) / 3000
    check(ha.compare(data, B(SHARES, SHARES / 3000)), d[:4], total[:4, :4])
    check(ha.compare(data, B(SHARES, 0), range=(0, 4)), d[:4], MULTINOMIAL[:4, :4])


@pytest.mark.parametrize("given", [0.3, 1, 7])
@pytest.mark.parametrize("peak", [[0.0, 0.2, 0.6, 0.2, 0], [0.6, 0.0, 0, 0.4, 0]])
def test_two_free_factors_keep_to_the_normalisation(given, peak):
    """They leave one fraction to fit. The second peak would need a negative one."""
    inverse = np.linalg.inv(MULTINOMIAL[:4, :4])
    d, slope = (SEEN - SHARES)[:4], (peak - SHARES)[:4]
    fraction = max(slope @ inverse @ d / (slope @ inverse @ slope), 0)
    left = d - fraction * slope
    result = ha.compare(
        measurement(SEEN, covariance=MULTINOMIAL),
        {"bulk": B(given * SHARES, 0), "peak": B(peak, 0)},
        systematics=[Systematic.free(name, of=name) for name in ("bulk", "peak")],
    )
    assert (result.statistic, result.dof) == (pytest.approx(left @ inverse @ left, rel=1e-4), 3)


def test_a_luminosity_beside_a_free_factor_changes_no_normalised_spectrum():
    systematics = [Systematic.free("mu"), Systematic.norm("lumi", 0.1)]
    data = measurement(SEEN, covariance=MULTINOMIAL)
    result = ha.compare(data, B(5 * SHARES, 0), systematics=systematics)
    expected = 1234 * ((SEEN - SHARES) ** 2 / SEEN).sum()
    assert (result.statistic, result.dof) == (pytest.approx(expected, rel=1e-4), 4)


@pytest.mark.parametrize("given", [0.3, 1, 2, 7])
def test_a_free_factor_on_a_simulation_only_meets_the_normalisation(given):
    data, d = measurement(SEEN, covariance=MULTINOMIAL), SEEN - SHARES
    total = MULTINOMIAL + (np.diag(SHARES) - np.outer(SHARES, SHARES)) / 3000
    simulation = B(given * SHARES, given**2 * SHARES / 3000)
    check(ha.compare(data, simulation, systematics=[Systematic.free("mu")]), d[:4], total[:4, :4])


def test_a_prediction_that_breaks_the_normalisation_does_not_agree():
    result = quietly(ha.compare, measurement(SEEN, covariance=MULTINOMIAL), B(2 * SEEN, 0))
    assert result.pvalue < 1e-100
    assert codes(result) == ["constraint-unmet"]


def test_a_common_error_alone_leaves_the_predictions_errors_to_test_the_shape():
    common = np.outer(VALUES, VALUES) / 25
    result = ha.compare(measurement(VALUES, covariance=common), B.means(TRUTH, 0.2))
    check(result, VALUES - TRUTH, common + 0.04 * np.eye(5))


def test_strong_correlations_are_no_singularity():
    matrix = np.array([[1, 0.9999], [0.9999, 1]])
    check(
        ha.compare(measurement([1.01, 1], covariance=matrix), B([1, 1], 0)),
        np.array([0.01, 0]),
        matrix,
    )


def test_a_thin_simulation_needs_the_calibrated_test():
    data, counts = measurement([40, 4], [1, 0.1]), [40, 0]
    assert not quietly(ha.compare, data, counts).valid
    # No event where four are expected is Pearson's X² of 4.
    assert ha.compare(data, counts, method="calibrated").statistic == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize("prediction", ["exact", "thin"])
def test_verdicts_keep_their_false_alarm_rate(prediction):
    rng, pairs = np.random.default_rng(2), 300
    drawn = rng.multivariate_normal(TRUTH, MATRIX / 4, pairs)
    new = {str(i): measurement(values, covariance=MATRIX / 4) for i, values in enumerate(drawn)}
    old = {name: EXACT if prediction == "exact" else rng.poisson(TRUTH) for name in new}
    report = ha.compare_all(new, old)
    assert {entry.test for entry in report.values()} == {"scan"}
    rejected = sum(entry.pvalue < 0.1 for entry in report.values())
    assert stats.binom.ppf(0.001, pairs, 0.07) <= rejected <= stats.binom.isf(0.001, pairs, 0.1)


def test_a_verdict_finds_a_bump_under_a_large_common_error():
    truth = np.full(40, 100.0)
    values = truth + 10 + 3.0 * (np.abs(np.arange(40) - 21.5) < 2)
    data = measurement(values, covariance=np.eye(40) + 15**2)
    (entry,) = ha.compare_all(data, B(truth, 0)).values()
    assert (entry.status, entry.comparison.windows[0].range) == ("differs", (20, 24))
    assert entry.comparison.pvalue > 0.5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: ha.compare(DATA, EXACT, weighting="UW"), "is for events"),
        (lambda: ha.compare(DATA, EXACT, test="ks"), "compares events"),
        (lambda: ha.compare(DATA, EXACT, method=ha.Toys(100)), "toys would add nothing"),
        (lambda: ha.compare(DATA, EXACT, shared="subset"), "share"),
        (lambda: ha.compare(DATA, TRUTH + 0.5), r"Binned\(values, 0\)"),
        (lambda: ha.compare_samples([DATA, DATA, DATA]), "in pairs"),
        (lambda: measurement([1, 1], covariance=[[1, 2], [2, 1]]), "semi-definite"),
    ],
)
def test_what_is_refused(call, cause):
    with pytest.raises(ha.InputError, match=cause):
        call()


def test_a_function_is_taken_at_the_points_of_a_graph(fixtures):
    graph = adapt(f"{fixtures}/graphs.root:errors")
    result = ha.compare(graph, np.sqrt)
    check(result, graph.sumw - np.sqrt(graph.axes[0].points), np.diag(graph.sumw2))


def test_roots_tests_do_not_drop_a_covariance():
    with pytest.raises(ha.InputError, match="covariance"):
        ha.root.Chi2Test(DATA, B(TRUTH, TRUTH, EDGES), "WW")
