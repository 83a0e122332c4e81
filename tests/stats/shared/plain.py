"""The calibrated tests of shared events, transcribed from docs/methods/shared-events.md.

It shares no code with the package, and is there to be read beside that page. The numbers in the
comments are those of its steps. Every matrix is whole, and sums are in double precision.
"""

import itertools
from math import log, sqrt
from statistics import median
from types import SimpleNamespace

import numpy as np
from scipy import stats

from tests.stats import plain_calibrated as calibrated
from tests.stats.scan import plain as scan


def ratio(a, b):
    return a / b if b > 0 else 0


def beyond(value, limit):
    return ratio(value**4, value**4 + limit**4)


def differences(sumw, sumw2, K, scale):
    (w1, w2), (v1, v2) = sumw, sumw2
    moves, free = K.ndim == 2, scale is None
    K, c = K if moves else np.diag(K), sum(w1) / sum(w2) if free else scale
    d, squares = w1 - c * w2, v1 + c * c * v2
    C = np.diag(squares) - c * (K + K.T)
    floor = 1e-11 * squares + (1e-11 * (abs(w1) + c * abs(w2))) ** 2
    if free and moves:
        floor += max(C.sum(), 0) / sum(w2) ** 2 * v2 * (squares > (w1**2 + (c * w2) ** 2) / 4)
    used = np.flatnonzero(squares)
    beta = sum((v1[i] - c * K[i, i]) / sqrt(squares[i]) for i in used)
    beta /= sum(C[i, i] / sqrt(squares[i]) for i in used)
    m = w1 - min(max(beta, 0), 1) * d
    return SimpleNamespace(c=c, d=d, K=K, C=C, floor=floor, used=used, m=m, moves=moves, free=free)


def metric(pair, covariance, direction):
    """The inverse in the bins in use, without the direction of a free scale."""
    G, inside = np.zeros(covariance.shape), np.ix_(pair.used, pair.used)
    G[inside] = np.linalg.inv(covariance[inside])
    if pair.free:
        G -= np.outer(G @ direction, G @ direction) / (direction @ G @ direction)
    return G


def move_sizes(pair, unit, w2, v2, weighting):
    """1: what one move adds to each bin's variance, and the fewest events in a cell."""
    if weighting == "UU":
        return unit, 1
    cells = [(i, j) for i, j in itertools.permutations(range(len(unit)), 2) if pair.K[i, j] > 0]
    alone = [(i, j) for i, j in cells if pair.K[j, i] == 0]
    if not alone or all(w2 * abs(w2) >= 0.98 * v2):
        return unit, 1.25
    least = min(pair.K[cell] for cell in cells)
    countable = all(
        abs(pair.K[cell] / least - round(pair.K[cell] / least)) < 1e-5 for cell in cells
    )
    sizes = [
        pair.c * (least if countable else pair.K[i, j]) / sqrt(unit[i] * unit[j]) for i, j in alone
    ]
    return unit * min(median(sizes), 1), 1 if countable else 1.25


def pooled(pair, sumw, sumw2, weighting, grid):
    bins, c, C = range(len(pair.d)), pair.c, pair.C
    filled = (sumw[0] != 0) | (sumw[1] != 0)
    s1, s2 = (
        np.array([b.s for b in calibrated.model(*side, None, filled, grid)], float)
        for side in zip(sumw, sumw2, weighting, strict=True)
    )
    unit = c * s1 * s2
    r, moving = np.maximum(C.sum(axis=1), 0), abs(np.diag(C) - C.sum(axis=1))  # 1
    move, fewest = move_sizes(pair, unit, sumw[1], sumw2[1], weighting)
    n1, n2 = sumw2[0] / s1**2, sumw2[1] / s2**2
    n = np.maximum(n1 + n2 - np.diag(pair.K) / (s1 * s2), np.maximum(n1, n2) / 2)  # 2

    inside = [
        sum(j in pair.used for j in grid.window(i, 3)) == 3 ** len(grid.axes) - 1 for i in bins
    ]
    speaks = np.array(inside) if moving.any() else np.ones(len(n), bool)
    widths = (27, 9, 3) if len(grid.axes) == 1 else (9, 3)

    def sums(these):
        these = [j for j in these if speaks[j]]
        return sum(r[j] / unit[j] for j in these), sum(n[j] for j in these)

    squares = counted = 0
    for i in bins:
        own, adjacent = sums([i]), sums(grid.window(i, 3))
        rho = ratio(*sums([i, *grid.window(i, 9)]))
        precision = ratio(own[1] * adjacent[1], own[1] + adjacent[1])
        if rho > 0:
            squares += precision * ((ratio(*own) - ratio(*adjacent)) / rho) ** 2
            counted += min(precision, 1)
    scatter = max(1 + ratio(squares, counted), 3)

    def kappa(i, rho):
        whole = ratio(max(s1[i] / (c * s2[i]), c * s2[i] / s1[i]), rho)
        return (
            max(whole, 3) if weighting == "UU" and not pair.moves else min(scatter, 3 + 3 * whole)
        )

    def shrunk(i, steps):  # 3
        rho = ratio(*sums(bins))
        for width in widths:
            variance, events = sums(grid.window(i, width))
            rho = (variance + steps * kappa(i, rho) * rho) / (events + steps * kappa(i, rho))
        predicted, tau = n[i] * rho * unit[i], kappa(i, rho) * rho * unit[i]
        middle = (predicted + r[i]) / 2
        return predicted, predicted + (r[i] - predicted) * ratio(middle, middle + steps * tau), tau

    predicted, V, tau = np.transpose([shrunk(i, 8) for i in bins])
    precision = np.array([ratio(1, x) for x in V + tau + moving])  # 4
    information = n * n * unit * precision
    say = V * (precision * (1 - information / sum(information))) ** 2
    shortfall = max(ratio(say @ r, say @ V), 1)
    V = V * shortfall
    V = V + [beyond(r[i], 5 * predicted[i]) * max(r[i] - V[i], 0) for i in bins]
    return SimpleNamespace(
        n=n,
        unit=unit,
        r=r,
        moving=moving,
        move=move,
        fewest=fewest,
        predicted=predicted,
        V=V,
        tau=tau,
        shortfall=shortfall,
        for_windows=np.array([shrunk(i, 48)[1] for i in bins]),
        staying_events=np.array([ratio(V[i], min(tau[i], unit[i])) for i in bins]),
        moving_events=moving / move,
    )


