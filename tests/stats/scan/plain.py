"""The scan of one pair, transcribed from docs/methods/scan.md with a loop over the windows.

It shares no code with the package, and is there to be read beside that page. The numbers in the
comments are those of its equations. Covariances are whole matrices, and each window is a vector of
zeros and ones. The null hypothesis of events comes from the calibrated test's own twin.
"""

import itertools
from dataclasses import dataclass, replace
from math import exp, inf, log, pi, sqrt
from statistics import fmean

import numpy as np
from scipy import optimize, special

from tests.stats import plain_calibrated as calibrated
from tests.stats import plain_stacks

Grid = calibrated.Grid


@dataclass
class Bins:
    """The excess U of each bin, and its covariance before and after any fit."""

    U: np.ndarray
    V: np.ndarray  # V₁ and V₂
    O: np.ndarray  # noqa: E741  O₁ and O₂
    reach: np.ndarray
    before: np.ndarray
    after: np.ndarray
    raised: np.ndarray | None = None  # What V₁ and V₂ of a stack are raised to


def independent(U, V, shown=None, reach=None):
    V = np.array(V, float)
    shown = V if shown is None else np.array(shown, float)
    reach = np.where(V.sum(axis=0) > 0, inf, 0) if reach is None else np.array(reach)
    return Bins(np.array(U), V, shown, reach, np.diag(V.sum(axis=0)), np.diag(V.sum(axis=0)))


def correlated(bins, covariance):
    """V and O are taken times the largest eigenvalue of the correlations."""
    sigma = np.sqrt(np.where(bins.V.sum(axis=0) > 0, bins.V.sum(axis=0), inf))
    largest = max(*np.linalg.eigvalsh(covariance / np.outer(sigma, sigma)), 1)
    return Bins(bins.U, bins.V * largest, bins.O * largest, bins.reach, covariance, covariance)


def fitted(bins, shifts=None, scale=None):
    """(2): least squares, with a unit constraint on each shift and none on the scale."""
    directions = [] if shifts is None else list(shifts)
    constraints = [1] * len(directions)
    if scale is not None:
        directions, constraints = [*directions, scale], [*constraints, 0]
    if not directions:
        return bins
    V = np.diag(bins.before)
    A, W = np.array(directions) * (V > 0), np.diag([1 / x if x else 0 for x in V])
    taken = A.T @ np.linalg.inv(A @ W @ A.T + np.diag(constraints)) @ A
    return replace(bins, U=bins.U - taken @ W @ bins.U, after=bins.before - taken)


# The bins of each kind of input


def line_of_weights(model, grid):
    """Each bin's s, moved towards a straight line of ln s through the whole histogram."""
    everywhere = range(len(model))
    size = [max(abs(b.w), sqrt(b.v)) for b in model]
    own = [b.v / x if b.v else b.s for b, x in zip(model, size, strict=True)]
    entries = [x / s for x, s in zip(size, own, strict=True)]
    X = np.array(
        [[1] + [2 * at[a] / (grid.shape[a] - 1) - 1 for a in grid.axes] for at in grid.places]
    )

    def line(values, s):
        votes = np.diag([50 * size[i] / (size[i] + 50 * s[i]) for i in everywhere])
        held = np.diag([1e-12] + [0.5] * len(grid.axes))
        return X @ np.linalg.solve(X.T @ votes @ X + held, X.T @ votes @ values)

    curve = line([log(b.s) for b in model], [b.s for b in model])
    smooth = np.exp(curve)
    scores = [
        (b.v / smooth[i] - (size[i] if entries[i] > 9 else b.w)) / size[i] if b.v else 0
        for i, b in enumerate(model)
    ]
    curve = curve + np.clip(line(scores, smooth), -1, 1)

    there = [min(entries[i], size[i] / smooth[i]) for i in everywhere]
    votes, residuals = np.minimum(there, 25), np.log(own) - curve
    pairs = [
        (i, grid.along(i, axis, at[axis] - 1))
        for axis in grid.axes
        for i, at in enumerate(grid.places)
        if at[axis]
    ]
    random = 0
    if pairs:
        steps = [(residuals[i] - residuals[j]) ** 2 for i, j in pairs]
        adjacent = np.average(steps, weights=[min(votes[i], votes[j]) for i, j in pairs])
        random = min(adjacent / np.cov(residuals, aweights=votes, ddof=0), 1) ** 2
    result = []
    for i, b in enumerate(model):
        trust = random / (1 + (there[i] / 100) ** 2)
        heaviest = max([model[sum(pair) - i].s for pair in pairs if i in pair], default=0)
        local = max(b.s, 0.8 * heaviest) if entries[i] < 6 else b.s
        result.append(exp(trust * curve[i] + (1 - trust) * log(local)))
    return result


