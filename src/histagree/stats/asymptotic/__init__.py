"""The chi-square tests as published: the `paper`'s formulas, and their use on a `pair`."""
