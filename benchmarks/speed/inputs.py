"""Well-filled histograms that agree, as arrays, as ROOT objects and in ROOT's own files."""

import numpy as np


def arrays(weighting, shape, empty=0):
    """([sumw, sumw], [sumw2, sumw2]), where counts have no sumw2. A fraction is `empty` in both."""
    rng = np.random.default_rng(0)
    filled = rng.random(shape) >= empty
    sumw, sumw2 = [], []
    for letter in weighting:
        n = rng.poisson(100, shape).astype(float) * filled
        sumw.append(n if letter == "U" else 0.5 * n + rng.normal(0, 1, shape) * filled)
        sumw2.append(None if letter == "U" else 0.26 * n)
    return sumw, sumw2


def th1(sumw, sumw2, name=""):
    import ROOT

    ROOT.TH1.AddDirectory(False)
    histogram = ROOT.TH1D(name, name, len(sumw), 0, 1)
    histogram.SetContent(np.pad(sumw, 1))
    if sumw2 is not None:
        histogram.SetError(np.pad(np.sqrt(sumw2), 1))
    histogram.ResetStats()
    return histogram


def write_files(folder, count, bins):
    """Two files of `count` TH1D of counts, written by ROOT with its default compression."""
    import ROOT

    paths = [str(folder / f"{side}_{count}.root") for side in ("new", "reference")]
    for path, rows in zip(paths, arrays("UU", (count, bins))[0], strict=True):
        with ROOT.TFile(path, "RECREATE") as file:
            for index, counts in enumerate(rows):
                file.WriteObject(th1(counts, None, f"h{index}"), f"h{index}")
    return paths
