"""The mathematics, on arrays. Each test broadcasts over leading axes and never warns."""

from histagree.stats.arrays import Result, chi2_test

__all__ = ["Result", "chi2_test"]
