"""A stack's weights, transcribed from docs/methods/stacks.md with loops over the bins.

The twins of the calibrated test and of the scan use it. The numbers in the comments are those of
the page's equations. A stack is a list with the (w, v) of each process.
"""

from math import exp, sqrt
from statistics import fmean

import numpy as np


def of_row(samples, row):
    """The stack of each side of a pair, or None."""
    return [
        given and list(zip(given.sumw[:, row].tolist(), given.sumw2[:, row].tolist(), strict=True))
        for given in samples.processes or (None, None)
    ]


def shows_signs(w, v):
    return any(a * abs(a) < 0.99**2 * x for a, x in zip(w, v, strict=True))


def is_subtracted(w, v):
    return sum(w) < 0 and (max(w) <= 0 or sum(w) < -3 * sqrt(sum(v)))


def typical_and_dominant(fractions, weights, signs):
    """(2)"""
    parts = list(zip(fractions, weights, signs, strict=True))
    added = [(f, s) for f, s, sign in parts if sign > 0]
    typical = sum(f * s for f, s in added) / sum(f for f, _ in added)
    return typical, sum(f * s * s * sign for f, s, sign in parts) / sum(f * s for f, s, _ in parts)


def stack_weights(stack, grid, typical_weights):
    """s, h, b and each process's share of the variance, in each bin."""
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
    exposure = [x + fmean(whole) / 10 for x in whole]

    def nearby_fraction(content, s, i):  # (1)
        windows = [
            grid.window(i, width) for width in ((27, 9, 3) if len(grid.axes) == 1 else (9, 3))
        ]
        f = sum(content) / sum(exposure)
        for window in windows if grid.axes else [[j for j in bins if j != i]]:
            seen, expected = sum(content[j] for j in window), f * sum(exposure[j] for j in window)
            chi2 = (seen - expected) ** 2 / (s * (seen + expected + s))
            prior = 2 * s * exp(-min((chi2 / 7) ** 2, 30))
            f *= (seen + prior) / (expected + prior)
        return f

    result = []
    for i in bins:
        s, positive = [weight[i] for weight in weights], [1] * len(stack)
        nearby = [nearby_fraction(c, weight, i) for c, weight in zip(contents, s, strict=True)]
        nearby = [f / sum(nearby) for f in nearby]
        own = [content[i] / whole[i] for content in contents] if whole[i] else nearby
        (low, _), (high, h) = sorted(typical_and_dominant(f, s, positive) for f in (own, nearby))
        z = whole[i] * high / h**2 * (1 - low / high) ** 2 / 7  # (3)
        moved = [f + (g - f) * z**4 / (1 + z**4) for f, g in zip(nearby, own, strict=True)]
        typical, h = typical_and_dominant(moved, s, signs)
        parts = list(zip(stack, moved, s, signs, strict=True))
        gross = sum(abs(w[i]) / x for (w, _), _, x, _ in parts) / sum(f / x for _, f, x, _ in parts)
        b = sum(gross * f * (typical + x) for _, f, x, sign in parts if sign < 0)
        shares = np.multiply(moved, s) / np.dot(moved, s)
        result.append((typical, h, b, shares))
    return result


def followed(shift, stack, model, otherwise):
    """(6): the fraction of the stack's noise that a shift of single processes follows."""
    contents, shares = np.array([w for w, _ in stack]), np.transpose([b.shares for b in model])
    multiples = np.linalg.lstsq(contents.T, shift, rcond=None)[0]
    if np.allclose(multiples @ contents, shift):
        return multiples @ shares
    for w, share in zip(contents[::-1], shares[::-1], strict=True):
        is_empty = (w == 0) & contents.any(axis=0)
        if is_empty.any() and not shift[is_empty].any():
            overall = shift @ np.sign(w) / np.abs(w).sum()
            return np.divide(shift, w, out=overall + 0 * w, where=w != 0) * share
    return otherwise


def is_steady(i, w, v, grid):
    """Whether a bin and one next to it show the same weight."""
    place = np.array(np.unravel_index(i, grid.shape))
    beside = [
        j for j in grid.window(i, 3) if np.abs(np.unravel_index(j, grid.shape) - place).sum() == 1
    ]
    shown = {j: v[j] / w[j] for j in (i, *beside) if v[j] and w[j] ** 2 >= 10 * v[j]}
    return i in shown and any(1 / 1.2 < shown.get(j, 0) / shown[i] < 1.2 for j in beside)


def bins_at_jumps(w, v, grid):
    """The heavy and the light bins of each spike, dip and erratic step in the weights."""
    m = [a * a / x if x else 0 for a, x in zip(w, v, strict=True)]

    def jumps(heavy, light, factor=3.5):
        """Whether all of some bins have far heavier weights than all of the others."""
        if not all(w[i] and v[i] for i in heavy + light) or any(
            w[i] ** 2 < 10 * v[i] for i in light
        ):
            return False
        if any(m[i] > 30 * fmean(m[j] for j in grid.window(i, 3)) for i in heavy):
            return False
        return min(v[i] / w[i] for i in heavy) > factor * max(v[i] / w[i] for i in light)

    steady = [i for i in range(len(w)) if is_steady(i, w, v, grid)]
    levels = [v[i] / w[i] for i in steady]

    def is_step(heavy, light):
        if not (jumps([heavy], [light], 7) and light in steady and heavy not in steady):
            return False
        return v[light] / w[light] < 3.5 * min(levels) and 2 * max(levels) < v[heavy] / w[heavy]

    heavy_bins, light_bins = [], []
    for axis in grid.axes:
        for i in range(len(w)) if grid.shape[axis] > 2 else ():
            before, middle, after = grid.three(i, axis)
            if jumps([middle], [before, after]):
                heavy_bins, light_bins = [*heavy_bins, middle], [*light_bins, before, after]
            heavy = [
                j for j in (before, after) if jumps([before, after], [middle]) or is_step(j, middle)
            ]
            if heavy:
                heavy_bins, light_bins = heavy_bins + heavy, [*light_bins, middle]
    return heavy_bins, light_bins


def unmixed(w, v, grid):
    """(8): the light and the heavy process that a sum shows, or None."""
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
