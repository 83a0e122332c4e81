"""What a plot of an entry shows. A report keeps it only if it can't be read again."""

from __future__ import annotations

import zlib
from contextlib import suppress
from typing import Any, NamedTuple

from histagree.batch.pair import Pair, load, load_side
from histagree.binned import Binned
from histagree.errors import InputError
from histagree.pipeline import shifts
from histagree.pipeline.lineup import Lineup, line_up
from histagree.pipeline.options import Options
from histagree.readers.files import OpenFiles
from histagree.result import Inputs

CHANGED = "Its file has changed since it was compared. Compare it again to see its plot."


class Bins(NamedTuple):
    """The histograms of an entry, as far as they can be read.

    Attributes:
        first: The sum of the first side, empty where it is blinded.
        second: The sum of the second.
        inputs: All that a comparison's plot has, if the two could be put on common axes.
        problem: Why there is nothing to show, if the entry's own reason doesn't say.
    """

    first: Binned | None = None
    second: Binned | None = None
    inputs: Inputs | None = None
    problem: str = ""

    @classmethod
    def of(cls, inputs: Inputs) -> Bins:
        return cls(inputs.histograms[0], inputs.histograms[1], inputs)

    def checksum(self) -> int:
        value = 0
        for binned in self[:2]:
            if binned is not None:
                value = zlib.crc32(binned.sumw.tobytes(), value)
                if binned.sumw2 is not None:
                    value = zlib.crc32(binned.sumw2.tobytes(), value)
        if self.inputs is not None and self.inputs.systematic_variance is not None:
            value = zlib.crc32(self.inputs.systematic_variance.astype("f4").tobytes(), value)
        return value


class Reread:
    """Stands in for `Bins`, and for a comparison's `Inputs`, until they are wanted."""

    __slots__ = ("checksum", "inputs", "pair")

    def __init__(self, pair: Pair, checksum: int) -> None:
        self.pair, self.checksum = pair, checksum
        self.inputs: Inputs | None = None

    def __getattr__(self, name: str) -> Any:
        if name not in Inputs._fields:
            raise AttributeError(name)
        if self.inputs is None:
            with OpenFiles() as files:
                self.inputs = bins_of(self, files).inputs
        if self.inputs is None:
            raise InputError(f"{self.pair.name} can't be drawn. {CHANGED}")
        return getattr(self.inputs, name)


def bins_of(kept: Bins | Reread | None, files: OpenFiles) -> Bins:
    if not isinstance(kept, Reread):
        return Bins() if kept is None else kept
    bins = read(kept.pair, files)
    return bins if bins.checksum() == kept.checksum else Bins(problem=CHANGED)


def read(pair: Pair, files: OpenFiles) -> Bins:
    """Both sides on common axes if that can be done, and otherwise each on its own."""
    if not pair.missing:
        with suppress(InputError):
            sides, options = load(pair, files)
            return lined_up(line_up(sides, options), options)
    first = second = None
    with suppress(InputError):
        side = load_side(pair, 0, files)
        first = line_up([side, side], Options(blind=pair.options.blind)).histograms[0]
    with suppress(InputError):
        side = load_side(pair, 1, files)
        second = line_up([side, side], Options()).histograms[0]
    return Bins(first, second)


def lined_up(lineup: Lineup, options: Options) -> Bins:
    band = None
    if options.systematics:
        with suppress(InputError):
            band = shifts.resolve(options.systematics, lineup).variance
    box, blinded = lineup.selection.box, lineup.selection.blinded
    return Bins.of(Inputs(lineup.histograms, lineup.parts[1], box, blinded, band))
