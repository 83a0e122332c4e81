"""One goodness of fit for all regions: `running` makes the `Fit` of `result`."""

from histagree.fitting.result import Fit, FittedValue
from histagree.fitting.running import fit

__all__ = ["Fit", "FittedValue", "fit"]
