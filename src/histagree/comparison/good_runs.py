"""One histogram of many runs, standing in for the second histogram of a comparison.

A run is first aligned with the `GoodRuns.template`, as with any reference. That fixes the bins to
test. The runs are then put on those bins and learnt from, once, and the typical good run takes the
template's place.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from histagree.comparison import weighting
from histagree.comparison.alignment import Aligned, Input, beside
from histagree.comparison.cleaning import NO_SHAPE, Cleaned, clean, read_bins
from histagree.comparison.lasting_changes import Changes
from histagree.comparison.options import Options
from histagree.comparison.preparation import FromBaseline, Prepared, UsualPoints, prepare
from histagree.comparison.weighting import Row
from histagree.errors import BinningError, EmptyError, InputError
from histagree.io.collections import differ_only_in_numbers, natural_order
from histagree.messages import option, some
from histagree.records.binned import Array, Binned, assemble, occupancy
from histagree.records.binning import common_axes, conform
from histagree.records.contents import Band
from histagree.records.details import BaselineFacts
from histagree.records.diagnostic import Diagnostic
from histagree.stats.baseline.constants import BAD_SHARE, FEWEST_RUNS, SAFE_RUNS
from histagree.stats.scan.bump_hunt import Bump
from histagree.stats.toys import Toys

if TYPE_CHECKING:
    from histagree.stats.baseline.learning import Yardstick
    from histagree.stats.baseline.model import Model
    from histagree.stats.baseline.runs import Runs

NAME = "good runs"
"""What the second histogram is called."""
LACKING, EMPTY, OTHER_BINS, UNREADABLE = (
    "they lack it",
    "they are empty",
    "they have another binning or kind",
    "they can't be read, or hold what no histogram can",
)
"""Why runs are left out."""
MOST_NAMED = 10
"""How many runs a message names for each reason."""


def checked(options: Options, *, varied: bool = False, shared: bool = False) -> Options:
    """The options as a baseline takes them, unless one contradicts it.

    `varied` and `shared` tell of systematics and of a cross term that are still to be read.
    """
    contradictions = {
        "systematics": varied or bool(options.systematics),
        option("shared"): shared or options.shared is not None,
        option("ddof"): bool(options.ddof),
    }
    for name, is_given in contradictions.items():
        if is_given:
            raise InputError(
                f"A baseline learns from its runs how much they may differ, so it takes no {name}. "
                "Leave that out, or compare with one reference."
            )
    if isinstance(options.method, Toys):
        raise InputError(
            "A baseline checks its p-values on its own runs, and not on toys. "
            f"Use {option('method', 'calibrated')}."
        )
    if options.test in ("ks", "ad"):
        raise InputError(
            f"{option('test', options.test)} can't allow for how good runs vary. "
            f"Use {option('test', 'scan')}."
        )
    return options if options.method == "calibrated" else replace(options, method="calibrated")


class GoodRuns:
    """One histogram in each run of a baseline.

    Args:
        histograms: Those of the runs in their order, or for a run without one, why it has none.
        recent: By how many of the last good runs each is to be judged, if not by all.

    Attributes:
        template: The largest run, on axes that hold them all.
        is_empty: Whether the histogram is empty in nearly all runs, which leaves nothing to learn.
    """

    def __init__(self, histograms: Mapping[str, Binned | str], recent: int | None) -> None:
        self._recent = recent
        self._left_out = {run: why for run, why in histograms.items() if isinstance(why, str)}
        read = {run: each for run, each in histograms.items() if isinstance(each, Binned)}
        self._histograms = _of_usual_binning(read)
        self._left_out |= {run: OTHER_BINS for run in read if run not in self._histograms}
        sizes = {run: _size(histogram) for run, histogram in self._histograms.items()}
        filled = np.count_nonzero(list(sizes.values()))
        self.is_empty = filled < FEWEST_RUNS <= len(sizes) - filled
        if len(sizes) < FEWEST_RUNS:
            raise _too_few(len(sizes), self._left_out)
        chosen = (min if self.is_empty else max)(sizes, key=sizes.__getitem__)
        axes = self._histograms[chosen].axes
        for histogram in self._histograms.values():
            if histogram.axes is not axes:
                axes = common_axes(axes, histogram.axes, (NAME, NAME))
        self.template = conform(self._histograms[chosen], axes).replace(name=NAME, title="")
        self._studies: dict[Hashable, _Study] = {}

    @property
    def bins(self) -> int:
        """How many it holds in all."""
        return len(self._histograms) * self.template.sumw.size

    def prepare(self, aligned: Aligned, run: str = "") -> Prepared:
        """A run that was aligned with the `template`, ready to be judged. `run` is its name."""
        study = self._study(aligned)
        if study.is_guessed:  # The runs decide together whether they hold events.
            aligned = aligned._replace(options=replace(aligned.options, weighting="EE"))
        prepared = prepare(aligned)
        own, kind = prepared.rows[0], prepared.aligned.inputs[0].histogram.kind
        if (own.letter == "E", kind) != (not study.runs.holds_events, study.kind):
            raise InputError(
                f"The kinds differ: {own.bins.label} holds {own.holds}, and the {NAME} hold "
                f"{study.holds}. Compare each with its own kind, or give {option('weighting')}."
            )
        yardstick, name, notes = study.yardstick(own, run)
        band, side, row = study.typical(yardstick.model)
        facts = BaselineFacts(
            runs=yardstick.runs,
            borne_out_to=1 / (yardstick.calibration.runs + 1 - yardstick.is_member),
            since=name if yardstick.starts_change else "",
        )
        return replace(
            prepared,
            aligned=prepared.aligned._replace(inputs=(prepared.aligned.inputs[0], side)),
            rows=(own, row),
            weighting=own.letter + row.letter,
            diagnostics=(*prepared.diagnostics, *study.diagnostics, *notes),
            uncertainties=None,
            clusters=None,
            baseline=FromBaseline(yardstick, study.question, band, facts, study.points),
        )

    def _study(self, aligned: Aligned) -> _Study:
        """What is learnt on these bins. Only the last few are kept, as a run may bring its own."""
        options, selection = aligned.options, aligned.selection
        test = "scan" if options.for_verdict else options.test
        key = (
            test,
            options.scale,
            options.weighting,
            selection.geometry,
            selection.cut(aligned.inputs[1].histogram.sumw).tobytes(),
            tuple([(axis.labels, axis.edges.tobytes()) for axis in selection.axes]),
            tuple(selection.corner()),
            None if selection.blinded is None else selection.blinded.tobytes(),
        )
        if key not in self._studies:
            study = _Study(self._gathered(aligned), test, self._recent)
            self._studies = dict([*list(self._studies.items())[-3:], (key, study)])
        return self._studies[key]

    def _gathered(self, aligned: Aligned) -> _Gathered:
        """The runs on the bins of a comparison, cleaned as its histograms are."""
        left_out, inputs, contents = dict(self._left_out), {}, aligned.contents
        for run, given in self._histograms.items():
            try:
                histogram = beside(given, contents).replace(name="")
                read_bins(histogram, run, aligned.selection)
            except InputError as error:
                left_out[run] = OTHER_BINS if isinstance(error, BinningError) else UNREADABLE
                continue
            side = Input(f"the run {run}", histogram, (histogram,), given.axes, (given.axes,))
            if aligned._replace(inputs=(side,)).is_filled(0):
                inputs[run] = side
            else:
                left_out[run] = EMPTY
        if not inputs:
            raise EmptyError("The good runs are all empty in the tested bins. Widen the range.")

        letter = aligned.options.letter(1)
        options = replace(aligned.options, weighting=letter * len(inputs) if letter else "auto")
        cleaned = clean(aligned._replace(inputs=tuple(inputs.values()), options=options))
        usable = [cleaned.estimates is not None or bins.total > 0 for bins in cleaned.bins]
        left_out |= {run: EMPTY for run, keep in zip(inputs, usable, strict=True) if not keep}
        if sum(usable) < FEWEST_RUNS:
            raise _too_few(sum(usable), left_out)
        cleaned = cleaned._replace(bins=tuple(compress(cleaned.bins, usable)))
        return _Gathered(list(compress(inputs, usable)), cleaned, left_out)


def _size(histogram: Binned) -> float:
    """How much a histogram holds. One with a NaN counts as empty, and so is no template."""
    contents = occupancy(histogram)
    return float(np.nan_to_num(np.abs(contents).sum(), posinf=0))


def _of_usual_binning(histograms: Mapping[str, Binned]) -> dict[str, Binned]:
    """The largest group of one kind whose axes fit each other. Of equal ones, the latest."""
    leaders: list[Binned] = []
    groups: dict[str, int] = {}
    for run, histogram in histograms.items():
        fitting = (number for number, leader in enumerate(leaders) if _fit(leader, histogram))
        groups[run] = next(fitting, len(leaders))
        if groups[run] == len(leaders):
            leaders.append(histogram)
    counts = Counter(groups.values())
    usual = max(reversed(counts), key=counts.__getitem__, default=0)
    return {run: histogram for run, histogram in histograms.items() if groups[run] == usual}


def _fit(first: Binned, second: Binned) -> bool:
    if first.kind != second.kind:
        return False
    try:
        return first.axes is second.axes or bool(common_axes(first.axes, second.axes, (NAME, NAME)))
    except BinningError:
        return False


def too_few_runs(count: int) -> str:
    return f"A baseline needs at least {FEWEST_RUNS} runs, but has {count}."


def _too_few(count: int, left_out: Mapping[str, str]) -> InputError:
    return InputError(" ".join([too_few_runs(count), *_reasons(left_out), "Give it more."]))


def _few_runs(count: int, recent: int | None) -> list[Diagnostic]:
    """A note if runs are judged by too few others to keep the rate of false alarms."""
    if recent is not None and recent < SAFE_RUNS <= count:
        cure = f"Raise {option('recent')}."
    elif count < SAFE_RUNS:
        cure = "Give the baseline more."
    else:
        return []
    text = (
        f"Fewer than {SAFE_RUNS} runs may miss a way in which good runs vary, and good runs then "
        f"fail too often. {cure}"
    )
    return [Diagnostic("few-runs", text)]


def _reasons(left_out: Mapping[str, str]) -> list[str]:
    """A sentence for each reason, which names its runs."""
    return [
        f"These runs were left out of the baseline, as {reason}: "
        f"{some([run for run, own in left_out.items() if own == reason], MOST_NAMED)}."
        for reason in dict.fromkeys(left_out.values())
    ]


class _Gathered(NamedTuple):
    names: list[str]
    cleaned: Cleaned
    left_out: dict[str, str]


def _usual_points(aligned: Aligned, runs: Runs) -> UsualPoints:
    """A point is expected if no more runs lack it than may be bad."""
    lacking = sum(~aligned.filled_bins(index) for index in range(len(aligned.inputs)))
    return UsualPoints(
        expected=np.asarray(lacking <= max(BAD_SHARE * len(aligned.inputs), 1)),
        variances=np.median(runs.sumw2, axis=0),
    )


class _Study:
    """What the runs show on some bins, for one test."""

    def __init__(self, gathered: _Gathered, test: str | Bump, recent: int | None) -> None:
        # Every batch imports this module, and few have a baseline.
        from histagree.stats.baseline import learning
        from histagree.stats.baseline.model import Question
        from histagree.stats.baseline.recent import learn_from_recent
        from histagree.stats.baseline.runs import Runs

        names, cleaned, left_out = gathered
        aligned, rows = cleaned.aligned, weighting.choose(cleaned)
        self._names, self._selection = names, aligned.selection
        self._scale = aligned.options.scale
        self.kind, self.holds = aligned.inputs[0].histogram.kind, rows[0].holds
        self.is_guessed = cleaned.estimates == NO_SHAPE

        letters = {row.letter for row in rows}
        entries = [row.bins.entries for row in rows if row.bins.entries is not None]
        sumw = np.array([row.bins.sumw for row in rows])
        self.runs = Runs(
            sumw=sumw,
            sumw2=sumw if letters == {"U"} else np.array([row.bins.variances for row in rows]),
            entries=np.array(entries) if len(entries) == len(rows) else None,
            units=np.array([[row.unit] for row in rows]),
            letter=max(letters),
            proportions=self.kind == "efficiency",
            geometry=aligned.selection.geometry,
        )
        self.points = _usual_points(aligned, self.runs) if self.kind == "measurement" else None
        self.question = Question(test, yields=self._scale is not None and self.runs.holds_events)
        with np.errstate(all="ignore"):
            if recent is None:
                self._learnt = learning.learn_from_all(self.runs, self.question)
            else:
                self._learnt = learn_from_recent(self.runs, self.question, recent)

        self._changes = None if recent is None else Changes(names, self._learnt)
        self._members: dict[int, list[int]] = {}
        for number, contents in enumerate(sumw):
            self._members.setdefault(hash(contents.tobytes()), []).append(number)
        self._typical: dict[Model, tuple[Band, Input, Row]] = {}
        self.diagnostics = [
            Diagnostic("runs-left-out", text, severity="warning") for text in _reasons(left_out)
        ]
        self.diagnostics += _few_runs(len(names), recent)
        bad = list(compress(names, ~self._learnt.good))
        if bad and recent is None:
            text = f"These runs look bad, and were not learnt from: {some(bad, MOST_NAMED)}."
            self.diagnostics.append(Diagnostic("bad-runs", text))

    def yardstick(self, row: Row, run: str) -> tuple[Yardstick, str, list[Diagnostic]]:
        """That of a run, its name and its notes. A run is in the baseline if its contents are."""
        equal = self._members.get(hash(row.bins.sumw.tobytes()), [])
        equal = [n for n in equal if np.array_equal(self.runs.sumw[n], row.bins.sumw)]
        if equal:
            place = next((n for n in equal if self._names[n] == run), equal[-1])
            yardstick, run = self._learnt.of_members[place], self._names[place]
        else:
            place = -1 if self._changes is None else self._place(run)
            yardstick = self._learnt.of_others[place]
        notes = self._changes.notes(place, is_member=bool(equal)) if self._changes else ()
        return yardstick, run, list(notes)

    def _place(self, run: str) -> int:
        """How many runs come before one that is not among them: all, unless it is named as they."""
        own, *others = (name.rpartition("/")[2] for name in (run, *self._names))
        if not differ_only_in_numbers([own, *others]):
            return len(others)
        return sum(natural_order(other) < natural_order(own) for other in others)

    def typical(self, model: Model) -> tuple[Band, Input, Row]:
        """The typical good run of a model: for plots, as an input, and for the kernel."""
        if model not in self._typical:
            self._typical[model] = self._as_histogram(model)
        return self._typical[model]

    def _as_histogram(self, model: Model) -> tuple[Band, Input, Row]:
        variation, selection = model.variation, self._selection
        values, variance = model.typical()
        total = float(np.exp(model.yields.mean[0])) if self.runs.holds_events else 1.0
        if self.question.yields:
            variance = variance + values**2 * model.yields.variance
        entries: Array | None = variation.origin_entries
        histogram = assemble(
            sumw=selection.uncut(values * total),
            sumw2=selection.uncut(variation.origin_noise * variation.dispersion * total**2),
            entries=None if entries is None else selection.uncut(entries),
            axes=selection.axes,
            kind=self.kind,
            name=NAME,
        )
        side = Input("the baseline", histogram, (histogram,), selection.axes, (selection.axes,))
        bins = read_bins(histogram, side.role, selection)
        band = Band(
            histogram, selection.uncut(variance * total**2), variation.dispersion, self._scale
        )
        return band, side, Row(bins, "W" if self.runs.holds_events else "E", "the good runs' mean")
