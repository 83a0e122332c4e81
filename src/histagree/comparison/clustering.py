"""Histograms in which an event has several entries, ready for the kernel.

Only those that were filled from events know their covariance: see `Binned.event_sums`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from histagree.comparison.alignment import Aligned
from histagree.comparison.weighting import Row
from histagree.errors import InputError
from histagree.messages import option, sentence
from histagree.records.binned import Array
from histagree.records.details import CLUSTERED


class Clusters(NamedTuple):
    """The fields of `Samples` by these names, for one row."""

    covariance: tuple[Array, ...]
    event_sums: tuple[tuple[Array, Array], ...]


def clustered(aligned: Aligned) -> Clusters:
    """The covariance of each histogram, in the tested bins."""
    selection, covariances, event_sums = aligned.selection, [], []
    if aligned.options.asks_for_estimates:
        raise InputError(f"These hold {CLUSTERED}. Leave {option('weighting')} out.")
    for side in aligned.inputs:
        histogram = side.histogram
        if histogram.event_sums is None or histogram.covariance is None:
            raise InputError(
                sentence(f"{side.label} doesn't say which of its entries came from one event, ")
                + "though the other's events have several. Give events on both sides, or a column "
                "with one value for each event."
            )
        sumw, sumw2 = histogram.event_sums
        covariances.append(selection.cut_matrix(histogram.covariance)[None])
        event_sums.append((selection.cut(sumw)[None], selection.cut(sumw2)[None]))
    return Clusters(tuple(covariances), tuple(event_sums))


def as_rows(rows: tuple[Row, ...], clusters: Clusters) -> tuple[Row, ...]:
    """The variance of a total is that of all its events, and not of its bins one by one."""
    return tuple(
        row._replace(bins=replace(row.bins, total_variance=float(covariance.sum())))
        for row, covariance in zip(rows, clusters.covariance, strict=True)
    )
