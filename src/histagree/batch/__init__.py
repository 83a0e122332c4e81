"""Many comparisons: what is paired, by which rules, where it runs, and the `Report`.

1. `sources` lists the names that each input holds.
2. `pairing` makes a `pair` of each name, or of each of its `categories`, under the `rules`.
3. `execution` hands chunks of pairs to `judging`, which reads them from the `files` of open files.
4. `comparing` applies the `corrections`, and gives a `report` with an `entry` for each name.
"""

from histagree.batch.comparing import assert_agree, compare_all
from histagree.batch.entry import Entry
from histagree.batch.report import Report

__all__ = ["Entry", "Report", "assert_agree", "compare_all"]