def null_hypothesis(models, c, grid, free, shifts, sigma, noise):
    """The calibrated test's pooled bins after its fit of any shifts, the share that acts, and τ."""
    w1, w2 = (np.array([b.w for b in model]) for model in models)
    pooled = calibrated.pooled(*models, c, grid, sigma, 0 * w1)
    if shifts is None:
        return pooled, 1, sigma
    u = np.array([b.u / b.unit for b in pooled])
    S = c * shifts * ((w1 != 0) | (w2 != 0))
    S = S - free * np.outer(S @ u / (w2 @ u), w2)
    pooled, share, _, sigma = calibrated.fitted_shifts(models, c, grid, sigma, S, noise)
    return pooled, share, sigma


def of_events(
    sumw,
    sumw2,
    weighting,
    grid,
    c,
    free,
    shifts=None,
    sigma=None,
    stacks=(None, None),
    noise=None,
    parts=None,
):
    """(1), at the calibrated test's scale c."""
    (w1, w2), factors = np.array(sumw), (1, c)
    used, d = (w1 != 0) | (w2 != 0), w1 - c * w2
    models = [
        calibrated.model(*side, used, grid)
        for side in zip(sumw, sumw2, weighting, stacks, strict=True)
    ]
    subtracted = [any(b.b for b in model) for model in models]
    with_normal_part = sigma is not None or noise is not None or any(subtracted)
    sigma = 0 * d if sigma is None else sigma
    pooled, acting, sigma = null_hypothesis(models, c, grid, free, shifts, sigma, noise)
    s = [
        line_of_weights(model, grid)
        if weighting[j] == "W" and any(sumw2[j]) and not (subtracted[j] or model[0].stacked)
        else [b.s for b in model]
        for j, model in enumerate(models)
    ]
    V, shown, raised = np.zeros((3, 2, len(d)))
    a, reach, second_share = np.zeros((3, len(d)))
    for i, both in enumerate(pooled):
        t = [factors[j] * models[j][i].s for j in (0, 1)]
        background = [factors[j] ** 2 * models[j][i].b for j in (0, 1)]
        tau2 = (c * sigma[i]) ** 2 * used[i]
        variance = (both.shown if sum(background) else both.n) * both.unit**2
        a[i] = 1 / sum(t)
        if with_normal_part:
            least = 1 / (sum(t) + sqrt(tau2 + sum(background))) if sum(background) else 0
            a[i] = max(abs(both.u / both.unit), least)
        for j, model in enumerate(models):
            share = t[j] / sum(t)
            V[j, i] = share * max(variance - tau2 - sum(background), 0) * s[j][i] / model[i].s
            V[j, i] += share * tau2 + background[j]
            if weighting[j] == "W" and (model[i].signed or any(subtracted)):
                pair = model[i].v, fmean(model[k].v for k in grid.window(i, 3) or [i])
                own = max(pair) if model[i].w < 0 else min(pair)
                V[j, i] = max(V[j, i], 0.8 * factors[j] ** 2 * own)
            shown[j, i] = factors[j] ** 2 * model[i].v + share * tau2
        for j, model in enumerate(models):  # (5) of docs/methods/stacks.md
            missed = V[j, i] / sum(V[:, i]) * both.d * both.unit * (-1, 1)[j] if V[j, i] else 0
            implied = shown[j, i] + missed * factors[j] * model[i].h
            raised[j, i] = V[j, i] + 0.7 * model[i].stacked * (implied - V[j, i])
        reach[i] = -2 * log(min(t) / sum(t)) * variance / (t[0] * t[1])
        second_share[i] = t[1] / sum(t)
    bins = replace(independent(a * d, a * a * V, a * a * shown, reach), raised=a * a * raised)

    def of_pooled(shift):
        prior = np.array([b.s for b in models[1]]) ** 2 / 4
        overall = shift @ np.sign(w2) / np.abs(w2).sum()
        fraction = (shift * w2 + overall * prior) / (w2 * w2 + prior)
        if stacks[1]:
            fraction = plain_stacks.followed(shift, stacks[1], models[1], otherwise=fraction)
        return a * (c * shift + np.clip(fraction, -1, 1) * second_share * d)

    steady = [] if shifts is None else [acting * of_pooled(shift) for shift in shifts]
    for part in [] if parts is None else parts:
        moves = zip(a * c * part, np.diag(bins.before), strict=True)
        steady.append(of_pooled(part) * 1000 / sqrt(sum(x * x / V for x, V in moves if V)))
    u = np.array([b.u / b.unit for b in pooled])
    growth = np.divide(np.diag(bins.before) * u, a, out=0 * a, where=a > 0)
    return fitted(bins, steady or None, growth if free else None)


