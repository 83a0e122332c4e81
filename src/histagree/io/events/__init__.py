"""From tables of events to histograms, one for each column.

- `dataset`: `Events`, and the `Column` that stands in for a histogram until it is filled.
- `options`: `weight`, `cut`, `key` and `bins`, checked once.
- `filling`: start here. It takes the requests of many comparisons, and gives their histograms.
- `jobs`: what to read for one request, once its options are resolved.
- `summing`: the order of the work. It gives all sides of a comparison the same bins.
- `tasks`: running that work, here or on workers.
- `chunks`: reading some events of a column, with their cut and their weights.
- `bins`: choosing the bins. `sums`: what is added up in them, and the `Binned` that it becomes.
- `matching`: the same events on two sides, by their key.
"""
