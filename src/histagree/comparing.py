"""`compare` and `compare_samples`. Start reading here: `_compare` names the stages."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from histagree.comparison.alignment import align, without_empty_inputs
from histagree.comparison.evaluation import evaluate
from histagree.comparison.options import Options
from histagree.comparison.preparation import Learner, Prepared, prepare
from histagree.comparison.result import Comparison
from histagree.comparison.systematic import Systematic
from histagree.errors import HistagreeWarning, InputError
from histagree.io.files import OpenFiles
from histagree.io.hist import is_hist
from histagree.io.inputs import adapt, has_columns, members, parts_of
from histagree.messages import printable, some
from histagree.progress import progress_bar
from histagree.records.diagnostic import Diagnostic
from histagree.stats.scan.bump_hunt import Bump
from histagree.stats.toys import Method, Toys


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
    rtol: float = 0.0,
    atol: float = 0.0,
) -> Comparison:
    """Test whether two histograms agree.

    By default this is the chi-square test of N. D. Gagunashvili, "Comparison of weighted and
    unweighted histograms" (arXiv:physics/0605123), which compares shapes alone.

    Args:
        first: A histogram of `hist`, `boost-histogram`, `uproot` or PyROOT, an address such as
            ``"file.root:dir/name"``, a result of `numpy.histogram`, an array of counts, or a
            `Binned`. A list, a dict or a stack stands for its sum. A function or a frozen SciPy
            distribution is an exact prediction, which is integrated over each bin. An array holds
            the contents of bins: for values of events, give a column of `Events`.
        second: The same. Systematics apply to this one, so it is usually the simulation. Or a
            `Baseline` of good runs, against which the method is always the calibrated one.
        test: ``"chi2"``, ``"lr"`` (likelihood ratio), ``"ks"`` (Kolmogorov-Smirnov), ``"ad"``
            (Anderson-Darling), ``"scan"``, which looks at every scale and says where, or a `Bump`.
        method: How the p-value is found. ``"asymptotic"`` is as published. ``"calibrated"`` keeps
            its false-alarm rate in thin tails too. `Toys` draws pseudo-experiments.
        weighting: One letter for each histogram, such as ``"UW"``: ``U`` for counts, ``W`` for
            weighted events, ``E`` for estimates with errors. ``"auto"`` judges by the contents.
        scale: How many times the second histogram the first is expected to be, so that 1 tests
            the yields too. `None` fits it for events, and is 1 for estimates.
        flow: Whether to test the underflow and overflow bins too. Where `Events` chooses the
            ends of the axis they always are, as they hold sentinels, tails and NaN.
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
        rebin: Merge bins first: by a whole factor, onto some edges, with ``"common"`` onto the
            edges that both sides have, or with ``"auto"`` until the second histogram has enough
            events in each. In several dimensions, a list or dict has one for each axis.
        rtol: A tolerance, as in NumPy. The hypothesis becomes that no bin truly differs from the
            scaled second histogram by more than `atol` plus `rtol` times its content there. The
            chi-square and the scan then test only what lies beyond that.
        atol: Its absolute part, in the units of the first histogram's contents.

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
    options = Options.checked(
        test=test,
        method=method,
        weighting=weighting,
        scale=scale,
        flow=flow,
        range=range,
        blind=blind,
        systematics=systematics,
        ddof=ddof,
        shared=shared,
        rebin=rebin,
        rtol=rtol,
        atol=atol,
    )
    return _compare((first, second), options)


def compare_samples(histograms: Iterable[Any] | Mapping[str, Any], **options: Any) -> Comparison:
    """Test whether several independent histograms all agree.

    With r bins and s histograms, a test of shapes has (r − 1)(s − 1) degrees of freedom. For more
    than two, `Comparison.residuals` has a row for each histogram, and `Comparison.each`
    tests every one against the others. Of more than two, those that are empty are named in a
    warning and left out, and they fail in `each`.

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
            inputs = [
                {name: given}
                if has_columns(given, files)
                else adapt(given, files).replace(name=str(name))
                for name, given in histograms.items()
            ]
    elif isinstance(histograms, Iterable) and not hasattr(histograms, "axes"):
        inputs = [histograms] if isinstance(histograms, str) else list(histograms)
    else:
        inputs = members(histograms)
    if len(inputs) < 2:
        raise InputError("compare_samples needs a list of two or more histograms.")
    return _compare(inputs, Options.checked(**options))


def _compare(inputs: Sequence[Any], options: Options) -> Comparison:
    with OpenFiles() as files:
        prepared, empty = _prepared(inputs, options, files)
    if isinstance(options.method, Toys):
        with progress_bar(options.method.n, "toys") as advance:
            (result,) = evaluate([prepared], advance, _test_each)
    else:
        (result,) = evaluate([prepared], None, _test_each)
    if isinstance(result, InputError):
        raise result
    if empty:
        text = (
            f"These histograms are empty in the tested bins, and were left out: {some(empty, 10)}."
        )
        left_out = Diagnostic("empty-histogram", text, severity="warning")
        result = replace(result, diagnostics=(*result.diagnostics, left_out), empty=empty)
    if result.diagnostics:
        _warn(result, prepared.diagnostics)
    return result


def _prepared(
    inputs: Sequence[Any], options: Options, files: OpenFiles
) -> tuple[Prepared, tuple[str, ...]]:
    """The inputs as the kernel takes them, and the names of any that were left out as empty."""
    first, second, *others = inputs
    if is_hist(first) and is_hist(second) and not others:  # The usual pair needs none of the rest.
        return prepare(align(inputs, options, files)), ()
    if isinstance(first, Learner) or (others and isinstance(second, Learner)):
        raise InputError("A baseline is a reference. Give one histogram first, and then it second.")
    if isinstance(second, Learner):
        return second.prepare(first, options, files), ()
    if any(has_columns(given, files) for given in inputs):
        inputs, options = _with_columns_filled(inputs, options, files)
    aligned = align(inputs, options, files)
    aligned, empty = without_empty_inputs(aligned) if others else (aligned, ())
    return prepare(aligned), empty


def _with_columns_filled(
    inputs: Sequence[Any], options: Options, files: OpenFiles
) -> tuple[Sequence[Any], Options]:
    """Histograms with the same bins, and the cross term of any events that a key has matched."""
    from histagree.io.events.filling import fill_one  # Most comparisons do without it.

    sides = tuple(tuple(parts_of(given, files)) for given in inputs)
    filled = fill_one(sides, files, is_blinded=options.blind is not None)
    if filled.cross is not None:
        options = replace(options, shared=filled.cross)
    if filled.has_chosen_bins:
        options = replace(options, flow=True)
    return [files.read(side) for side in filled.sides], options


def _warn(result: Comparison, of_inputs: Sequence[Diagnostic]) -> None:
    """Issue all that is more than a note as one warning, at the user's call."""
    serious = [diagnostic for diagnostic in result.diagnostics if diagnostic.severity != "note"]
    if not serious:
        return
    messages = [diagnostic.message for diagnostic in serious]
    of_method = [diagnostic.severity for diagnostic in serious if diagnostic not in of_inputs]
    if result.method == "asymptotic" and "invalid" in of_method:
        messages.append('The p-value may be far off: use method="calibrated".')
    warnings.warn(printable(" ".join(messages)), HistagreeWarning, stacklevel=4)


def _test_each(result: Comparison) -> Any:
    from histagree.batch.execution import each_against_the_rest  # Few need it, and it is large.

    return each_against_the_rest(result)
