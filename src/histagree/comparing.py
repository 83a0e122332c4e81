"""One comparison: line the histograms up, prepare them, and test them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from histagree.comparison.evaluate import evaluate
from histagree.comparison.lineup import line_up
from histagree.comparison.options import Options
from histagree.comparison.prepare import prepare
from histagree.comparison.result import Comparison
from histagree.errors import HistagreeWarning, InputError
from histagree.io.files import OpenFiles
from histagree.io.inputs import adapt, members
from histagree.messages import printable
from histagree.progress import progress_bar
from histagree.stats.scan import Bump
from histagree.stats.toys import Method, Toys
from histagree.systematic import Systematic


def compare(
    first: Any,
    second: Any,
    *,
    test: str | Bump = "chi2",
    method: Method = "asymptotic",
    weighting: str = "auto",
    scale: float | None = None,
    flow: bool = False,
    range: Any = None,
    blind: Any = None,
    systematics: Iterable[Systematic] = (),
    ddof: int = 0,
    shared: Any = None,
    rebin: Any = None,
) -> Comparison:
    """Test whether two histograms agree.

    By default this is the chi-square test of N. D. Gagunashvili, "Comparison of weighted and
    unweighted histograms" (arXiv:physics/0605123), which compares shapes alone.

    Args:
        first: A histogram of `hist`, `boost-histogram`, `uproot` or PyROOT, an address such as
            ``"file.root:dir/name"``, a result of `numpy.histogram`, an array of counts, or a
            `Binned`. A list, a dict or a stack stands for its sum. A function or a frozen SciPy
            distribution is an exact prediction, which is integrated over each bin.
        second: The same. Systematics apply to this one, so it is usually the simulation.
        test: ``"chi2"``, ``"lr"`` (likelihood ratio), ``"ks"`` (Kolmogorov-Smirnov), ``"ad"``
            (Anderson-Darling), ``"scan"``, which looks at every scale and says where, or a `Bump`.
        method: How the p-value is found. ``"asymptotic"`` is as published. ``"calibrated"`` keeps
            its false-alarm rate in thin tails too. `Toys` draws pseudo-experiments.
        weighting: One letter for each histogram, such as ``"UW"``: ``U`` for counts, ``W`` for
            weighted events, ``E`` for estimates with errors. ``"auto"`` judges by the contents.
        scale: How many times the second histogram the first is expected to be, so that 1 tests
            the yields too. `None` fits it for events, and is 1 for estimates.
        flow: Whether to test the underflow and overflow bins too.
        range: ``(low, high)`` in axis coordinates; in several dimensions, a pair or `None` for
            each axis. It chooses the bins that slicing a `hist` would. An end that is `None` is
            open, and only an open end takes in its flow bin. As in `hist`, an end may be ``20j``,
            an interval may be a slice, and a dict gives intervals by the names of axes.
        blind: Bins to leave out: a boolean array shaped like the first histogram, or intervals as
            for `range`, of which a histogram of one axis takes a list. What the first histogram
            holds there reaches no result or plot.
        systematics: Uncertainties of the second histogram, each a `Systematic`.
        ddof: Degrees of freedom to take away, for parameters fitted to these histograms.
        shared: The events that the two have in common: ``"subset"`` if the first's are among the
            second's, or a histogram of Σw₁w₂ such as `paired` fills. `None` if there are none.
        rebin: Merge bins first: by a whole factor, onto some edges, or with ``"common"`` onto the
            edges that both sides have. In several dimensions, a list or dict has one for each axis.

    Raises:
        InputError: The histograms can't be tested. The message names the cause and the cure.

    Warns:
        HistagreeWarning: The method's conditions fail, or the input needed a guess.

    Examples:
        >>> from histagree import Binned
        >>> simulation = Binned([310.0, 520.5, 169.5], sumw2=[155.0, 290.0, 70.0])
        >>> result = compare([25, 57, 18], simulation)
        >>> result.weighting, result.dof, round(result.pvalue, 3)
        ('UW', 2, 0.444)
    """
    options = Options(
        test, method, weighting, scale, flow, range, blind, systematics, ddof, shared, rebin
    )
    return _compare((first, second), options)


def compare_samples(histograms: Iterable[Any] | Mapping[str, Any], **options: Any) -> Comparison:
    """Test whether several independent histograms all agree.

    With r bins and s histograms, a test of shapes has (r − 1)(s − 1) degrees of freedom. For more
    than two, `Comparison.residuals` has a row for each histogram, and `Comparison.each`
    tests every one against the others.

    Args:
        histograms: A list or a stack of two or more, or a dict of them by name.
        **options: Those of `compare`. A `scale` is that of the first histogram to each other one.

    Examples:
        >>> result = compare_samples([[30, 50, 20], [28, 55, 17], [52, 30, 18]])
        >>> result.dof, round(result.pvalue, 4), result.residuals.shape
        (4, 0.0014, (3, 3))
    """
    inputs: list[Any]
    if isinstance(histograms, Mapping):
        with OpenFiles() as files:
            inputs = [adapt(one, files).replace(name=str(name)) for name, one in histograms.items()]
    elif isinstance(histograms, Iterable) and not hasattr(histograms, "axes"):
        inputs = [histograms] if isinstance(histograms, str) else list(histograms)
    else:
        inputs = members(histograms)
    if len(inputs) < 2:
        raise InputError("compare_samples needs a list of two or more histograms.")
    return _compare(inputs, Options.from_keywords(options))


def _compare(inputs: Sequence[Any], options: Options) -> Comparison:
    with OpenFiles() as files:
        problem = prepare(line_up(inputs, options, files))
    if isinstance(options.method, Toys):
        with progress_bar(options.method.n, "toys") as advance:
            (result,) = evaluate([problem], advance)
    else:
        (result,) = evaluate([problem])
    if isinstance(result, InputError):
        raise result
    if doubts := [one.message for one in result.diagnostics if one.severity != "note"]:
        of_method = (one for one in result.diagnostics if one not in problem.diagnostics)
        if result.method == "asymptotic" and any(one.severity == "invalid" for one in of_method):
            doubts.append('The p-value may be far off: use method="calibrated".')
        warnings.warn(printable(" ".join(doubts)), HistagreeWarning, stacklevel=3)
    return result
