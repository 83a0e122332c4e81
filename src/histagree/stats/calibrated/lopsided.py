"""A given scale under which a histogram of counts expects next to nothing: equation (27).

Its few events then decide the test, and three cumulants understate how often they come.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from histagree.stats.blockwise import total
from histagree.stats.calibrated.null import Null
from histagree.stats.samples import Array

MANY = 1e6
"""With more events than this, a binomial with a small mean is a Poisson distribution."""


def expected_events(null: Null) -> tuple[Array, Array]:
    """λ: the events that each histogram expects in all, given those of both."""
    t1, t2 = null.weights[0], null.scale * null.weights[1]
    content = null.events.n * null.events.unit**2 / (t1 + t2)
    return total(content / t1), total(content / t2)


def chance_of_total(seen: Array, expected: Array, of_other: Array) -> Array:
    """The binomial chance that `seen` or more of all the events fall to the one histogram."""
    events = np.maximum(np.minimum(expected + of_other, MANY), seen)
    chance = special.betainc(np.maximum(seen, 1), events - seen + 1, expected / events)
    return np.asarray(chance, np.float64)
