"""Random pairs of histograms, and one way to put the same question to ROOT and to us."""

import ctypes
import warnings

import numpy as np

from histagree import root
from histagree.errors import HistagreeWarning, InputError
from histagree.records.axis import Axis
from histagree.records.binned import RootState, assemble

KINDS = ("counts", "weighted", "scaled", "negative", "no_sumw2", "signed_no_sumw2", "exact")
WORDS = {
    "chi2": (["UU", "UW", "uw", "WW", "", "UU NORM", "NORM"], ["", "", "UF"], ["", "", "of"]),
    "ks": (["", "U"], ["", "o"], ["", "N"], ["", "", "M"]),
    "ad": ([""],),
}


def random_case(test, seed, most_bins=40):
    """Two histograms as plain lists, with flow, and an option string."""
    rng = np.random.default_rng([list(WORDS).index(test), seed])
    ndim = 1 if test == "ad" else rng.choice([1, 1, 1, 2, 3])
    shape = rng.integers(1, round(most_bins ** (1 / ndim)) + 1, ndim) + 2
    mean = rng.gamma(2, size=shape) * 10 ** rng.uniform(-0.7, 2.5)
    means = mean, mean * (rng.gamma(1, size=shape) if rng.random() < 0.3 else 1)
    return {
        "test": test,
        "option": " ".join(rng.choice(words) for words in WORDS[test]),
        "pair": [_random_histogram(mean, rng) for mean in means],
    }


def _random_histogram(mean, rng):
    kind = rng.choice(KINDS, p=[0.3, 0.25, 0.15, 0.1, 0.07, 0.06, 0.07])
    n = rng.poisson(mean * rng.uniform(0.3, 3)).astype(float)
    weight = round(10 ** rng.uniform(-2, 1), 4)
    spread = rng.gamma(n + 1) / (n + 1)
    down = rng.binomial(n.astype(int), rng.choice([0.1, 0.3, 0.55]))
    sumw, sumw2 = {
        "counts": (n, n if rng.random() < 0.3 else None),
        "weighted": (n * spread * weight, n * spread * 1.4 * weight**2),
        "scaled": (n * weight, n * weight**2),
        "negative": ((n - 2 * down) * spread * weight, n * weight**2),
        "no_sumw2": (n * spread * weight, None),
        "signed_no_sumw2": ((n - 2 * down) * spread, None),
        "exact": (n * spread * weight, 0 * n),
    }[kind]
    ranged = rng.random() < 0.25
    return {
        "sumw": sumw.round(6).tolist(),
        "sumw2": None if sumw2 is None else sumw2.round(6).tolist(),
        # fTsumw and fTsumw2 need not fit the bins, and uproot writes them equal.
        "totals": [[0, 0], [50, 50], [50, 20]][rng.choice(3, p=[0.8, 0.1, 0.1])],
        "ranges": [_random_range(size - 2, rng) if ranged else None for size in n.shape],
    }


def _random_range(bins, rng):
    first, last = sorted(rng.integers(0, bins + 2, 2).tolist())
    return None if last == 0 else [first, last]


def as_root(ROOT, spec):
    sumw = np.array(spec["sumw"])
    axes = [x for size in sumw.shape for x in (size - 2, 0.0, 1.0)]
    histogram = getattr(ROOT, f"TH{sumw.ndim}D")("", "", *axes)
    histogram.SetContent(sumw.ravel("F"))
    if spec["sumw2"] is not None:
        histogram.Sumw2()
        histogram.GetSumw2().Set(sumw.size, np.ravel(spec["sumw2"], "F"))
    histogram.PutStats(np.array(spec["totals"] + [0] * 11, float))
    for letter, span in zip("XYZ", spec["ranges"], strict=False):
        if span:
            getattr(histogram, f"Get{letter}axis")().SetRange(*span)
    return histogram


def as_binned(spec):
    sumw = np.array(spec["sumw"])
    return assemble(
        sumw=sumw,
        sumw2=None if spec["sumw2"] is None else np.array(spec["sumw2"]),
        axes=tuple(
            Axis(np.linspace(0, 1, n - 1), underflow=True, overflow=True) for n in sumw.shape
        ),
        root=RootState(1, *spec["totals"], tuple(span and tuple(span) for span in spec["ranges"])),
    )


def ask(library, test, h1, h2, option):
    """Every number that a test gives. `library` is ROOT's class, or `histagree.root`."""
    if test == "ks":
        return [library.KolmogorovTest(h1, h2, option)]
    if test == "Chi2Test":
        return [library.Chi2Test(h1, h2, *([] if option is None else [option]))]
    statistic = ctypes.c_double()
    if test == "ad":
        return [library.AndersonDarlingTest(h1, h2, statistic), statistic.value]
    ndf, igood, res = ctypes.c_int(), ctypes.c_int(), np.full(2000, 777.0)
    pvalue = library.Chi2TestX(h1, h2, statistic, ndf, igood, option, res)
    return [pvalue, statistic.value, ndf.value, igood.value, *res[res != 777].tolist()]


def ours(test, h1, h2, option):
    """Our numbers, or the message with which we refuse."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistagreeWarning)
        try:
            answer = ask(root, test, h1, h2, option)
        except InputError as error:
            return str(error)
    assert len(caught) <= 1
    return answer


def theirs(ROOT, test, h1, h2, option):
    """ROOT's numbers, or None if it reports an error or finds nothing to test."""
    if not hasattr(ROOT, "histagree_errors"):
        ROOT.gInterpreter.Declare("""
            int histagree_errors = 0;
            void histagree_count(int level, bool, const char *, const char *) {
                histagree_errors += level >= kError;
            }
            void histagree_listen(bool on) {
                static ErrorHandlerFunc_t before;
                if (on) before = SetErrorHandler(histagree_count); else SetErrorHandler(before);
            }""")
    before = ROOT.histagree_errors
    ROOT.histagree_listen(True)
    answer = ask(type(h1), test, h1, h2, option)
    ROOT.histagree_listen(False)
    return None if ROOT.histagree_errors > before else answer


def fatal(answer):
    """Whether we refuse a pair on which ROOT hangs or may crash, so that it must not be asked."""
    signs = "ROOT never returns", "ROOT crashes", "no bin with an error"
    return isinstance(answer, str) and any(sign in answer for sign in signs)


def agree(got, expected, option=""):
    """Whether our answer is ROOT's, to 1e-9."""
    if isinstance(got, str) or expected is None:
        return isinstance(got, str) and expected is None
    if len(got) != len(expected):
        return False
    # A distance, a statistic or a residual may be a rounded 0, but a p-value may not.
    floors = [1e-15 if option and option.endswith(" M") else 1e-300] + [1e-9] * (len(got) - 1)
    # A bin that holds everything has the residual 0/0, which rounding can make infinite.
    got, expected = (
        np.where(np.isinf(a) & (np.arange(len(a)) > 3), np.nan, a) for a in (got, expected)
    )
    each = zip(got, expected, np.broadcast_to(floors, len(got)), strict=True)
    return all(np.isclose(a, b, rtol=1e-9, atol=floor, equal_nan=True) for a, b, floor in each)
