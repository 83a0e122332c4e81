"""``TH1::Chi2Test`` and ``TH1::Chi2TestX``."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from histagree.errors import InputError
from histagree.root import calling, th1
from histagree.root.weightings import TESTS, TestedBins
from histagree.stats import tails

_WORDS = r"UU|UW|WW|NORM|OF|UF|P|CHI2(/NDF)?"


class _Answer(NamedTuple):
    pvalue: float
    chi2: float
    ndf: int
    igood: int


def Chi2Test(h1: object, h2: object, option: str | None = None, res: Any = None) -> float:
    """Run ROOT's chi-square test of two histograms, in one to three dimensions.

    Only the bins in the first histogram's axis ranges are tested.

    Args:
        h1: The first histogram, of any kind that `histagree.compare` accepts.
        h2: The second, with as many bins.
        option: ``UU``, ``UW`` or ``WW`` says which histograms are weighted; with none of them,
            ROOT's guess from the totals is used. ``NORM`` takes ``UU`` histograms as scaled
            counts. ``UF`` and ``OF`` include the flow bins, ``P`` prints the result, and ``CHI2``
            or ``CHI2/NDF`` is returned in place of the p-value. The default is ``UU``, or ``WW``
            if `h1` is a profile. Two profiles are tested as ``WW`` whatever is asked.
        res: A NumPy array or `array.array` of float64, for the residuals. Bins that are empty in
            both histograms get no place in it, and the last axis runs fastest.

    Returns:
        The p-value, unless `option` asks for the statistic.

    Raises:
        InputError: Where ROOT would print an error, or never return.

    Examples:
        >>> round(Chi2Test([10, 20, 30], [12, 25, 20], "UU"), 6)
        0.264186
        >>> round(Chi2Test([10, 20, 30], [12, 25, 20], "WW CHI2/NDF"), 6)
        1.334144
    """
    first, second = th1.pair(h1, h2)
    default = "WW" if first.is_profile else "UU"
    options = calling.OptionString(default if option is None else option, _WORDS)
    if first.is_profile:
        _apply_profile_rules(first, second, options)
    pvalue, chi2, ndf, igood = _run(first, second, options, res)
    if "P" in options:
        print(f"Chi2 = {chi2:f}, Prob = {pvalue:g}, NDF = {ndf}, igood = {igood}")
    if "CHI2/NDF" in options:
        return chi2 / ndf if ndf else 0.0
    return chi2 if "CHI2" in options else pvalue


def Chi2TestX(
    h1: object, h2: object, chi2: Any, ndf: Any, igood: Any, option: str = "UU", res: Any = None
) -> float:
    """Run `Chi2Test`, and give its statistic, degrees of freedom and flags too.

    Args:
        h1: The first histogram.
        h2: The second.
        chi2: A `ctypes.c_double`, set to the statistic.
        ndf: A `ctypes.c_int`, set to the degrees of freedom.
        igood: A `ctypes.c_int`, set to 1 if the first histogram has a thin bin, 2 if the second
            has, 3 for both, and otherwise 0. A thin bin has under 1 count, or under 10 effective
            entries.
        option: As for `Chi2Test`, but ``P``, ``CHI2`` and ``CHI2/NDF`` do nothing, and
            profiles are not treated apart.
        res: As for `Chi2Test`.

    Returns:
        The p-value.

    Examples:
        >>> from ctypes import c_double, c_int
        >>> chi2, ndf, igood = c_double(), c_int(), c_int()
        >>> pvalue = Chi2TestX([10, 20, 30], [12, 25, 20], chi2, ndf, igood)
        >>> round(chi2.value, 4), ndf.value, igood.value
        (2.6622, 2, 0)
    """
    answer = _run(*th1.pair(h1, h2), calling.OptionString(option, _WORDS), res)
    calling.store(chi2, answer.chi2, "chi2")
    calling.store(ndf, answer.ndf, "ndf")
    calling.store(igood, answer.igood, "igood")
    return answer.pvalue


def _run(first: th1.TH1, second: th1.TH1, options: calling.OptionString, res: Any) -> _Answer:
    th1.require_same_shape(first, second)
    window = first.window(ranged=True, underflow="UF" in options, overflow="OF" in options)
    weighting, doubts = _weighting(first, second, options)
    with np.errstate(all="ignore"):
        terms = TESTS[weighting](TestedBins(first, window), TestedBins(second, window))
        chi2, ndf = float(terms.contributions.sum()), terms.contributions.size - 1
    if res is not None:
        calling.store_residuals(res, terms.residuals)
    pvalue = probability(chi2, ndf)
    calling.warn(options.doubts() + th1.doubts(first, second) + doubts, pvalue, depth=2)
    return _Answer(pvalue, chi2, ndf, terms.thin[0] + 2 * terms.thin[1])


def probability(chi2: float, ndf: int) -> float:
    """``TMath::Prob``, which is 0 without a degree of freedom or for a negative statistic."""
    if ndf <= 0 or chi2 < 0:
        return 0.0
    return float(tails.chi2_pvalue(np.asarray(chi2), ndf)) if math.isfinite(chi2) else math.nan


def _weighting(
    first: th1.TH1, second: th1.TH1, options: calling.OptionString
) -> tuple[str, list[str]]:
    """Choose the test, and list the histograms that it wrongly takes as counts."""
    counts = first.looks_unweighted(), second.looks_unweighted()
    guess = "UU" if all(counts) else "UW" if counts[0] else "WW"
    weighting = next((word for word in ("UU", "UW", "WW") if word in options), guess)
    if weighting == "UU" and "NORM" in options:
        return "NORM", []
    return weighting, [
        f"{h.name} looks weighted or scaled, but option {weighting} takes it as counts."
        for h, letter, unweighted in zip((first, second), weighting, counts, strict=True)
        if letter == "U" and not unweighted
    ]


def _apply_profile_rules(first: th1.TH1, second: th1.TH1, options: calling.OptionString) -> None:
    """``TProfile`` has a ``Chi2Test`` of its own, which insists on ``WW``."""
    if second.is_profile:
        for profile in (first, second):
            if profile.source.root and profile.source.root.error_mode:
                raise InputError(
                    f"{profile.name} is a profile whose errors are not those of its means. "
                    'Call SetErrorOption("") on it, or use histagree.compare.'
                )
        options.text = options.text.replace("UU", "").replace("UW", "") + " WW"
    elif "WW" not in options:
        raise InputError(
            f"{first.name} is a profile, and can't be taken as counts. "
            "Use option WW, or give the profile second with UW."
        )
