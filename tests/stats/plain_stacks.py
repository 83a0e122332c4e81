"""A stack's weights, transcribed from docs/methods/stacks.md with loops over the bins.

The twins of the calibrated test and of the scan use it. The numbers in the comments are those of
the page's equations. A stack is a list with the (w, v) of each process.
"""

from math import exp, sqrt
from statistics import fmean


def of_row(samples, row):
    """The stack of each side of a pair, or None."""
    return [
        given and list(zip(given.sumw[:, row].tolist(), given.sumw2[:, row].tolist(), strict=True))
        for given in samples.processes or (None, None)
    ]


def shows_signs(w, v):
    return any(a * abs(a) < 0.99**2 * x for a, x in zip(w, v, strict=True))


def is_subtracted(w, v):
    return sum(w) < -3 * sqrt(sum(v))


def is_largely_subtracted(stack):
    taken = -sum(sum(w) for w, v in stack if is_subtracted(w, v))
    return taken > sum(sum(w) for w, v in stack if not is_subtracted(w, v)) / 2


def typical_and_dominant(fractions, weights, signs):
    """(2)"""
    parts = list(zip(fractions, weights, signs, strict=True))
    variance = sum(f * s for f, s, _ in parts)
    net = max(sum(f * sign for f, _, sign in parts), 0.1)
    return variance / net, sum(f * s * s * sign for f, s, sign in parts) / variance


def stack_weights(stack, grid, typical_weights):
    """s and h in each bin."""
    bins, signs, weights, contents = range(len(stack[0][0])), [], [], []
    for w, v in stack:
        signs.append(-1 if is_subtracted(w, v) else 1)
        w = [signs[-1] * a for a in w]
        weights.append(typical_weights(w, v, grid))
        by_variance = shows_signs(w, v)
        contents.append(
            [v[i] / weights[-1][i] if by_variance and v[i] else abs(w[i]) for i in bins]
        )
    whole = [sum(content[i] for content in contents) for i in bins]
    exposure = [x + fmean(whole) / 2 for x in whole]

    def nearby_fraction(content, s, i):  # (1)
        windows = [
            grid.window(i, width) for width in ((27, 9, 3) if len(grid.axes) == 1 else (9, 3))
        ]
        f = sum(content) / sum(exposure)
        for window in windows if grid.axes else [[j for j in bins if j != i]]:
            seen, expected = sum(content[j] for j in window), f * sum(exposure[j] for j in window)
            chi2 = (seen - expected) ** 2 / (s * (seen + expected + s))
            prior = 2 * s * exp(-min((chi2 / 15) ** 2, 30))
            f *= (seen + prior) / (expected + prior)
        return f

    result = []
    for i in bins:
        s, positive = [weight[i] for weight in weights], [1] * len(stack)
        nearby = [nearby_fraction(c, weight, i) for c, weight in zip(contents, s, strict=True)]
        nearby = [f / sum(nearby) for f in nearby]
        own = [content[i] / whole[i] for content in contents] if whole[i] else nearby
        (low, _), (high, h) = sorted(typical_and_dominant(f, s, positive) for f in (own, nearby))
        needed = 7 if typical_and_dominant(own, s, positive)[0] > low else 15
        z = whole[i] * high / h**2 * (1 - low / high) ** 2 / needed  # (3)
        moved = [f + (g - f) * z**4 / (1 + z**4) for f, g in zip(nearby, own, strict=True)]
        result.append(typical_and_dominant(moved, s, signs))
    return result


def bins_at_jumps(w, v, grid):
    """The heavy and the light bins of each spike and each dip in the weights."""

    def jumps(heavy, light):
        """Whether all of some bins have far heavier weights than all of the others."""
        if not all(w[i] and v[i] for i in heavy + light) or any(
            w[i] ** 2 < 10 * v[i] for i in light
        ):
            return False
        return min(v[i] / w[i] for i in heavy) > 3.5 * max(v[i] / w[i] for i in light)

    heavy_bins, light_bins = [], []
    for axis in grid.axes:
        for i in range(len(w)) if grid.shape[axis] > 2 else ():
            before, middle, after = grid.three(i, axis)
            for heavy, light in ([middle], [before, after]), ([before, after], [middle]):
                if jumps(heavy, light):
                    heavy_bins, light_bins = heavy_bins + heavy, light_bins + light
    return heavy_bins, light_bins


def unmixed(w, v, grid):
    """(7): the light and the heavy process that a sum shows, or None."""
    heavy_bins, light_bins = bins_at_jumps(w, v, grid)
    if shows_signs(w, v) or not heavy_bins:
        return None
    light = fmean(v[i] / w[i] for i in light_bins)
    squared = fmean(v[i] - light * w[i] for i in heavy_bins)
    if squared <= 0:
        return None
    rows = []
    for a, x in zip(w, v, strict=True):
        surplus = x - light * a
        if surplus > squared / 4:
            heavy = min(max(surplus / sqrt(squared), sqrt(surplus)), a)
            of_light = light * (a - heavy)
            rows.append((a - heavy, of_light, heavy, min(x - of_light, heavy**2)))
        else:
            rows.append((a, x, 0, 0))
    light_w, light_v, heavy_w, heavy_v = zip(*rows, strict=True)
    return [(light_w, light_v), (heavy_w, heavy_v)]
