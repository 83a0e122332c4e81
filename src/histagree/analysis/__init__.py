"""From the histograms of an analysis to one `Distribution` for each of its plots.

Start at `analysis`, which has the public class. `datasets` lists what the inputs hold and says
which dataset plays which role. `variations` sums and scales datasets with their systematics, and
`plots` puts each plot together. `yields` makes the table of events.
"""
