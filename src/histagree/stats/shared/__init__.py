"""Tests of two histograms that share events. `docs/methods/shared-events.md` derives them.

- `subset` reads from the cross term how the two are related. If one is a subset of the other, it
  makes them two independent histograms, which every test takes.
- `covariance` has, for any other cross term, the covariance of their differences: as observed, and
  pooled with each bin's neighbours.
- `chi2` tests with the one or the other. The scan's part is in `scan.excess`.

`matrices` lets a formula be written once for diagonal and full matrices, and `constants` has every
number that was chosen.
"""
