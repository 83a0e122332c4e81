"""The script that a physicist writes to compare two files: the peer of our command."""

import sys

import ROOT

new, reference = (ROOT.TFile.Open(path) for path in sys.argv[1:])
pvalues = [
    key.ReadObj().Chi2Test(reference.Get(key.GetName()), "UU OF UF") for key in new.GetListOfKeys()
]
print(len(pvalues), min(pvalues))
