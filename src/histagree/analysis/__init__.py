"""From an analysis's histograms to one `Distribution` for each of its plots.

`reading` lists what the inputs hold by variable and dataset, `roles` says which dataset is what,
`samples` sums and scales them with their variations, and `building` puts each plot together.
"""

from histagree.analysis.analysis import Analysis
from histagree.analysis.yields import Yields

__all__ = ["Analysis", "Yields"]
