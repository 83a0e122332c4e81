"""Tests of two histograms that share events. `docs/shared-events.md` derives them.

The cross term shows their `relation`. A `subset` becomes two independent histograms. Otherwise
the `differences` have a covariance, which `chi2` takes as observed or after `pooling`.
The scan takes their `excess`, and `choosing` picks among all these.
"""
