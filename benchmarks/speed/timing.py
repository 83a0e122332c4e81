"""Timing rivals in turn, so that a busy moment of the machine slows them alike."""

import timeit


def race(*rivals, rounds=31, calls=None):
    """The least seconds of one call of each. A busy host slows ROOT more, and would flatter us."""
    turns = list(zip(rivals, calls or [1] * len(rivals), strict=True))
    times = [[timeit.timeit(f, number=n) / n for f, n in turns] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def show(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def row(work, peer, ours, theirs):
    ratio = (
        f"{theirs / ours:.1f} times as fast"
        if ours < theirs
        else f"{ours / theirs:.1f} times its time"
    )
    return {
        "Work": work,
        "Ours": show(ours),
        "Peer": peer,
        "Its time": show(theirs),
        "Ratio": ratio,
    }
