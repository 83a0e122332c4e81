"""``TH1::Chi2Test`` and ``TH1::Chi2TestX``.

They are Gagunashvili's three tests, whose formulas and symbols are in `stats.paper`. This module
adds the ways in which ROOT departs from the paper. Nothing here is guarded against negative
contents: a NaN or a flipped sign that they cause is ROOT's too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from histagree.errors import EmptyError, InputError
from histagree.records.binned import Array
from histagree.root import th1
from histagree.stats import paper, tails

_WORDS = r"UU|UW|WW|NORM|OF|UF|P|CHI2(/NDF)?"
_FEWEST_EFFECTIVE_ENTRIES = 10
_MOST_ADDED_EVENTS = 100_000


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
    first, second = th1.as_th1_pair(h1, h2)
    default = "WW" if first.is_profile else "UU"
    options = th1.OptionString(default if option is None else option, _WORDS)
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
    first, second = th1.as_th1_pair(h1, h2)
    answer = _run(first, second, th1.OptionString(option, _WORDS), res)
    th1.store(chi2, answer.chi2, "chi2")
    th1.store(ndf, answer.ndf, "ndf")
    th1.store(igood, answer.igood, "igood")
    return answer.pvalue


def _run(first: th1.TH1, second: th1.TH1, options: th1.OptionString, res: Any) -> _Answer:
    th1.require_same_shape(first, second)
    window = first.window(ranged=True, underflow="UF" in options, overflow="OF" in options)
    weighting, caveats = _weighting(first, second, options)
    with np.errstate(all="ignore"):
        terms = _TESTS[weighting](_tested_bins(first, window), _tested_bins(second, window))
        chi2, ndf = float(terms.contributions.sum()), terms.contributions.size - 1
    if res is not None:
        th1.store_residuals(res, terms.residuals)
    pvalue = probability(chi2, ndf)
    caveats = options.caveats() + th1.caveats_of_pair(first, second) + caveats
    th1.warn(caveats, pvalue, depth=2)
    return _Answer(pvalue, chi2, ndf, igood=terms.first_is_thin + 2 * terms.second_is_thin)


def probability(chi2: float, ndf: int) -> float:
    """``TMath::Prob``, which is 0 without a degree of freedom or for a negative statistic."""
    if ndf <= 0 or chi2 < 0:
        return 0.0
    return float(tails.chi2_pvalue(np.asarray(chi2), ndf)) if math.isfinite(chi2) else math.nan


def _weighting(first: th1.TH1, second: th1.TH1, options: th1.OptionString) -> tuple[str, list[str]]:
    """Choose the test, and list the histograms that it wrongly takes as counts."""
    look_unweighted = first.looks_unweighted(), second.looks_unweighted()
    guess = {(True, True): "UU", (True, False): "UW"}.get(look_unweighted, "WW")
    weighting = next((word for word in ("UU", "UW", "WW") if word in options), guess)
    if weighting == "UU" and "NORM" in options:
        return "NORM", []
    caveats = [
        f"{histogram.name} looks weighted or scaled, but option {weighting} takes it as counts."
        for histogram, letter, unweighted in zip(
            (first, second), weighting, look_unweighted, strict=True
        )
        if letter == "U" and not unweighted
    ]
    return weighting, caveats


def _apply_profile_rules(first: th1.TH1, second: th1.TH1, options: th1.OptionString) -> None:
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


# The tests, bin by bin


@dataclass(frozen=True, eq=False)
class _TestedBins:
    """One histogram's tested bins, in a row."""

    histogram: th1.TH1
    window: th1.Box
    sumw: Array
    sumw2: Array

    @property
    def name(self) -> str:
        return self.histogram.name

    def total(self) -> float:
        """The sum of the contents, which must not be 0."""
        # Added in order, because whether an event is added to a bin can hang on the last digit.
        total = float(self.sumw.cumsum()[-1])
        if total == 0:
            raise EmptyError(
                f"{self.name} sums to zero in the tested bins. Check that it was filled, and the "
                "first histogram's axis range. Options UF and OF include the flow bins."
            )
        return total

    def describe(self, flags: NDArray[np.bool_]) -> str:
        """Name the first flagged bin."""
        return self.histogram.describe(self.window, flags)


