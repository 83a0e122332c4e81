"""More ensembles: awkward ones that shaped the calibrated test, and random ones that did not."""

from __future__ import annotations

import numpy as np

from benchmarks.overlap.overlaps import (
    Array,
    Events,
    Overlap,
    Rule,
    moved,
    overlapping,
    reweighted,
    subset,
)


def selected(first: float, second: float) -> Rule:
    """Two selections that keep different parts. The change makes the first depend on x."""

    def rule(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        x1, _, _, _ = subset(first)(rng, x, w, change)
        return x1, w, np.where(rng.random(len(x)) < second, x, np.nan), w

    return rule


def growing(spread: float) -> Rule:
    """A varied weight whose spread is in proportion to x."""

    def rule(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        factor = rng.lognormal(-((spread * x) ** 2) / 2, spread * x)
        return x, w * factor * np.exp(change * (x - 1)), x, w

    return rule


def above(threshold: float, spread: float) -> Rule:
    """A varied weight that leaves the events below a threshold as they are."""

    def rule(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        _, varied, _, _ = reweighted(spread)(rng, x, w, change)
        return x, np.where(x > threshold, varied, w), x, w

    return rule


def rare(share: float, factor: float) -> Rule:
    """A few events get a large factor, and the rest make up for them."""

    def rule(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        hit = rng.random(len(x)) < share * np.exp(change * (x - 1))
        return x, w * np.where(hit, factor, (1 - share * factor) / (1 - share)), x, w

    return rule


def crossing(count: int) -> Rule:
    """Exactly `count` events move between two bins. The change makes one way likelier."""

    def rule(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        rises = rng.random(count) < 0.5 + change
        x1, x2 = x.copy(), x.copy()
        x1[:count], x2[:count] = np.where(rises, 4, 3), np.where(rises, 3, 4)
        return x1, w, x2, w

    return rule


def corrected(rule: Rule, spread: float) -> Rule:
    """Any rule, with scale factors on the first side."""

    def both(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        x1, w1, x2, w2 = rule(rng, x, w, change)
        return x1, w1 * rng.lognormal(-(spread**2) / 2, spread, len(x)), x2, w2

    return both


def losing(rule: Rule, kept: float) -> Rule:
    """Any rule, after which the first side loses events at random."""

    def both(rng: np.random.Generator, x: Array, w: Array, change: float) -> Events:
        x1, w1, x2, w2 = rule(rng, x, w, change)
        return np.where(rng.random(len(x)) < kept, x1, np.nan), w1, x2, w2

    return both


AWKWARD = [
    Overlap("trigger-with-factors", 5000, 20, corrected(subset(0.95), 0.03), 0.4),
    Overlap("trigger-99-with-factors", 3000, 20, corrected(subset(0.99), 0.01), 0.7),
    Overlap("rare-with-factors", 5000, 20, corrected(subset(0.03), 0.1), 0.35, spread=0.3),
    Overlap("unlike-selections", 3000, 25, selected(0.6, 0.97), 0.2, spread=0.3),
    Overlap("tight-selections", 3000, 25, overlapping(0.99), 0.9),
    Overlap("slight-overlap", 3000, 25, selected(0.1, 0.3), 0.3, spread=0.6),
    Overlap("wild-weights", 3000, 25, reweighted(0.9), 0.1, spread=0.5),
    Overlap("growing-spread", 4000, 25, growing(0.1), 0.015, spread=0.3),
    Overlap("above-threshold", 4000, 25, above(1.5, 0.2), 0.015),
    Overlap("rare-factors", 4000, 25, rare(0.02, 3), 0.4),
    Overlap("sparse-reweighted", 300, 150, reweighted(0.2), 0.1, spread=0.5),
    Overlap("three-bins", 500, 3, reweighted(0.3), 0.08, negative=0.1),
    Overlap("few-moves", 2000, 20, moved(0.002), 0.003),
    Overlap("moved-far", 1000, 40, moved(0.3), 0.08, spread=0.5, negative=0.1),
    Overlap("moved-NLO", 3000, 30, moved(0.02), 0.012, negative=0.25),
    Overlap("moved-and-lost", 4000, 25, losing(moved(0.02), 0.95), 0.02),
    Overlap("moved-and-reweighted", 4000, 25, corrected(moved(0.02), 0.1), 0.012, spread=0.3),
]


def at_random(count: int, seed: int) -> list[Overlap]:
    """Ensembles with every setting drawn at random. They measure false alarms alone."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    kinds = {
        "subset": lambda: subset(1 - between(0.02, 0.9)),
        "reweighted": lambda: reweighted(between(0.01, 0.6)),
        "moved": lambda: moved(between(0.01, 0.2)),
        "overlapping": lambda: overlapping(1 - between(0.03, 0.7)),
        "selected": lambda: selected(1 - between(0.03, 0.7), 1 - between(0.03, 0.7)),
        "corrected-subset": lambda: corrected(subset(1 - between(0.02, 0.9)), between(0.01, 0.3)),
        "growing": lambda: growing(between(0.01, 0.15)),
        "moved-and-lost": lambda: losing(moved(between(0.01, 0.2)), 1 - between(0.01, 0.5)),
        "corrected-moved": lambda: corrected(moved(between(0.01, 0.2)), between(0.01, 0.3)),
    }
    names = [list(kinds)[index % len(kinds)] for index in range(count)]
    return [
        Overlap(
            f"{name}-{index}",
            events=round(between(300, 10_000)),
            bins=round(between(6, 80)),
            rule=kinds[name](),
            change=0,
            spread=rng.choice([0, 0.3, 0.7]),
            negative=rng.choice([0, 0, 0.15]),
        )
        for index, name in enumerate(names)
    ]