def plain_chi2(pair, w2):
    """The asymptotic method's statistic and degrees of freedom."""
    G = metric(pair, pair.C + np.diag(pair.floor), w2)
    return pair.d @ G @ pair.d, round(np.trace(G @ pair.C))


def chi2(pair, pool, w2):
    """The statistic, the degrees of freedom and the p-value."""
    d, C, bins = pair.d, pair.C, pair.used
    plain_statistic, dof = plain_chi2(pair, w2)
    C0 = C + np.diag(pool.V - pool.r)
    stepwise = np.array([ratio(t, t + m) for t, m in zip(pool.tau, pool.moving, strict=True)])
    more = pool.tau * stepwise + pool.r - C.sum(axis=1) + pair.floor
    G = metric(pair, C0 + np.diag(more), pair.m)  # 5
    A = G @ C0  # 6
    self_pairs = sum((G[i, i] * pool.V[i]) ** 2 / max(pool.n[i], 1) for i in bins)
    for i, j in itertools.combinations(bins, 2):
        events = max(abs(C[i, j]) / sqrt(pool.move[i] * pool.move[j]), pool.fewest)
        self_pairs += (C[i, j] * (G[i, i] + G[j, j] - 2 * G[i, j])) ** 2 / events
    paired = max(1 - self_pairs / np.trace(A @ A), 0.05)
    skew = sum(
        (G[i, i] * stepwise[i]) ** 3
        * pool.V[i] ** 2
        * max(pool.tau[i] - 3 * pool.V[i] / pool.n[i], 0)
        for i in bins
    )
    k2, k3 = 2 * np.trace(A @ A) * paired, 8 * np.trace(A @ A @ A) * paired**2 + 4 * skew
    theta = k3 / (4 * k2)
    nu = max(k2 / (2 * theta**2), 0.5)
    pvalue = stats.chi2.sf(nu + (d @ G @ d - np.trace(G @ C)) / theta, nu)
    N = max(plain_statistic, sum(pool.staying_events + pool.moving_events / 2))
    return d @ G @ d, dof, max(pvalue, min(2 ** (1 - N), 1))


def for_the_scan(pair, pool):
    """The `scan.Bins`: 7 to 9."""
    d, shown, bins = pair.d, np.diag(pair.C), range(len(pair.d))
    distrust = min((pool.shortfall - 1) / 0.25, 1)
    V = np.max([pool.V, pool.for_windows, distrust * pool.r], axis=0)
    reach = []
    for i in bins:
        moves = pool.moving_events[i] if pool.moving_events[i] > 12 else 0
        fewest = ratio(d[i] ** 2, shown[i] + pair.floor[i])
        reach.append(max(2 * log(2) * (pool.staying_events[i] + moves), fewest * (fewest > 9)))

    def weighted(a, U, variance):
        V, own = ([a * a * (x + pair.floor) / 2] * 2 for x in (variance, shown))
        return scan.independent(U, V, own, reach)

    if pair.moves:
        C = pair.C + np.diag(np.maximum(V - pool.r, 0) + pair.floor)
        one_move = np.average(pool.move, weights=pool.n)
        a = np.isin(bins, pair.used) / sqrt(one_move)
        rescaling = np.eye(len(d)) - pair.free * np.outer(pair.m / sum(pair.m), np.ones(len(d)))
        return scan.correlated(
            weighted(a, a * d, np.diag(C)), rescaling @ C @ rescaling.T / one_move
        )

    a = np.zeros(len(d))
    for i in bins:
        r, predicted = pool.r[i], pool.predicted[i]
        unlike = beyond(abs(r - predicted), 4 * sqrt(max(r, predicted) * pool.tau[i]))
        steady = predicted + unlike * (pool.V[i] - predicted) + pair.floor[i]
        a[i] = ratio(sqrt(pool.unit[i]) * pool.n[i], steady)
    if not pair.free:
        return weighted(a, a * d, V)
    result = weighted(a, a * (d - pair.m * (a @ d) / (a @ pair.m)), V)
    return scan.fitted(result, scale=np.diag(result.before))
