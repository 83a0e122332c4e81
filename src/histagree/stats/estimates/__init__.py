"""The tests of histograms whose bins hold a value with an error, and not a sum of events.

`bin_by_bin` adds up one score for each bin, and gives the p-value. The asymptotic score is d²/V,
from `scores`, where d is the difference of the values and V its variance. That fails in bins of
few entries. The calibrated scores are in `means` for profiles, and `proportions` for efficiencies.
"""
