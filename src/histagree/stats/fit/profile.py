"""The best γ of every bin term, found bin by bin: the method of Barlow and Beeston.

A bin with n events expects ν = base + Σ a·(γ − γ₀). With t = 1 − n/ν, the likelihood is highest at

    γ = m − a·w²·t        for a normal measurement m ± w,
    γ = m / (1 + a·w·t)   for a count of m/w events,

so each bin has one unknown, which solves ν(t)·(1 − t) = n. ∂(deviance)/∂(base) is then 2t.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from histagree.stats.fit.constraints import Constraints, poisson_deviance
from histagree.stats.fit.layout import Index
from histagree.stats.fit.prediction import summed
from histagree.stats.samples import Array

SLACK = 1e-18
"""Every bin has this variance of its own. An event where none can be then costs about 40, as it
does in Combine, and not infinity."""
EMPTY_SLACK = 1e-5
"""That of a bin without events, where it is a wall that keeps ν from going below zero."""


class Profile(NamedTuple):
    """For each bin ν, t and the deviance with its bin terms' measurements; and each term's γ."""

    expected: Array
    t: Array
    deviance: Array
    gamma: Array


def profile(
    data: Array, base: Array, sizes: Array, bins: Index, origin: Array, terms: Constraints
) -> Profile:
    """Fit the bin terms, which have these `sizes` a, lie in these `bins` and add 0 at `origin`."""
    count, slack = len(data), np.where(data > 0, SLACK, EMPTY_SLACK)
    t, gamma = np.zeros(count), terms.measured
    if len(bins):
        t, gamma = _solve(data, base, sizes, bins, origin, terms, slack)
        base = base + summed(bins, sizes * (gamma - origin), count)
    else:
        t = _step(data, base, slack, t, t)
    # Of two forms of ν, each is exact where the other cancels.
    expected = np.where(t < 0, data / (1 - np.minimum(t, 0)), np.maximum(base - slack * t, 0))
    deviance = poisson_deviance(data, expected) + slack * t**2
    return Profile(expected, t, deviance + summed(bins, terms.deviance(gamma), count), gamma)


def _solve(
    data: Array,
    base: Array,
    sizes: Array,
    bins: Index,
    origin: Array,
    terms: Constraints,
    slack: Array,
) -> tuple[Array, Array]:
    """t and γ. A bin with normal terms alone, or with one count, takes one step."""
    count = len(data)
    per_event, per_error = sizes * terms.width * terms.poisson, sizes * terms.width**2
    # Towards t = −1/steepest, a count's γ grows without limit.
    steepest = np.zeros(count)
    np.maximum.at(steepest, bins, per_event)
    t, low, high = np.zeros(count), -1 / np.maximum(steepest, 1e-30), np.ones(count)
    for _ in range(200):
        damping = np.maximum(1 + per_event * t[bins], 1e-30)
        best = np.where(
            terms.poisson, terms.measured / damping, terms.measured - per_error * t[bins]
        )
        gamma = np.minimum(np.maximum(best, terms.low), terms.high)
        slope = np.where(terms.poisson, gamma * per_event / damping, per_error) * (gamma == best)
        expected = base + summed(bins, sizes * (gamma - origin), count) - slack * t
        variance = summed(bins, sizes * slope, count) + slack
        pole = steepest / np.maximum(1 + steepest * t, 1e-30)
        step = _step(data, expected, variance, t, pole)
        low, high = np.where(step > 0, t, low), np.where(step < 0, t, high)
        small = 1e-14 * np.abs(t)
        done = np.abs(step) * variance <= 1e-11 * (1 + np.abs(expected)) + small * variance
        if (done := done & (np.abs(step) <= 1e-9 * (1 + np.abs(t))) | (high - low <= small)).all():
            break
        # A term that meets its bound can make the steps go round in circles.
        ahead = t + step
        inside = (low < ahead) & ((ahead < high) | (ahead == 1))
        middle = np.sinh((np.arcsinh(low) + np.arcsinh(high)) / 2)
        t = np.where(done, t, np.where(inside, ahead, middle))
    return t, gamma


def _step(data: Array, expected: Array, variance: Array, t: Array, pole: Array) -> Array:
    """The δ that solves ν·(1 − t − δ) = n, if ν = expected − variance·δ/(1 + pole·δ)."""
    a = variance - expected * pole
    b = expected + a * (1 - t) + data * pole
    c = expected * (1 - t) - data
    root = np.sqrt(np.maximum(b * b - 4 * a * c, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        step = np.where(b > 0, 2 * c / (b + root), (b - root) / (2 * a))
    return np.minimum(np.where(np.isnan(step), 0, step), 1 - t)
