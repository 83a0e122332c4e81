"""A stack with a process of few, heavy events, by every way in."""

import pickle
from functools import partial

import numpy as np
import pytest

import histagree as ha
from histagree import Binned

compare = partial(ha.compare, method="calibrated")
FALLING = np.exp(-np.arange(24) / 8)
FALLING /= FALLING.sum()


def simulated(rng, content, weight, shape=FALLING):
    counts = rng.poisson(content * shape / weight)
    return Binned(counts * weight, counts * weight**2)


def drawn(seed, shape=FALLING):
    """Data, and a true stack whose last process has about 20 events."""
    rng = np.random.default_rng(seed)
    processes = (3000, 0.1), (1000, 0.05), (1000, 50.0)
    return rng.poisson(5000 * shape), [simulated(rng, *process, shape) for process in processes]


def summed(stack):
    return Binned(sum(part.sumw for part in stack), sum(part.sumw2 for part in stack))


def results(pairs, **options):
    report = ha.compare_all(
        *(dict(enumerate(side)) for side in zip(*pairs, strict=True)), **options
    )
    return [report[str(number)] for number in range(len(pairs))]


@pytest.mark.parametrize("scale", [None, 1])
@pytest.mark.parametrize("shape", [FALLING, FALLING.reshape(4, 6)], ids=["1-D", "2-D"])
def test_sound_stacks_are_valid_and_rarely_rejected(scale, shape):
    entries = results([drawn(seed, shape) for seed in range(400)], scale=scale)
    assert all(entry.comparison.valid for entry in entries)
    for pvalues in [e.pvalue for e in entries], [e.comparison.pvalue for e in entries]:
        assert 0.01 <= np.mean(np.less(pvalues, 0.05)) <= 0.09


def less_a_thin_process(seed):
    """Three quarters of the stack are taken off again, by 100 events."""
    rng = np.random.default_rng(seed)
    stack = [simulated(rng, 20_000, 0.3), simulated(rng, -15_000, -150.0)]
    return rng.poisson(5000 * FALLING), stack


@pytest.mark.parametrize("scale", [None, 1])
def test_a_thin_process_may_take_most_of_the_stack_away(scale):
    entries = results([less_a_thin_process(seed) for seed in range(100)], scale=scale)
    assert sum(entry.pvalue < 0.05 for entry in entries) <= 10


def test_toys_draw_a_subtracted_process_once():
    for data, stack in map(less_a_thin_process, range(3)):
        toys = compare(data, stack, scale=1, method=ha.Toys(499, rng=1))
        assert toys.pvalue == pytest.approx(compare(data, stack, scale=1).pvalue, abs=0.15)


@pytest.mark.parametrize("test", ["chi2", "scan"])
def test_a_systematic_of_the_heavy_process_is_not_pulled_to_cancel_its_events(test):
    rng, tilt, pvalues = np.random.default_rng(8), np.linspace(0.7, 1.3, 24), []
    for _ in range(60):
        stack = {"top": simulated(rng, 4000, 0.1), "qcd": simulated(rng, 1000, 100.0)}
        systematics = [ha.Systematic.shape("tilt", stack["qcd"].sumw * tilt, of="qcd")]
        data = rng.poisson(5000 * FALLING)
        pvalues.append(compare(data, stack, scale=1, test=test, systematics=systematics).pvalue)
    assert min(pvalues) > 1e-3


def test_a_real_difference_is_still_seen():
    data, stack = drawn(1)
    data[:4] *= 3
    assert compare(data, stack, test="scan").pvalue < 1e-3


@pytest.mark.parametrize("test", ["chi2", "scan", "lr", "ks", "ad"])
def test_either_side_may_be_the_stack(test):
    data, stack = drawn(2)
    forwards, backwards = compare(data, stack, test=test), compare(stack, data, test=test)
    assert forwards.pvalue == pytest.approx(backwards.pvalue, rel=1e-3)


def test_a_batch_gives_what_single_comparisons_do():
    pairs = [drawn(seed) for seed in range(3)]
    pairs += [(data, summed(stack)) for data, stack in pairs]
    pairs += [(data, stack[0]) for data, stack in pairs[:3]]
    for entry, pair in zip(results(pairs, scale=1), pairs, strict=True):
        alone = compare(*pair, test="scan", scale=1)
        assert entry.pvalue == pytest.approx(alone.pvalue, rel=1e-6)


def test_splitting_a_sample_of_like_weights_changes_nothing():
    rng = np.random.default_rng(3)
    stack = [simulated(rng, 50, weight) for weight in (0.5, 0.6, 0.8, 1.1)]
    data = rng.poisson(200 * FALLING)
    apart, together = (compare(data, side, test="scan") for side in (stack, summed(stack)))
    assert apart.pvalue == pytest.approx(together.pvalue)


def test_the_published_test_sees_only_the_sum():
    data, stack = drawn(4)
    with pytest.warns(ha.HistagreeWarning):
        apart, together = [compare(data, s, method="asymptotic") for s in (stack, summed(stack))]
    assert apart.statistic == together.statistic


@pytest.mark.parametrize("give", [list, summed])
def test_toys_agree_with_the_calibrated_test(give):
    data, stack = drawn(5)
    toys = compare(data, give(stack), method=ha.Toys(999, rng=1))
    assert toys.pvalue == pytest.approx(compare(data, give(stack)).pvalue, abs=0.2)


def test_a_sum_is_rarely_rejected_and_then_gets_advice():
    pairs = [(data, summed(stack)) for data, stack in map(drawn, range(200))]
    assert sum(entry.pvalue < 0.05 for entry in results(pairs)) <= 20
    data, stack = drawn(1)
    data[:4] *= 5
    for side, is_advised in (summed(stack), True), (stack, False):
        codes = [diagnostic.code for diagnostic in compare(data, side).diagnostics]
        assert ("summed-processes" in codes) == is_advised


def test_the_band_is_wider_just_where_the_heavy_process_drew_no_event():
    data, stack = drawn(6)
    result = pickle.loads(pickle.dumps(compare(data, stack, scale=1)))
    of_data, missed = result.contents.missed_variances
    assert of_data is None
    assert np.array_equal(missed > 0, stack[2].sumw == 0)
    truth = (1000 * FALLING * 50)[missed > 0]
    assert missed.sum() == pytest.approx(truth.sum(), rel=0.5)


def test_a_towering_bin_with_a_weight_of_its_own_is_no_heavy_process():
    histogram = Binned([100, 1_234_000, 300, 500], [25, 4e6, 49, 100])
    result = compare([100, 1_234_000, 300, 700], histogram, scale=1)
    assert not any(variance is not None for variance in result.contents.missed_variances or ())
    assert result.pvalue < 1e-5


def test_the_published_test_warns_if_only_the_sum_differs():
    light = np.full(20, 10_000.0)
    heavy = np.arange(20) % 2
    stack = [Binned(light, light / 100), Binned(500 * heavy, 500**2 * heavy)]
    with pytest.warns(ha.HistagreeWarning, match="sees only the sum"):
        result = ha.compare(light + 250, stack, scale=1)
    assert result.pvalue < 1e-5
    assert result.valid
    assert compare(light + 250, stack, scale=1).pvalue > 0.05


def test_an_analysis_keeps_the_processes_apart():
    data, stack = drawn(7)
    processes = {name: {"mass": part} for name, part in zip("abc", stack, strict=True)}
    (entry,) = ha.Analysis({"mass": data}, processes).compare().values()
    assert entry.pvalue == pytest.approx(compare(data, stack, test="scan", scale=1).pvalue)