def of_estimates(U, V, shown, reach, a, shifts=None, sigma=None):
    """Bins that hold a d, with a per-bin systematic and shifts."""
    U, V, shown, a = (np.array(x, float) for x in (U, V, shown, a))
    if sigma is not None:
        added = (a * sigma) ** 2
        kept = np.array(
            [x / (x + y) if x else 0 for x, y in zip(V.sum(axis=0), added, strict=True)]
        )
        U, a, reach = U * kept, a * kept, None
        V, shown = (V + added / 2) * kept**2, (shown + added / 2) * kept**2
    return fitted(independent(U, V, shown, reach), None if shifts is None else shifts * a)


def of_fitted_values(d, variance, **systematics):
    halves = [0.5 / variance] * 2
    return of_estimates(d / variance, halves, halves, None, 1 / variance, **systematics)


def of_means(d, variances, entries, squares, common, **systematics):
    """`squares` and `common` are the calibrated scores of the bins, and their shared error."""
    n, variance = [], []
    for i, (n1, n2) in enumerate(zip(*entries, strict=True)):
        n.append(n1 * n2 / (n1 + n2))
        spread = (variances[0][i] * n1 * (n1 - 1) + variances[1][i] * n2 * (n2 - 1)) / (n1 + n2 - 2)
        implied = d[i] ** 2 / squares[i] * (1 + 4 * common[i] ** 2)
        variance.append(max(implied, spread / n[i] * (1 - n[i] / 30)))
    a = np.array(n) / exp(fmean(log(x * m) for x, m in zip(variance, n, strict=True)))
    halves = [a * a * variance / 2] * 2
    return of_estimates(a * d, halves, halves, None, a, **systematics)


def of_efficiencies(values, entries, **systematics):
    rows = []
    for e1, e2, n1, n2 in zip(*values, *entries, strict=True):
        N, e = n1 + n2, (n1 * e1 + n2 * e2) / (n1 + n2)
        U = n1 * e1 - n1 * e
        V = n1 * n2 * e * (1 - e) / (N - 1)
        q = n2 / N * (1 - e) + n1 / N * e
        shown = max(q * V + q * q * U, 0), max((1 - q) * V - (1 - q) ** 2 * U, 0)
        reach = -2 * log(min(q, 1 - q)) * V / (q * (1 - q))
        rows.append([U, q * V, (1 - q) * V, *shown, reach, n1 * n2 / N * (V > 0)])
    U, V1, V2, O1, O2, reach, a = np.transpose(rows)
    return of_estimates(U, [V1, V2], [O1, O2], reach, a, **systematics)


def of_measurement(d, covariance):
    P = np.linalg.inv(covariance)
    return correlated(independent(P @ d, [np.diag(P) / 2] * 2), P)


# One window


def mean_psi(bins, x):
    """Of the bins with the weights x. If V is raised, that lowers U²/V too."""
    modelled, shown = bins.V @ x**2, bins.O @ x**2
    V = modelled if bins.raised is None else np.maximum(modelled, bins.raised @ x**2)
    total, result = sum(V), 0
    if total <= 0:
        return 1
    for V_j, O_j in zip(V, shown, strict=True):
        if V_j > 0:
            rho = max(O_j / V_j, min(V_j / total**2, 1))
            far = abs(rho - 1) > 1e-4
            psi = 2 * (rho * log(rho) - rho + 1) / (rho - 1) ** 2 if far else 1 - (rho - 1) / 3
            result += V_j / total * psi
    return result * sum(modelled) / total


class Window:
    """The sum of the bins with the weights x. Those of a trend are not just zeros and ones."""

    def __init__(self, bins, x, is_trend=False):
        self.bins, self.x, self.is_trend = bins, x, is_trend
        self.U, self.V = x @ bins.U, bins.V @ x**2
        self.before, self.after = x @ bins.before @ x, x @ bins.after @ x
        self.reach = sum(bins.reach[x != 0])
        self.testable = self.after > 1e-10 * sum(self.V)

    def deviance(self):
        """(3), (4)"""
        bins, rest = self.bins, 1 - self.x
        outside = 1 if self.is_trend else mean_psi(bins, rest)
        F = self.before - self.after
        inside = mean_psi(bins, self.x)
        return self.U**2 / self.before * (inside + F / self.after * outside)

    def pvalue(self):
        return special.chdtrc(1, self.deviance())


