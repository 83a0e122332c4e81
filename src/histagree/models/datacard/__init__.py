"""The datacards of CMS's Combine tool, as its manual describes them.

`lines` and `card` read the text, and `shapes` the histograms that it names. `nuisances` and
`statistics` write the terms of the likelihood, which `building` puts together.
"""

from histagree.models.datacard.building import read_datacard

__all__ = ["read_datacard"]
