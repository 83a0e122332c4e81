"""ROOT's tests of two histograms, with ROOT's arguments and ROOT's numbers, and without ROOT.

``h1.Chi2Test(h2, "UW")`` becomes ``Chi2Test(h1, h2, "UW")``. These functions are for porting
scripts and reproducing old results, so they follow ROOT 6.38 even where it is wrong. For new work
use `histagree.compare`.
"""

from histagree.root.anderson_darling import AndersonDarlingTest
from histagree.root.chi2 import Chi2Test, Chi2TestX
from histagree.root.kolmogorov import KolmogorovTest

__all__ = ["AndersonDarlingTest", "Chi2Test", "Chi2TestX", "KolmogorovTest"]