def ordinary_pvalue(z):
    """That of a normal deviate up to 2."""
    return exp(-0.7979 * z - 0.3226 * z**2 - 0.0255 * z**3)


def box(grid, intervals):
    x = np.zeros(grid.shape)
    x[tuple(slice(*interval) for interval in intervals)] = 1
    return x.ravel()


def sizes_along(grid, axis, flow):
    """For each size of window, its intervals along one axis."""
    bins, (under, over) = grid.shape[axis], flow[axis]
    start, stop = int(under), bins - over
    steps = {1: 1}  # For each width
    if axis in grid.axes:
        for block in 2 ** np.arange(12):
            for length in {1: (2, 3, 4), 2: (2, 3), 3: (1,)}.get(len(grid.axes), ()):
                if block * length < stop - start:
                    steps.setdefault(block * length, block)
    sizes = [
        [(low, min(low + width, stop)) for low in range(start, stop - width + step, step)]
        for width, step in sorted(steps.items())
    ]
    if under or over:
        sizes.append([(0, 1)] * under + [(stop, bins)] * over)
    return [*sizes, [(0, bins)]] if bins > 1 else sizes


# One p-value


def mean_over_windows(bins, grid, flow):
    """The windows' mean of 1/p, or `None` if none counts."""
    sizes = list(itertools.product(*(sizes_along(grid, a, flow) for a in range(len(grid.shape)))))
    total = shares = 0
    for number, size in enumerate(sizes):
        windows = [Window(bins, box(grid, intervals)) for intervals in itertools.product(*size)]
        windows = [w for w in windows if w.testable and w.reach > 9]
        if not windows:
            continue
        share = 1 / len(sizes) + 0.1 * (number in (0, len(sizes) - 1))
        places = sum(1 if w.reach == inf else (sum(w.V) + 0.2) / (sum(w.V) + 0.5) for w in windows)
        variance = sum(w.after for w in windows)
        for w in windows:
            z = abs(w.U) / sqrt(w.after)
            p = w.pvalue() if z > 2 else ordinary_pvalue(z)
            total += share * (0.7 / max(places, 1) + 0.3 * w.after / variance) / p
        shares += share
    return total / shares if shares else None


def mean_over_trends(bins, grid, flow):
    inverses = []
    for axis in grid.axes:
        x = np.array([float(place[axis]) for place in grid.places])
        inner = (x >= flow[axis][0]) & (x < grid.shape[axis] - flow[axis][1])
        if len(set(x[inner])) < 3:
            continue
        V, lower = bins.V.sum(axis=0) * inner, [1.0 * inner]
        for order in 1, 2:
            polynomial = x**order * inner
            for other in lower:
                polynomial = polynomial - other * (V @ (polynomial * other)) / (V @ other**2)
            lower.append(polynomial / sqrt(V @ polynomial**2 / sum(V)))
            trend = Window(bins, lower[-1], is_trend=True)
            if trend.testable:
                inverses.append(1 / trend.pvalue())
    return fmean(inverses) if inverses else None


def scan(bins, grid, flow, chi2_pvalue, dof, counts_at_given_scale=False):
    """The statistic and the p-value: (5) and (6)."""
    windows, trends = mean_over_windows(bins, grid, flow), mean_over_trends(bins, grid, flow)
    weights = 0.2 + 0.6 * (windows is not None) + 0.2 * (trends is not None)
    of_chi2 = 0.2 / weights / chi2_pvalue
    if counts_at_given_scale and bins.V.sum() < 5:
        of_chi2 = min(of_chi2, max(0.2 / weights * (windows or 0), exp(9 / 2)))
    S = max(of_chi2 + (0.6 * (windows or 0) + 0.2 * (trends or 0)) / weights, 1)
    if S == 1:
        return 0, 1

    def too_much(log_odds):
        o = exp(log_odds)
        return 1 + o + 0.3 * o ** (1 / 8) * log(dof) + 1.4 * (1 - dof ** (-1 / 3)) * o**0.62 - S

    return log(S), 1 / (1 + exp(optimize.brentq(too_much, -700, log(S) + 1, xtol=1e-13)))


