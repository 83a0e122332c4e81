"""Many comparisons: what is paired, by which rules, where it runs, and the `Report`.

1. `pairing` adds to the `plan` a `pair` for each name or each of its `categories`, under `rules`.
2. `execution` hands chunks of pairs to `judging`, which takes each through the pipeline.
3. `comparing` corrects the p-values, and gives a `report` with an `entry` for each name.
"""

from histagree.batch.comparing import assert_agree, compare_all, compare_distributions
from histagree.batch.entry import Entry
from histagree.batch.report import Report

__all__ = ["Entry", "Report", "assert_agree", "compare_all", "compare_distributions"]
