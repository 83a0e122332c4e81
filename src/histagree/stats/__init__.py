"""The mathematics, on arrays. Each test broadcasts over leading axes and never warns.

A test takes `samples` and gives an `outcome`. The `registry` lists the `statistics`, and each
finds its p-value by the `asymptotic` or the `calibrated` method, or from `toys`.
"""

from histagree.stats.arrays import Result, chi2_test
from histagree.stats.scan import scan_test

__all__ = ["Result", "chi2_test", "scan_test"]
