"""What makes the fit of a region of histograms doubtful, and is known before it is made."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from histagree.messages import some
from histagree.models.model import FitRegion, Process
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats import thin
from histagree.stats.fit.simulation import has_uncertain_weights
from histagree.stats.samples import Geometry
from histagree.systematic import HUGE, Systematic, factors_as_fractions

HEAVIER = 3
"""A process is heavy if its events weigh this many times those of the rest."""


def of_simulation(
    name: str, processes: Mapping[str, Process], geometry: Geometry
) -> Iterator[Diagnostic]:
    sumw = np.sum([one.template.nominal for one in processes.values()], axis=0)
    sumw2 = np.sum([one.variances for one in processes.values()], axis=0)
    variance = sumw2 + np.abs(sumw)
    # Processes of like weights make one count, whose gaps the likelihood allows for.
    missed = {
        label: thin.missed_squares(one.template.nominal, one.variances, variance, geometry)
        for label, one in processes.items()
        if _weight(one.template.nominal, one.variances)
        > HEAVIER * _weight(sumw - one.template.nominal, sumw2 - one.variances)
    }
    if thin.matters(np.sum(list(missed.values()), axis=0), int(np.count_nonzero(sumw))):
        text = (
            f"In {name}, {max(missed, key=lambda label: missed[label].sum())} has few and heavy "
            "events, and none in some bins. The prediction looks more precise there than it is, so "
            "the p-value may be too small. Merge bins, or simulate more of it."
        )
        yield Diagnostic("thin-component", text, (), "invalid")
    elif has_uncertain_weights(sumw, sumw2):
        text = (
            f"In {name}, many bins have few simulated events of very different weights, so the "
            "p-value is only rough. Merge bins, or simulate more."
        )
        yield Diagnostic("thin-simulation", text, (), "warning")


def _weight(sumw: Array, sumw2: Array) -> float:
    return float(sumw2.sum() / size) if (size := np.abs(sumw).sum()) else np.inf


def of_systematics(
    name: str, region: FitRegion, systematics: Sequence[Systematic]
) -> Iterator[Diagnostic]:
    """Those that are so large that almost anything fits."""
    yield from factors_as_fractions(systematics)
    templates = [one.template for one in region.processes.values() if not one.is_signal]
    moved: dict[str, float] = {}
    for morph in (morph for template in templates for morph in template.morphs):
        shift = np.abs([morph.down, morph.up]).sum(axis=1).max()
        moved[morph.parameter] = moved.get(morph.parameter, 0) + shift
    size = sum(np.abs(template.nominal).sum() for template in templates)
    if huge := [label for label, shift in moved.items() if shift > HUGE * size]:
        text = (
            f"In {name}, over half of the prediction moves under {some(huge)}. Check that a "
            "variation of one process names it, with of=."
        )
        yield Diagnostic("huge-systematic", text, (), "warning")
