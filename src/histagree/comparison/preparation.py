"""The third stage: from aligned histograms to all that the kernel takes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from histagree.comparison import clustering, measurement, sharing, weighting
from histagree.comparison.alignment import Aligned, Input, has_measurement
from histagree.comparison.cleaning import clean
from histagree.comparison.clustering import Clusters
from histagree.comparison.effects import resolve
from histagree.comparison.measurement import Uncertainties
from histagree.comparison.options import Options
from histagree.comparison.selection import Mask, Selection
from histagree.comparison.shifts import Shifts, linearise
from histagree.comparison.weighting import Row
from histagree.io.files import OpenFiles
from histagree.io.variations import variation_axis
from histagree.messages import option, some
from histagree.records import frozen
from histagree.records.binned import Array, Binned, occupancy, variances
from histagree.records.contents import Band, Contents, Nuisances, Sharing
from histagree.records.details import BaselineFacts
from histagree.records.diagnostic import Diagnostic, completed
from histagree.stats import stacks
from histagree.stats.toys import Toys

if TYPE_CHECKING:
    from histagree.stats.baseline.learning import Yardstick
    from histagree.stats.baseline.model import Question


class UsualPoints(NamedTuple):
    """The points of a baseline of scatters or graphs, in the tested bins.

    Attributes:
        expected: Those that good runs have, so that a run must not lack them.
        variances: Those of one run.
    """

    expected: Mask
    variances: Array


class FromBaseline(NamedTuple):
    """What a comparison has if its second histogram is the typical run of a baseline."""

    yardstick: Yardstick
    question: Question
    band: Band
    facts: BaselineFacts
    points: UsualPoints | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared:
    """One comparison, ready for the kernel.

    Attributes:
        aligned: The histograms, cleaned, and with any free normalisations fitted.
        rows: The tested bins of each, with its letter.
        weighting: Those letters.
        ddof: The degrees of freedom that the user, and free normalisations, take away.
        diagnostics: What has been noticed so far.
        shifts: What the systematics do to the second histogram.
        free_parts: The tested bins of each part of it whose normalisation was fitted.
        uncertainties: What the kernel takes in place of the variances, beside a measurement.
        cross: Σw₁w₂ over the events that the two share, in the units of `rows`.
        sharing: What that shows.
        clusters: The covariances, if events have several entries.
        baseline: What was learnt, if the second histogram stands for good runs.
    """

    aligned: Aligned
    rows: tuple[Row, ...]
    weighting: str
    ddof: int
    diagnostics: tuple[Diagnostic, ...]
    shifts: Shifts | None
    free_parts: Array | None
    uncertainties: Uncertainties | None
    cross: Array | None
    sharing: Sharing | None
    clusters: Clusters | None = None
    baseline: FromBaseline | None = None

    def load(self) -> Contents:
        """What a plot of it shows. This makes it the `ContentsSource` of its result."""
        return self.with_missed_variances(self.tested_contents())

    def with_missed_variances(self, contents: Contents) -> Contents:
        """Complete its `tested_contents` for a plot."""
        is_plain = self.baseline is None and self.cross is None and self.clusters is None
        if "W" in self.weighting and is_plain:
            missed = tuple(_missed_variance(row, self.aligned.selection) for row in self.rows)
            if any(variance is not None for variance in missed):
                return replace(contents, missed_variances=missed)
        return contents

    def tested_contents(self) -> Contents:
        """All but `Contents.missed_variances`, which are slow to find."""
        contents = self.aligned.contents
        if self.baseline is not None:
            return self.baseline.band.behind(contents)
        if self.shifts is not None or self.ddof:
            contents = replace(contents, nuisances=self._nuisances())
        if self.shifts is None and self.cross is None:
            return contents
        variance = None if self.shifts is None else self.shifts.variance
        return replace(
            contents, systematic_variance=variance, cross=self.cross, sharing=self.sharing
        )

    def _nuisances(self) -> Nuisances:
        shifts = self.shifts
        if shifts is None:
            return Nuisances(free_parts=self.free_parts, ddof=self.ddof)
        alone = {name: rows for name, rows in shifts.places.items() if rows.stop == rows.start + 1}
        return Nuisances(
            places=tuple((name, rows.start) for name, rows in alone.items()),
            shifts=shifts.rows if len(shifts.rows) else None,
            shift_noise=shifts.noise,
            per_bin_sigma=shifts.total_per_bin,
            free_parts=self.free_parts,
            ddof=self.ddof,
        )


_new_prepared = frozen.constructor(Prepared)


class Learner(ABC):
    """A second input that is no histogram, and prepares a comparison itself: a `Baseline`."""

    @abstractmethod
    def prepare(self, first: Any, options: Options, files: OpenFiles) -> Prepared:
        """Take the first three stages."""


def prepare(aligned: Aligned) -> Prepared:
    """Clean the histograms, make their systematics linear, and choose their weighting."""
    options, selection = aligned.options, aligned.selection
    cleaned, shifts, fitted, free_parts = clean(aligned), None, 0, None
    if options.systematics:
        with np.errstate(all="ignore"):  # Bins that are not tested may hold anything.
            cleaned, shifts, fitted, free_parts = linearise(cleaned, resolve(cleaned))
    aligned, diagnostics = cleaned.aligned, list(cleaned.diagnostics)
    rows = weighting.choose(cleaned)

    clusters = clustering.clustered(aligned) if aligned.is_clustered else None
    if clusters is not None:
        rows = clustering.as_rows(rows, clusters)

    uncertainties = None
    if has_measurement(aligned.inputs):
        with np.errstate(all="ignore"):
            uncertainties, noticed = measurement.uncertainties(cleaned)
        holdings = map(measurement.holdings, aligned.inputs, cleaned.bins)
        rows = tuple(row._replace(holds=holds) for row, holds in zip(rows, holdings, strict=True))
        diagnostics += noticed

    shared = None if options.shared is None else sharing.shared_events(aligned, rows)
    if shared is not None:
        rows = shared.rows
    elif options.shared is not None:
        diagnostics.append(sharing.NOTHING_SHARED)

    letters = "".join([row.letter for row in rows])
    if letters.count("W") > 1 and not options.systematics:
        weighting.refuse_two_exact(rows, selection)
    if isinstance(options.method, Toys):
        weighting.refuse_fractional_counts(rows, selection)
    if "W" in letters and shared is None and clusters is None:
        rows = tuple(map(_with_processes, rows, aligned.inputs, repeat(selection)))
    diagnostics += _about_the_bins(aligned, rows)
    return _new_prepared(
        aligned=aligned,
        rows=rows,
        weighting=letters,
        ddof=options.ddof + fitted,
        diagnostics=tuple(diagnostics),
        shifts=shifts,
        free_parts=free_parts,
        uncertainties=uncertainties,
        cross=None if shared is None else shared.cross,
        sharing=None if shared is None else shared.sharing,
        clusters=clusters,
    )


def _with_processes(row: Row, side: Input, selection: Selection) -> Row:
    """A stack keeps its processes apart, as far as their weights differ."""
    if len(side.components) == 1 or row.letter != "W":
        return row
    sumw = np.array([selection.cut(part.sumw) for part in side.components])
    sumw2 = np.array([selection.cut(variances(part)) for part in side.components])
    return row._replace(processes=stacks.by_weight(sumw, sumw2))


def _missed_variance(row: Row, selection: Selection) -> Array | None:
    """What the processes of a stack add to its variance, in the bins where they drew no event."""
    processes = row.processes
    if processes is None and row.letter == "W":
        with np.errstate(all="ignore"):
            shown = stacks.unmixed(
                row.bins.sumw[None], row.bins.variances[None], selection.geometry
            )
        _, processes = shown or (None, None)
    if processes is None:
        return None
    sumw, sumw2 = processes.changed(lambda array: array.squeeze(axis=1))
    _, variance = stacks.process_variances(sumw, sumw2, selection.geometry)
    missed = selection.uncut(np.sum(variance - sumw2, axis=0))
    if selection.blinded is not None:
        missed = selection.hide(missed)
    return missed if missed.any() else None


def _about_the_bins(aligned: Aligned, rows: Sequence[Row]) -> Iterator[Diagnostic]:
    """What the readers noticed, and what else a user should know before any test is run."""
    selection, options = aligned.selection, aligned.options
    yield from aligned.notes
    for index, row in enumerate(rows):
        bins = row.bins
        for note in aligned.inputs[index].histogram.notes:
            if note.code != "counts-assumed" or options.weighting == "auto":
                yield completed(note, {"name": bins.label})
        if bins.lowest < 0 and row.letter != "E":
            text = f"{bins.label} is negative in {{bins}}."
            yield selection.diagnostic("negative-bin", text, bins.sumw < 0)
    if not all(selection.geometry.ordered):
        yield from _disjoint_labels(rows, selection)
        yield from _variations_as_bins(aligned, rows)
    if not options.flow and options.range is None:
        labels = [side.label for side in aligned.inputs if _has_flow(side.histogram, selection)]
        if labels:
            whose = " and ".join(labels) if len(labels) < 3 else some(labels)
            text = f"The flow bins of {whose} are filled, but were left out."
            yield Diagnostic("flow-left-out", f"{text} {option('flow', True)} tests them too.")


def _disjoint_labels(rows: Sequence[Row], selection: Selection) -> Iterator[Diagnostic]:
    """As when data and simulation still have their axis of processes."""
    for dimension, axis in enumerate(selection.axes):
        if axis.ordered:
            continue
        others = tuple(i for i in range(len(selection.axes)) if i != dimension)
        filled = [row.bins.sumw.reshape(selection.shape).any(axis=others) for row in rows]
        if not np.all(filled, axis=0).any():
            text = (
                f"No label of the axis {axis.name or dimension} is filled in every histogram. "
                "If it tells them apart, select or sum over it first."
            )
            yield Diagnostic("no-common-label", text)


def _variations_as_bins(aligned: Aligned, rows: Sequence[Row]) -> Iterator[Diagnostic]:
    """Every variation holds the same events again, and the tests take bins to be independent."""
    selection = aligned.selection
    dimension = variation_axis(aligned.inputs[0].histogram.replace(axes=selection.axes))
    if dimension is None:
        return
    others = tuple(i for i in range(len(selection.axes)) if i != dimension)
    filled = [row.bins.sumw.reshape(selection.shape).any(axis=others) for row in rows]
    if max(map(np.count_nonzero, filled)) > 1:
        key = selection.axes[dimension].name or dimension
        text = (
            f"The axis {key!r} holds variations, whose labels have the same events, so its bins "
            f"can't be tested together. Test each label alone with {option('by', key)} in "
            "compare_all or the command, or select one label."
        )
        yield Diagnostic("variations-as-bins", text, severity="invalid")


def _has_flow(histogram: Binned, selection: Selection) -> bool:
    whole = occupancy(histogram)
    if whole.ndim == 1:
        (axis,) = selection.axes
        return bool((axis.underflow and whole.item(0)) or (axis.overflow and whole.item(-1)))
    return bool(np.count_nonzero(whole) > np.count_nonzero(whole[selection.box]))
