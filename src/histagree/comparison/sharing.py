"""`shared`: the events that two histograms have in common, checked and ready for the kernel."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from histagree.comparison import cross_term
from histagree.comparison.problem import Problem
from histagree.errors import InputError
from histagree.messages import option
from histagree.records.binned import Array, variances
from histagree.records.diagnostic import Diagnostic
from histagree.sharing import Sharing
from histagree.stats.samples import Mask, Samples
from histagree.stats.shared import relation

NOTHING_SHARED = Diagnostic(
    "nothing-shared",
    "The cross term is empty in the tested bins, so the histograms were taken as independent.",
)


def resolve(problem: Problem) -> None:
    """Give a problem its `cross` and `sharing`, once its inputs have their letters."""
    _check_events(problem)
    samples = _as_given(problem)
    declared = isinstance(problem.options.shared, str) and problem.options.shared == "subset"
    cross = _of_subset(samples, problem) if declared else _of_histogram(samples, problem)
    (found,) = relation.relations(replace(samples, cross=cross[None]))
    if found == "independent":
        problem.diagnostics.append(NOTHING_SHARED)
        return
    problem.sharing = Sharing(found, float(cross.sum()), declared)
    first, second = problem.inputs
    # Counts that one constant has scaled can be subtracted as counts. No others can.
    alike = problem.weighting == "UU" and math.isclose(first.unit, second.unit, rel_tol=1e-5)
    if found == "overlap" or not alike:
        _as_weighted(samples, problem)
    problem.cross = (
        cross if found == "overlap" else (second if found == "superset" else first).variances
    )


def _check_events(problem: Problem) -> None:
    if len(problem.inputs) != 2:
        raise InputError(f"{option('shared')} needs a pair. Compare two histograms at a time.")
    if any(one.histogram.kind != "events" for one in problem.inputs):
        raise InputError(
            f"{option('shared')} is for histograms of events, and not for profiles, efficiencies "
            "or measurements. Compare the histograms of events that these come from, or make them "
            "from events that they don't share."
        )
    if "E" in problem.weighting:
        raise InputError(
            f"{option('shared')} is for events, but these were taken as {problem.inputs[0].holds}. "
            f"Give {option('weighting', 'WW')}, with a scale if a total is not clearly positive."
        )


def _as_given(problem: Problem) -> Samples:
    """The tested bins in the histograms' own units, which a cross term has too."""
    scale, cut = problem.options.scale, problem.selection.cut
    return Samples(
        tuple(cut(one.sumw)[None] for one in problem.histograms),
        tuple(cut(variances(one))[None] for one in problem.histograms),
        problem.weighting,
        problem.selection.geometry,
        scale=None if scale is None else np.array([[scale]]),
    )


def _of_subset(samples: Samples, problem: Problem) -> Array:
    first, second = problem.inputs
    if (exact := (first.variances == 0) & (first.sumw != 0)).any():
        cure = "A subset is made of events: give it their Σw²."
        problem.refuse(first, "a content without a variance", exact, cure)
    if (outside := relation.outside_parent(samples)[0]).any():
        cure = f"So it is no subset of {second.label}. "
        if not relation.outside_parent(samples, 1).any():
            cure += "Give the subset first, and all events second. "
        cure += f"If events differ in weight or bin, give {option('shared')} a cross term."
        more = "more events" if problem.weighting == "UU" else "more events or other weights"
        problem.refuse(first, more, outside, cure)
    if (other := _other_weights(samples, problem)).any():
        cure = (
            f"The events of {second.label} all have the weight {second.unit:.6g}, and so must a "
            f"subset's. Undo any scaling, or give {option('shared')} a cross term."
        )
        problem.refuse(first, "other weights", other, cure)
    if (scale := problem.options.scale) is not None and scale >= 1:
        raise InputError(
            f"For a subset, the scale is its efficiency, so {option('scale', scale)} must be below "
            "1. Leave it out to test whether the efficiency is the same in all bins."
        )
    return np.asarray(samples.sumw2[0][0])


def _other_weights(samples: Samples, problem: Problem) -> Mask:
    """Where the second holds counts, scaled or not, and the first can't be some of them."""
    first, second = problem.inputs
    w, v = samples.sumw[0][0], samples.sumw2[0][0]
    # Weights can look like scaled counts by chance, but hardly in both histograms.
    counted = second.letter == "U" and (second.unit == 1 or (first.letter == "U" and len(w) > 1))
    return np.asarray(counted & ~np.isclose(v, second.unit * w, rtol=1e-4, atol=0))


def _of_histogram(samples: Samples, problem: Problem) -> Array:
    cross = cross_term.in_tested_bins(problem)
    if cross.ndim == 1:  # An empty bin shares nothing, even if the cross term lacks it.
        cross = np.where(np.isnan(cross) & (np.minimum(*samples.sumw2)[0] == 0), 0, cross)
    if (unknown := ~np.isfinite(cross)).any():
        if unknown.ndim == 2:  # A bin that is missing fills its row, and a cell of each other row.
            counts = np.maximum(unknown.sum(axis=0), unknown.sum(axis=1))
            unknown = counts == counts.max()
        raise InputError(
            f"The cross term has no number in {problem.selection.describe(unknown)}. "
            "Fill it in every bin that is tested, flow bins too."
        )
    if (where := relation.contradicted(replace(samples, cross=cross[None]))[0]).any():
        raise InputError(
            f"The cross term is larger than the variances allow in "
            f"{problem.selection.describe(where)}. Fill it with w₁w₂ of the same events, with the "
            "first histogram's axes first. If a histogram was scaled, scale it by that factor too."
        )
    return cross


def _as_weighted(samples: Samples, problem: Problem) -> None:
    """Take back a reading as counts that scaled or rounded the contents."""
    for one, (sumw,), (sumw2,) in zip(problem.inputs, samples.sumw, samples.sumw2, strict=True):
        if not (np.array_equal(one.sumw, sumw) and np.array_equal(one.variances, sumw2)):
            one.sumw, one.sumw2 = sumw, sumw2
            one.letter, one.holds, one.unit = "W", "weighted events", 1.0
    problem.weighting = "".join(one.letter for one in problem.inputs)