# The bump hunt, along one axis


def stays_below(mu2):
    """g(μ). There is no coming back from a move that leaves the axis."""
    if mu2 is None:
        return 1
    if mu2 == 0:
        return 0
    mu = sqrt(mu2)
    Phi, phi = special.ndtr(mu / 2), exp(-mu2 / 8) / sqrt(2 * pi)
    return mu * sqrt((2 / mu) * (Phi - 0.5) / (mu / 2 * Phi + phi) / 2)


def peak_chance(V, low, high, widths, z, fitted_part):
    inside = sum(V[low:high])
    mean_above = exp(-z * z / 2) / sqrt(2 * pi) / special.ndtr(-z)

    def both_ways(*moves):
        """Each move is the bins that enter or leave the window."""
        squares = []
        for changed in moves:
            mu2 = None
            if all(0 <= i < len(V) for i in changed):
                f = sum(V[i] for i in changed) / (inside * (1 - fitted_part * inside / sum(V)))
                mu2 = mean_above**2 * f
            squares.append(stays_below(mu2) ** 2)
        return fmean(squares)

    edges = both_ways([low - 1], [low]) * both_ways([high - 1], [high])
    sliding = both_ways([low - 1, high - 1], [low, high])
    at_limits = list(widths).count(high - low) / 2
    return (1 - at_limits) * edges + at_limits * sliding


class Binomial:
    """A window's events, and the count of the thinner histogram, which has the larger V."""

    def __init__(self, window, sign):
        first_is_thinner = window.V[0] > window.V[1]
        self.share = min(window.V) / sum(window.V)
        mean = sum(window.V) / (1 - self.share)
        self.mean, self.events = mean, mean / self.share
        self.up = (sign > 0) == first_is_thinner
        self.count = round(mean + (window.U if first_is_thinner else -window.U))
        self.gain = sqrt(window.before / window.after)

    def pvalue(self, k):
        """The tail of the count k, and its p-value once a fitted scale is allowed for."""
        n = round(self.events)
        if self.share < 1e-9:
            tail = special.pdtrc(k - 1, self.mean) if self.up else special.pdtr(k, self.mean)
        else:
            tail = (
                special.bdtrc(k - 1, n, self.share) if self.up else special.bdtr(k, n, self.share)
            )
        tail = 1 if self.up and k == 0 else tail
        return tail, special.ndtr(special.ndtri(tail) * self.gain)

    def chance_to_pass(self, p):
        """Over p."""
        counts = range(min(round(self.events), round(4 * self.mean) + 40) + 1)
        tails = [tail for tail, pvalue in map(self.pvalue, counts) if pvalue <= p * (1 + 1e-10)]
        return max(tails, default=0) / special.ndtr(special.ndtri(p) / self.gain)

    def reach(self):
        return -2 * self.events * log(self.share if self.up else 1 - self.share)


def bump_hunt(bins, widths, signs, binomial):
    """The bins of the best window, its local p-value, and the global one: (7)."""
    V, numbers = bins.V.sum(axis=0), np.arange(len(bins.U))
    windows = {
        (low, low + width): Window(bins, 1.0 * (numbers >= low) * (numbers < low + width))
        for width in range(widths[0], widths[1] + 1)
        for low in range(len(V) - width + 1)
    }
    local = {}
    for place, window in windows.items():
        if window.testable and np.sign(window.U) in signs:
            counts = Binomial(window, window.U)
            local[place] = counts.pvalue(counts.count)[1] if binomial else window.pvalue() / 2
    best = min(local, key=local.get)
    p = local[best]
    z = max(-special.ndtri(p), 1.5)

    everything, trials = Window(bins, np.ones(len(V))), 0
    fitted_part = 1 - everything.after / everything.before
    for sign in signs:
        passing = {}
        for place, window in windows.items():
            if not window.testable:
                passing[place] = 0
            elif binomial:
                passing[place] = Binomial(window, sign).chance_to_pass(p)
            else:
                passing[place] = window.reach == inf or Binomial(window, sign).reach() > z * z
        for (low, high), chance in passing.items():
            if chance:
                able = sum(passing.get((low + step, high + step), 1) > 0 for step in (-1, 1))
                peak = peak_chance(V, low, high, widths, z, fitted_part)
                trials += chance * peak ** ((1 + able) / 3)
    return best, p, 1 - (1 - p) * exp(-max(trials - 1, 0) * p)
