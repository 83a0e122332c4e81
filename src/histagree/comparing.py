"""One comparison: line the histograms up, prepare them, and test them."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from histagree.adapters import members
from histagree.binned import altered
from histagree.errors import HistagreeWarning, InputError
from histagree.pipeline.evaluate import evaluate
from histagree.pipeline.lineup import line_up
from histagree.pipeline.options import Options
from histagree.pipeline.prepare import prepare
from histagree.readers import adapt
from histagree.result import Comparison
from histagree.stats.toys import Method, Toys
from histagree.systematic import Systematic
from histagree.views.progress import progress_bar
from histagree.views.text import printable


def compare(
    first: Any,
    second: Any,
    *,
    test: str = "chi2",
    method: Method = "asymptotic",
    weighting: str = "auto",
    scale: float | None = None,
    flow: bool = False,
    range: Any = None,
    blind: Any = None,
    systematics: Iterable[Systematic] = (),
    ddof: int = 0,
) -> Comparison:
    """Test whether two independent histograms agree.

    By default this is the chi-square test of N. D. Gagunashvili, "Comparison of weighted and
    unweighted histograms" (arXiv:physics/0605123), which compares shapes alone.

    Args:
        first: A histogram of `hist`, `boost-histogram`, `uproot` or PyROOT, an address such as
            ``"file.root:dir/name"``, a result of `numpy.histogram`, an array of counts, or a
            `Binned`. A list or a stack stands for its sum.
        second: The same. Systematics apply to this one, so it is usually the simulation.
        test: ``"chi2"``, ``"lr"`` (likelihood ratio), ``"ks"`` (Kolmogorov-Smirnov) or ``"ad"``
            (Anderson-Darling).
        method: How the p-value is found. ``"asymptotic"`` is as published. ``"calibrated"`` keeps
            its false-alarm rate in thin tails too. `Toys` draws pseudo-experiments.
        weighting: One letter for each histogram, such as ``"UW"``: ``U`` for counts, ``W`` for
            weighted events, ``E`` for estimates with errors. ``"auto"`` judges by the contents.
        scale: How many times the second histogram the first is expected to be, so that 1 tests
            the yields too. `None` fits it for events, and is 1 for estimates.
        flow: Whether to test the underflow and overflow bins too.
        range: ``(low, high)`` in axis coordinates; in several dimensions, a pair or `None` for
            each axis. It chooses the bins that slicing a `hist` would. An end that is `None` is
            open, and only an open end takes in its flow bin.
        blind: Bins to leave out: a boolean array shaped like the first histogram, or intervals as
            for `range`. What the first histogram holds there reaches no result or plot.
        systematics: Uncertainties of the second histogram, each a `Systematic`.
        ddof: Degrees of freedom to take away, for parameters fitted to these histograms.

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
    options = Options(test, method, weighting, scale, flow, range, blind, systematics, ddof)
    return _compare((first, second), options)


def compare_samples(histograms: Iterable[Any] | Mapping[str, Any], **options: Any) -> Comparison:
    """Test whether several independent histograms all agree.

    With r bins and s histograms, a test of shapes has (r − 1)(s − 1) degrees of freedom. For more
    than two, `Comparison.residuals` has a row for each histogram, which shows the odd one out.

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
        inputs = [altered(adapt(one), name=str(name)) for name, one in histograms.items()]
    elif isinstance(histograms, Iterable) and not hasattr(histograms, "axes"):
        inputs = [histograms] if isinstance(histograms, str) else list(histograms)
    else:
        inputs = members(histograms)
    if len(inputs) < 2:
        raise InputError("compare_samples needs a list of two or more histograms.")
    return _compare(inputs, Options.from_keywords(options))


def _compare(inputs: Sequence[Any], options: Options) -> Comparison:
    prepared = prepare(line_up(inputs, options), options)
    if isinstance(options.method, Toys):
        with progress_bar(options.method.n, "toys") as advance:
            (result,) = evaluate([prepared], advance)
    else:
        (result,) = evaluate([prepared])
    if isinstance(result, InputError):
        raise result
    if doubts := [one.message for one in result.diagnostics if one.severity != "note"]:
        if not result.valid and result.method == "asymptotic":
            doubts.append('The p-value may be far off: use method="calibrated".')
        warnings.warn(printable(" ".join(doubts)), HistagreeWarning, stacklevel=3)
    return result