def _tested_bins(histogram: th1.TH1, window: th1.Box) -> _TestedBins:
    contents, variances = histogram.read(window)
    return _TestedBins(histogram, window, contents.ravel(), variances.ravel())


class _Terms(NamedTuple):
    """A test's outcome in the bins that it uses. Thin means a bin with too few entries."""

    contributions: Array
    residuals: Array
    first_is_thin: bool
    second_is_thin: bool


def _uu(first: _TestedBins, second: _TestedBins) -> _Terms:
    """Counts n against counts m. A bin under 1 in both is left out, but stays in the totals."""
    N, M = first.total(), second.total()
    used = (np.abs(first.sumw) >= 1) | (np.abs(second.sumw) >= 1)
    n, m = first.sumw[used], second.sumw[used]
    difference = _difference(n, m, N, M)
    variance = paper.uu_term(n, m, N, M).variance
    p = paper.uu_probability(n, m, N, M)
    residuals = difference / np.sqrt(variance * (1 - p)) * np.sign(M * (N + M))
    residuals[p * N < 0] = np.nan
    return _Terms(
        contributions=difference * difference / variance,
        residuals=residuals,
        first_is_thin=bool((n < 1).any()),
        second_is_thin=bool((m < 1).any()),
    )


def _norm(first: _TestedBins, second: _TestedBins) -> _Terms:
    """Scaled counts against scaled counts."""
    return _uu(_unscaled(first), _unscaled(second))


def _unscaled(bins: _TestedBins) -> _TestedBins:
    """Each bin becomes its effective entries, rounded to whole events."""
    bins.total()  # Refuses an empty histogram.
    if bins.sumw2.sum() <= 0:
        raise InputError(
            f"{bins.name} has no errors, from which option NORM would recover its counts. "
            "Record the variances before scaling, or test the unscaled histogram with UU."
        )
    effective_entries = np.where(bins.sumw2 > 0, bins.sumw**2 / bins.sumw2, 0)
    return replace(bins, sumw=np.floor(effective_entries + 0.5))


def _uw(first: _TestedBins, second: _TestedBins) -> _Terms:
    """Counts n against weights w, whose variance is s2. Np is the expected count."""
    total_counts, W = first.total(), second.total()
    used = (first.sumw != 0) | (second.sumw != 0)
    second = replace(second, sumw2=_fill_empty_variances(second, used, W))
    added = _added_events(first, second, used)
    n, w, s2 = first.sumw[used], second.sumw[used], second.sumw2[used]
    first_is_thin, second_is_thin = bool((n < 1).any()), _has_few_entries(w, s2)

    # Each bin has its own total N, with the events that were added up to it.
    n, N = n + added[used], total_counts + added.cumsum()[used]
    scale = N / W
    w, s2 = scale * w, scale * scale * s2
    variance, Np = paper.uw_term(n, w, s2, 1.0, 1.0).variance, paper.uw_expectation(n, w, s2)
    # With a negative total of counts, ROOT lands on the other root of the likelihood equation.
    variance = np.where(N > 0, variance, w + s2 - variance)
    Np = np.where(N > 0, Np, w - s2 - Np)
    excess = (n - w) / variance  # This is n/Np − 1.
    # Unlike the paper's, these residuals let p̂ pass 1.
    spread = Np * (1 - Np / N) + s2 * (1 + excess) ** 2
    residuals = np.sign(scale) * excess * np.abs(Np + variance - w) / np.sqrt(spread)
    return _Terms(
        contributions=excess**2 * (Np + np.maximum(s2, 0)),
        residuals=np.where(s2 > 0, residuals, excess * np.sqrt(Np)),
        first_is_thin=first_is_thin,
        second_is_thin=second_is_thin,
    )


