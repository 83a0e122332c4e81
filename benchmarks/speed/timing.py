"""Timing rivals in turn, so that a busy moment of the machine slows them alike."""

import statistics
import timeit


def race(*rivals, rounds=15, calls=1):
    """The median seconds of one call of each, after a round to warm up."""
    times = [[timeit.timeit(f, number=calls) / calls for f in rivals] for _ in range(rounds + 1)]
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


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
