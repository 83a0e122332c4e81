"""The chi-square test that keeps its false-alarm rate. `docs/calibration.md` derives it.

Typical `weights` give the `null` hypothesis, whose bins are pooled `events`. Their `score` gives
the p-value of a `pair`, or of `several` histograms.
"""
