"""The calibrated test of a pair, transcribed from docs/methods/calibrated.md with plain loops.

It shares no code with the package, and is there to be read beside that page. The numbers in the
comments are those of its equations.
"""

import itertools
from math import exp, isclose, log, sqrt
from statistics import fmean
from types import SimpleNamespace

import numpy as np
from scipy import stats

from tests.stats import plain_stacks


class Grid:
    """Which bins lie next to which. Bins are numbered in C order."""

    def __init__(self, shape, ordered):
        self.shape, self.places = shape, list(itertools.product(*map(range, shape)))
        self.axes = [axis for axis, size in enumerate(shape) if ordered[axis] and size > 1]

    def window(self, i, width):
        reach = [width // 2 * (axis in self.axes) for axis in range(len(self.shape))]
        here = self.places[i]
        return [
            j
            for j, there in enumerate(self.places)
            if j != i and all(abs(a - b) <= r for a, b, r in zip(here, there, reach, strict=True))
        ]

    def along(self, i, axis, position):
        place = list(self.places[i])
        place[axis] = position
        return self.places.index(tuple(place))

    def three(self, i, axis):
        middle = min(max(self.places[i][axis], 1), self.shape[axis] - 2)
        return [self.along(i, axis, middle + step) for step in (-1, 0, 1)]

    def adjacent_products(self, x):
        if not self.axes:
            return sum(a * b for a, b in itertools.permutations(x, 2)) / (len(x) - 1)
        return max(
            sum(
                x[i] * x[self.along(i, axis, place[axis] - 1)]
                for i, place in enumerate(self.places)
                if place[axis]
            )
            for axis in self.axes
        )


def typical_weights(w, v, grid):
    filled = [i for i in range(len(w)) if v[i] > 0]
    exact = 1e-20 * sum(map(abs, w))
    if not filled:
        return [exact] * len(w)
    size = {i: max(abs(w[i]), 0.1 * sqrt(v[i])) for i in filled}
    own, m = {i: v[i] / size[i] for i in filled}, {i: size[i] ** 2 / v[i] for i in filled}

    def mean_logarithm(bins, k, wider):  # (3)
        bins = [j for j in bins if j in own]
        logarithms = sum(min(m[j], 6) * log(own[j]) for j in bins)
        return (logarithms + k * wider) / (sum(min(m[j], 6) for j in bins) + k)

    def own_share(i, s):  # (5)
        rho = own[i] / s
        gap = 1 - min(rho, 1 / rho)
        z = (3 if rho >= 1 else 1 - 0.9 * gap) * m[i] * gap**2 / (20 if grid.axes else 4)
        y = max(z**4 - 1e-4, 0)
        return y / (1 + y)

    s = []
    for i in range(len(w)):
        mean, k = mean_logarithm(filled, 0, 0), 0.5
        for width in (27, 9, 3) if len(grid.axes) == 1 else (9, 3):
            if width == 9:
                k *= max(1 - sum(min(m.get(j, 0), 6) for j in grid.window(i, 9)) / 24, 0)
            mean, k = mean_logarithm(grid.window(i, width), k, mean), 3
        s.append(exp(mean))

    q = {i: (1 - own_share(i, s[i])) / (50 + size[i] / s[i]) for i in filled}  # (4)
    above = sum(q[i] * v[i] / s[i] ** 2 for i in filled)
    below = sum(q[i] * (-size[i] if w[i] < 0 and m[i] < 9 else size[i]) / s[i] for i in filled)
    s = [one * (min(max(above / below, 0.5), 10) if below > 0 else 10) for one in s]
    for i in filled:
        share, root = own_share(i, s[i]), sqrt(own[i] / s[i])
        s[i] *= (1 - share + share * root) / (1 - share + share / root)
    return [exact if w[i] and not v[i] else s[i] for i in range(len(w))]


def weights_if_subtracted(w, v, signed, grid):
    e = [sqrt(x) for x in v]
    z = [a / b if b else 0 for a, b in zip(w, e, strict=True)]
    bounds = [e[i] / max(z[i], 1) for i in range(len(w)) if z[i] > 0]
    omega0 = min(bounds or filter(None, e), default=1)
    omega1 = min((v[i] / w[i] for i in range(len(w)) if z[i] > 5), default=omega0)
    crowded = all(x and not isclose(a * a, x, rel_tol=1e-6) for a, x in zip(w, v, strict=True))
    for limit, most, possible in (2, 0.15, signed), (4, 0.6, crowded):
        chosen = [i for i in range(len(w)) if e[i] and z[i] < limit]
        threes = [grid.three(i, a) for a in grid.axes if grid.shape[a] > 2 for i in chosen]
        if not (possible and chosen and (threes or limit == 2)):
            continue
        omega, sigma = omega0, omega0 / 2
        if threes:  # (20)
            de, dz = (np.array([x[i] - 2 * x[j] + x[k] for i, j, k in threes]) for x in (e, z))
            of_peaks = [[v[i] / w[i] for i in three if z[i] > 5] for three in threes]
            omega = fmean(min([abs(bend), *own]) for bend, own in zip(de, of_peaks, strict=True))
            dz[[bool(own) for own in of_peaks]] = 0
            sigma = 2 * fmean(de * dz) / fmean(dz * dz) if dz.any() else 0
        mean_z, mean_e = fmean(z[i] for i in chosen), fmean(e[i] for i in chosen)
        weight = omega if limit == 2 else max(omega, omega1)
        stands_out = limit == 2 or max(z) > 2 * mean_z
        if stands_out and (mean_z + 1 / sqrt(len(chosen))) * weight / mean_e < most:  # (21)
            sigma = min(max(sigma, 0), omega0)
            omega = min(max(omega, sigma), omega0)
            s = [sigma + (omega - sigma) * 4 * omega**2 / (4 * omega**2 + x) for x in v]  # (22)
            return [max(a, 1e-3 * max(b, omega0)) for a, b in zip(s, e, strict=True)]
    return None


def model(w, v, letter, stack, used, grid):
    """(2): the bins of one histogram, each with its w, v, s, h and b."""
    stack = stack or (letter == "W" and plain_stacks.unmixed(w, v, grid))
    if min(w) >= 0:
        v = [x if is_used else 0 for x, is_used in zip(v, used, strict=True)]
    s = [1] * len(w) if letter == "U" else typical_weights(w, v, grid)
    signed = any(a < 0.99 * sqrt(x) for a, x in zip(w, v, strict=True))
    if stack:
        weights = plain_stacks.stack_weights(stack, grid, typical_weights)
        signed = signed and not any(b for _, _, b, _ in weights)
        return [
            SimpleNamespace(w=a, v=x, s=s, h=h, b=b, signed=signed, stacked=True, shares=shares)
            for a, x, (s, h, b, shares) in zip(w, v, weights, strict=True)
        ]
    found = weights_if_subtracted(w, v, signed, grid)
    return [
        SimpleNamespace(
            w=a,
            v=x or weight * abs(a),
            s=weight,
            h=weight,
            stacked=False,
            b=max(x - weight * a, 0) if found else 0,
            signed=signed and not found,
        )
        for a, x, weight in zip(w, v, found or s, strict=True)
    ]


def pooled(first, second, c, grid, per_bin, shift):
    """The bins of both histograms together, at the scale c."""

    def mean(i):
        a, b = first[i], second[i]
        precisions = 1 / (a.v + a.s**2), 1 / (c * c * (b.v + b.s**2))
        return np.average([a.w, c * b.w], weights=precisions)

    bins = []
    for i, (one, two) in enumerate(zip(first, second, strict=True)):
        w1, v1, b1, w2, v2, b2 = one.w, one.v, one.b, c * two.w, c * c * two.v, c * c * two.b
        t1, t2 = one.s, c * two.s  # (6)
        h1, h2 = one.h, c * two.h
        tau2 = (c * per_bin[i]) ** 2 if w1 or w2 else 0
        if b1 + b2:
            mu = max(fmean(map(mean, grid.window(i, 3) or [i])), 1e-3 * min(t1, t2))
            a1, a2 = ((t * mu + b) / ((t1 + t2) * mu + b1 + b2) for t, b in ((t1, b1), (t2, b2)))
            r1, r2 = a1 * (t1 + t2), a2 * (t1 + t2)  # (23), (24)
            unit, Q = sqrt(r1 * r2), v1 / r1**2 + v2 / r2**2
            n, slope = w1 / r1 + w2 / r2 + (b1 + b2) / unit**2, (a1 * t1 - a2 * t2) / unit
            gamma = (a1 * h1 - a2 * h2) / unit
            P, n = n * n - Q, max(n, min(Q, (v1 + v2) / unit**2) / 2)
            u = (a2 * w1 + a1 * w2) / ((n + tau2 / unit**2) * unit)
        else:
            unit, n, Q = sqrt(t1 * t2), w1 / t1 + w2 / t2, v1 / t1**2 + v2 / t2**2  # (8)
            least = (v1 / max(t1, abs(h1)) ** 2 + v2 / max(t2, abs(h2)) ** 2) / 2
            P, n, slope = n * n - Q, max(n, least), (t1 - t2) / unit
            gamma = (t1 * h1 - t2 * h2) / (t1 + t2) / unit
            mu = (t2 * abs(w1) + t1 * abs(w2)) / (t1 + t2)
            u = unit / (t1 + t2 + (tau2 and tau2 / mu))
        growth = max(1 + slope * shift[i] / unit / n, 1 / 8) if n else 1
        n, P = n * growth, P * growth**2
        d, v = (w1 - w2 - shift[i]) / unit, (v1 + v2 + tau2) / unit**2  # (1)
        n, P = n + tau2 / unit**2, P + tau2 / unit**2 * (2 * n + tau2 / unit**2)
        shown = V = max(v - gamma * d, n / 2)  # (9)
        if one.signed or two.signed:  # (10)
            own = (v1 * one.signed + v2 * two.signed) / unit**2
            shown = max(n * (V + 20) / (n + 20), 0.8 * own)
        if shown <= 1e-12 * v:
            shown = v
        fields = {"unit": unit, "d": d, "v": v, "n": n, "P": P, "gamma": gamma, "u": u, "V": V}
        bins.append(SimpleNamespace(**fields, shown=shown, H=0, stacked=one.stacked or two.stacked))
    return bins


def score(bins, weighting, signed, grid, free, x):
    """T, K₂, K₃ and A₁. x is the share of the totals' variance that no shift takes up."""
    information = sum(b.u**2 * b.n for b in bins)
    for b in bins:  # (12)
        N, gamma = max(b.n, 20), b.gamma
        gamma = {"UW": max(gamma, -3), "WU": min(gamma, 3)}.get(weighting, gamma)
        b.g, b.ell = 1 / (N + b.gamma**2), gamma / (N + 0.1 * b.gamma**2)
        b.h = b.u**2 * b.n / information
    beta = sum(b.ell * b.u * b.n for b in bins) / information

    T = pairs = singles = 0
    for b in bins:
        g, gamma, d, left = b.g, b.gamma, b.d, 1 - b.H
        a2 = g * g * b.P * (b.V + 20) / (b.n + 20)  # (14)
        if b.stacked:
            a2 *= sqrt(max((b.V + 20) / (b.n + 20), 1))
        b.a = sqrt(
            max(a2 - 1e-15, 0)
        )  # Without this, the root would swell a lone event's rounding.
        v, ell, a2, n = b.v * left, (b.ell - beta * b.u) * left, a2 * left, b.n * left
        y = g * (d * d - v)
        if y > 10:  # (13)
            y = 10 + (y - 10) / (1 + max(g * gamma * d, 0) / 3)
        T += y + ell * d  # (11)
        pairs, singles = pairs + a2, singles + ell**2 * n  # (15)
        bracket = 8 * max(b.a - g, 0) + 4 * gamma**2 * g + 12 * ell * gamma + 6 * ell**2 / g
        b.k3 = max(a2, 0) * bracket + ell**3 * gamma * n
        b.sizes = g * v, abs(ell) * sqrt(v)
    A1, A2 = (sum(b.h * b.a**k for b in bins) for k in (1, 2))
    K3 = sum(b.k3 for b in bins)
    if signed:
        bound, of_singles = (grid.adjacent_products([b.sizes[j] for b in bins]) for j in (0, 1))
        D = max(bound - pairs, 0)
        pairs, singles, K3 = pairs + D, max(singles, of_singles), K3 + 8 * A1 * D * D / bound
    K2 = 2 * pairs + singles

    if free:  # (16)
        events = sum(b.n for b in bins)
        f = events / max(events - 1, events / 2)
        T += f * sum(b.h * b.g * max(b.V - 1, 0) for b in bins)
        K2, K3 = f**2 * (K2 - 4 * A2 + 2 * A1**2), f**3 * (K3 - sum(b.h * b.k3 for b in bins))
    else:  # (17)
        r = max(1 - A1, 0) * information / (information + 1)
        implied = sum(b.u**2 * (b.v - b.gamma * b.d) for b in bins if b.stacked)
        T += r * (sum(b.u * b.d for b in bins) ** 2 / max(information, implied) - x)
        K2 += 2 * r * x * (2 * A1 + r * x * x)
        K3 += 8 * r * x * x * (3 * A2 + 3 * r * x * A1 + r * r * x * x)
    return T, K2, K3, A1


def chance_of_lopsided_total(bins, models, c, weighting):
    t = np.array([[one.s for one in side] for side in models]) * [[1], [c]]
    expected = np.sum([b.n * b.unit**2 for b in bins] / t.sum(axis=0) / t, axis=1)
    for letter, side, own in zip(weighting, models, expected, strict=True):
        K = sum(one.w for one in side)
        if letter == "U" and own < min(5, K):
            trials = max(min(expected.sum(), 1e6), K)
            return stats.beta.cdf(own / trials, K, trials - K + 1)
    return 0


def fitted_shifts(models, c, grid, per_bin, S, noise):
    """(25), three times: the pooled bins, the last fit's shifts and V, and τ over c."""
    w1, w2 = (np.array([b.w for b in side]) for side in models)
    content = np.inf if any(b.b for b in models[0]) else c * np.abs(w2)
    bins, share, sigma = pooled(*models, c, grid, per_bin, 0 * w1), 1 + 0 * w1, per_bin
    beyond = np.maximum(np.sqrt(np.sum(S**2, axis=0)) - content, 0)
    least = [c * c * b.v * b.stacked for b in models[1]]
    V = np.maximum([b.shown * b.unit**2 for b in bins], least) + beyond * [b.s for b in models[0]]
    for step in range(3):
        V, acting = np.array([variance or 1 for variance in V]), S * share
        pulls = acting @ np.linalg.solve(np.diag(V) + acting.T @ acting, w1 - c * w2)
        if step == 2:
            break
        linear = S.T @ pulls
        share = np.divide(-content, linear, out=1 + 0 * w1, where=linear < -content)
        sigma = per_bin if noise is None else np.sqrt(per_bin**2 + pulls**2 @ noise)
        V = [b.shown * b.unit**2 for b in pooled(*models, c, grid, sigma, linear * share)]
        V = np.maximum(V, least)
    return pooled(*models, c, grid, sigma, acting.T @ pulls), share, V, sigma


def calibrated(
    sumw,
    sumw2,
    weighting,
    grid,
    scale=None,
    ddof=0,
    shifts=None,
    per_bin=None,
    stacks=(None, None),
    noise=None,
):
    """The scale, statistic, degrees of freedom, p-value and residuals of one pair."""
    (w1, w2), zeros = np.array(sumw), np.zeros(len(sumw[0]))
    used, free = (w1 != 0) | (w2 != 0), scale is None
    models = [model(*side, used, grid) for side in zip(sumw, sumw2, weighting, stacks, strict=True)]
    per_bin = zeros if per_bin is None else per_bin

    def pool(c):
        bins = pooled(*models, c, grid, per_bin, zeros)
        u = np.array([b.u / b.unit for b in bins])
        return bins, u, np.array([b.shown * b.unit**2 for b in bins])

    c = scale or sum(w1) / sum(w2)
    for _ in range(3 * free):  # (7)
        u = pool(c)[1]
        if u @ w1 > 0 and u @ w2 > 0:
            c = (u @ w1) / (u @ w2)
    (bins, u, V), d = pool(c), w1 - c * w2
    statistic = sum(d[i] ** 2 / V[i] for i in range(len(d)) if V[i])

    S, pulls, x = np.zeros((0, len(d))), np.zeros(0), 1
    if shifts is not None:
        S = c * shifts * used
        S = S - free * np.outer(S @ u / (w2 @ u), w2)
        bins, share, V, _ = fitted_shifts(models, c, grid, per_bin, S, noise)
        inverse = np.linalg.inv(np.diag(V) + (S * share).T @ (S * share))
        statistic, pulls = d @ inverse @ d, (S * share) @ inverse @ d
        left = np.sqrt(np.outer(V, V)) * inverse
        u, V = np.array([(b.u / b.unit, b.shown * b.unit**2) for b in bins]).T
        for i, b in enumerate(bins):
            b.H = 1 - left[i, i]
        totals = np.array([b.u * sqrt(b.n) for b in bins])
        x = totals @ left @ totals / (totals @ totals)

    signed = any(side[0].signed for side in models)
    T, K2, K3, A1 = score(bins, weighting, signed, grid, free, x)
    taken = sum(b.H for b in bins)
    T, K2, K3 = T + pulls @ pulls - taken, K2 + 2 * taken, K3 + 8 * taken  # (26)
    dof = sum(used) - free - ddof
    T, K2, K3 = T + ddof * A1, K2 * dof / (dof + ddof), K3 * dof / (dof + ddof)
    theta = max(K3 / (4 * K2), 1e-4 * sqrt(K2))  # (18)
    nu = max(K2 / (2 * theta**2), 0.5)
    pvalue = stats.chi2.sf(nu + T / theta, nu)
    if not free and (total := chance_of_lopsided_total(bins, models, c, weighting)):  # (27)
        shape = calibrated(sumw, sumw2, weighting, grid, None, ddof, shifts, per_bin, stacks, noise)
        pvalue = max(pvalue, total * shape.pvalue)

    if free:  # (19), with h/u written out, as u can be 0.
        h = np.array([b.h for b in bins])
        h_over_u = np.array([b.u * b.n * b.unit for b in bins]) / sum(b.u**2 * b.n for b in bins)
        V = V * (1 - 2 * h) + h_over_u**2 * (u**2 @ V)
    V = V + np.sum(S**2, axis=0)
    residuals = [d[i] / sqrt(V[i]) if used[i] else np.nan for i in range(len(d))]
    return SimpleNamespace(
        scale=c, statistic=statistic, dof=dof, pvalue=pvalue, residuals=residuals
    )
