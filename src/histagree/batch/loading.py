"""What a plot of an entry shows. A report keeps it only if it can't be read again."""

from __future__ import annotations

import zlib
from contextlib import suppress
from typing import Any

from histagree.batch.pair import Pair, lined_up, load_side
from histagree.comparison.alignment import Aligned, align
from histagree.comparison.options import Options
from histagree.comparison.preparation import prepare
from histagree.errors import InputError
from histagree.io.files import OpenFiles
from histagree.records.contents import Contents

Problems = dict[str, Contents]
"""``"both"`` if the sides have common axes, and else ``"first"`` and ``"second"``, each alone."""


class PairLoader:
    """Reads a pair from its files again, and makes sure that it is what was compared."""

    __slots__ = ("checksum", "pair", "tested")

    def __init__(self, pair: Pair, problems: Problems, tested: bool) -> None:
        self.pair, self.checksum, self.tested = pair, _checksum(problems), tested

    def load(self) -> Contents:
        with OpenFiles() as files:
            return self.problems(files)["both"]

    def problems(self, files: OpenFiles) -> Problems:
        found = read(self.pair, files, tested=self.tested)
        if _checksum(found) != self.checksum:
            raise InputError(
                f"The file of {self.pair.name} has changed since it was compared. "
                "Compare it again to see its plot."
            )
        return found

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """Pickles of version 1 have other slots."""
        self.pair, self.checksum = state[1]["pair"], state[1]["checksum"]
        self.tested = state[1].get("tested", True)


def kept(pair: Pair, problems: Problems, *, tested: bool = False) -> Problems | PairLoader:
    """What an entry keeps of its histograms."""
    return PairLoader(pair, problems, tested) if pair.is_in_files() else problems


def read(pair: Pair, files: OpenFiles, *, tested: bool = False) -> Problems:
    """Both sides on common axes if that can be done, and otherwise each that can be read."""
    if not pair.missing:
        with suppress(InputError):
            return {"both": drawable(lined_up(pair, files), tested=tested)}
    found, shares = {}, bool(pair.shared) or pair.options.shared is not None
    for index, role in enumerate(("first", "second")):
        with suppress(InputError):
            options = Options(flow=True, blind=pair.options.blind if shares or not index else None)
            found[role] = align([load_side(pair, index, files)], options).contents
    return found


def drawable(aligned: Aligned, *, tested: bool = False) -> Contents:
    """The contents as their test saw them, or with the band of their systematics."""
    if tested or aligned.options.systematics:
        with suppress(InputError):
            return prepare(aligned).load()
    return aligned.contents


def _checksum(problems: Problems) -> int:
    value = 0
    for problem in problems.values():
        for one in problem.histograms:
            for array in (one.sumw, one.sumw2):
                if array is not None:
                    value = zlib.crc32(array.tobytes(), value)
        if problem.systematic_variance is not None:
            value = zlib.crc32(problem.systematic_variance.astype("f4").tobytes(), value)
    return value
