"""Many comparisons, and one verdict. Start at `comparing.compare_all`, which takes three steps.

1. `pairing` joins the two sides by name. `rivet`, `run_numbers` and `categories` (for ``by``)
   transform them.
2. `plan` applies the `rules` to each name, which gives a `pair` to test, or the reason for none.
   Rules match `patterns`, and may have `recipes` of systematics.
   `projections` hides in all entries of a ``THn`` what is blinded in one.
3. `execution` hands chunks of pairs to `judging`, here or on workers, and gathers the `report`.
   Before that, `events` fills the pairs that are columns of trees. `screening` settles those that
   need no test.

Two other things become plans: the plots of an analysis (`distribution`), and `Comparison.each`.
A `baseline` is a reference whose histograms are each a `series` of runs, and are learnt in step 3.
`yields` is the table that an analysis and a fit both give.
"""
