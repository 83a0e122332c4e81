"""The numbers that stand in for "this has no error".

A prediction may be exact, as a function is. The formulas divide by variances, so they treat it as
the limit of ever more, ever lighter events. Each formula needs the limit in its own quantity, and
must stop where its own arithmetic would lose the other terms: double precision keeps 16 digits.
None of these numbers is tuned. Each only has to be negligible beside any real error.
"""

EVENT_WEIGHT = 1e-20
"""The weight of an exact histogram's events, over its total.

Weights are only multiplied and added to larger ones, so this can lie below rounding.
"""

SHARE = 1e-9
"""The least share of a bin's events that a histogram gets. An exact one has all the rest.

Likelihoods need 1 − share, which keeps seven digits of this.
"""

EVENTS = 1e15
"""A bin of more events than this is exact. Up to 2⁵³ ≈ 9e15, doubles count events one by one."""

RELATIVE_VARIANCE = 1 / EVENTS
"""The least variance of a content, over its square: that of so many events."""

VARIANCE_BESIDE_SHIFTS = 1e-11
"""The least statistical variance of a bin, over that from correlated systematics.

The fit of the nuisances solves a system whose condition number is about the inverse of this, and
so keeps five digits.
"""

FREE_SHIFT = 1e3
"""A shift of so many standard deviations is free: its constraint has 1e-6 of the information."""

VARIANCE_BESIDE_PER_BIN = 1e-9
"""The same beside a per-bin systematic, whose bins a free scale ties into a singular covariance."""

VANISHED_VARIANCE = 1e-12
"""A variance under the null hypothesis that is below this part of the observed one is zero.

That happens where an exact prediction expects nothing, and yet there are events.
"""

VARIANCE_OF_ZERO = 1e-200
"""What tells an exact mean of 0 from an unfilled bin, which has neither value nor variance."""