def _ww(first: _TestedBins, second: _TestedBins) -> _Terms:
    """Weights w1 against weights w2, whose variances are s2_1 and s2_2."""
    W1, W2 = first.total(), second.total()
    used = (first.sumw != 0) | (second.sumw != 0)
    exact = used & (first.sumw2 == 0) & (second.sumw2 == 0)
    if exact.any():
        raise InputError(
            f"Neither histogram has an error in {first.describe(exact)}, so option WW can't weigh "
            "their difference. Record the variances, or use UU for counts."
        )
    if first.sumw2.sum() <= 0 and second.sumw2.sum() <= 0:
        raise InputError("Neither histogram has errors, which option WW needs. Record variances.")
    w1, s2_1 = first.sumw[used], first.sumw2[used]
    w2, s2_2 = second.sumw[used], second.sumw2[used]
    difference = _difference(w1, w2, W1, W2)
    variance = paper.ww_term(w1, w2, s2_1, s2_2, W1, W2).variance
    # ROOT takes the residual of the histogram with the larger variance.
    sign = np.sign(np.where(s2_1 > s2_2, s2_1, s2_2 * W1 * W2))
    return _Terms(
        contributions=difference * difference / variance,
        residuals=sign * difference / np.sqrt(variance),
        first_is_thin=_has_few_entries(w1, s2_1),
        second_is_thin=_has_few_entries(w2, s2_2),
    )


_TESTS = {"UU": _uu, "NORM": _norm, "UW": _uw, "WW": _ww}


def _difference(first: Array, second: Array, total1: float, total2: float) -> Array:
    """The first less the second on its scale, in a form that is exactly 0 for counts in ratio."""
    return (total2 * first - total1 * second) / total2


def _has_few_entries(sumw: Array, sumw2: Array) -> bool:
    return bool(((sumw2 > 0) & (sumw * sumw / sumw2 < _FEWEST_EFFECTIVE_ENTRIES)).any())


def _fill_empty_variances(weighted: _TestedBins, used: NDArray[np.bool_], total: float) -> Array:
    """Give an empty weighted bin the variance Σw²/Σw."""
    empty = used & (weighted.sumw == 0) & (weighted.sumw2 == 0)
    total_variance = weighted.sumw2.cumsum()[-1]
    if empty.any() and not total_variance > 0:
        raise InputError(
            f"{weighted.name} has no errors, and is empty in {weighted.describe(empty)}, where "
            "the first is not. Record its variances, or leave that bin out."
        )
    return np.where(empty, total_variance / total, weighted.sumw2)


def _added_events(counts: _TestedBins, weighted: _TestedBins, used: NDArray[np.bool_]) -> Array:
    """The events that ROOT adds to each bin of counts until its expectation is not zero.

    They stay in the total for the bins that follow, so the bins are taken in turn.
    """
    N, W = counts.total(), weighted.total()
    added = np.zeros(used.size)
    may_expect_nothing = used & ((counts.sumw < 1) | (weighted.sumw * W <= 0))
    for index in np.flatnonzero(may_expect_nothing).tolist():
        n, w, s2 = counts.sumw.item(index), weighted.sumw.item(index), weighted.sumw2.item(index)
        events = 0
        while _expects_nothing(n + events, w, s2, N + events, W):
            events += 1
            if events > _MOST_ADDED_EVENTS:
                raise InputError(
                    f"{weighted.name} has {w:g} with no error in "
                    f"{weighted.describe(np.arange(used.size) == index)}. No count fits a negative "
                    "exact expectation, and ROOT never returns. Give the bin an error, or merge "
                    "it with a neighbour."
                )
        added[index] = events
        N += events
    return added


def _expects_nothing(n: float, w: float, s2: float, N: float, W: float) -> bool:
    """Whether ROOT adds an event. These are exact comparisons, so the terms stay unscaled."""
    linear = W * w - N * s2
    square = linear * linear + 4 * W * W * n * s2
    if linear * linear == -n or square == -linear:
        return True
    return square >= 0 and math.sqrt(square) == -linear
