"""The chi-square test that keeps its false-alarm rate.

`docs/calibration.md` derives it. The code uses that page's symbols, and cites its equations by
their numbers. Read the modules in this order:

1. `weights` finds the weight of a typical event in each bin, and `background` the variance that
   is left from a subtraction. Together they are the `model` of one histogram.
2. `null` fits the hypothesis that two histograms agree, and `events` pools their bins.
3. `score` measures the disagreement, and gives its distribution. `lopsided` bounds its tail.
4. `two_samples` is the resulting test of a pair, and `partition` that of more histograms.

`split` restates the null hypothesis for the tests that use likelihoods.
"""
