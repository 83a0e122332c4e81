"""The mathematics, on arrays. Each test broadcasts over leading axes and never warns.

A test takes `samples`, with one comparison to a row, and gives an `outcome`. Start at `kernels`,
whose one table says which code serves which test of which kind of input.

The tests:
    paper, asymptotic       The published chi-square: its formulas, and their use.
    null, calibrated        The chi-square that keeps its false-alarm rate.
    likelihood_ratio        ``test="lr"``, on each bin's `deviance`.
    cumulative              ``test="ks"`` and ``"ad"``, on the distributions in `brownian`.
    scan                    ``test="scan"`` and `Bump`.
    estimates               Profiles, efficiencies and other values with errors.
    measurements            Values with a covariance.
    shared                  Histograms that share events.
    clustered               Histograms in which an event has several entries.
    unfilled_bins           The ``lost-bins`` test, of estimates that only one side has.
    baseline                A run against how much good runs vary.
    toys                    The p-value of any of them from pseudo-experiments.

How large a difference is:
    size                    Its estimate, with an interval.
    tolerance               The test of what lies beyond ``rtol`` and ``atol``.

Why they differ:
    causes                  The fit of one suspected cause.
    moving                  A histogram whose events are shifted, stretched or smeared.

What they share:
    weights                 The weight of a typical event.
    stacks                  What a sum of processes with unlike weights is made of.
    neighbours              Sums and means over the bins around each bin.
    least_squares           The fit of nuisances, scales and normalisations; the pseudo-inverse.
    shift_noise             How far a shape systematic's linear shift may be off.
    exact                   The numbers that stand in for "has no error".
    tails                   Tail probabilities that stay finite.
    multiple_testing        Corrections of p-values for their number.
    floors, traces          What processing leaves in a histogram.
    blockwise               Devices for speed, which change no result.

`arrays` is the public way in, and `checks` checks the options that it shares with `compare`.
"""

from histagree.stats.arrays import Result, chi2_test, scan_test

__all__ = ["Result", "chi2_test", "scan_test"]
