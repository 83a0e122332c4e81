"""From systematics to the shifts of the second histogram that the kernel takes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from histagree.binned import Array, ratio, variances
from histagree.errors import InputError
from histagree.pipeline import placing
from histagree.pipeline.lineup import Lineup
from histagree.result import Diagnostic
from histagree.systematic import Systematic

HUGE = 0.5
"""Beyond this part of the whole, a Gaussian shift makes yields negative: it is likely a slip."""
PER_BIN_STATISTICS = re.compile(r"_bin_?\d+$")
"""How combine's inputs name a variation that restates one bin's variance."""


@dataclass(eq=False, slots=True)
class Shifts:
    """What one standard deviation of each systematic adds to the second histogram.

    Attributes:
        rows: Independent shifts, shaped ``(shifts, tested bins)``.
        places: The rows of each systematic that has any: several for a covariance matrix.
        tolerances: Those that are independent between bins, over the tested bins.
        variance: The variance from all of them, in every bin, for the plotted band.
    """

    rows: Array
    places: dict[str, slice]
    tolerances: dict[str, Array]
    variance: Array
    diagnostics: list[Diagnostic]

    @property
    def tolerance(self) -> Array | None:
        if not self.tolerances:
            return None
        total: Array = np.sqrt(sum(sigma**2 for sigma in self.tolerances.values()))
        return total

    def pulls(self, of_rows: Array | None, of_bins: Array | None) -> dict[str, float]:
        """One pull for each systematic. Of several parameters it is their length, with a sign."""
        pulls = {}
        for name, place in self.places.items():
            fitted = np.zeros(place.stop - place.start) if of_rows is None else of_rows[place]
            sign = fitted[0] if len(fitted) == 1 else fitted @ self.rows[place].sum(axis=1)
            pulls[name] = float(np.copysign(np.linalg.norm(fitted), sign))
        if (total := self.tolerance) is not None and of_bins is not None:
            for name, sigma in self.tolerances.items():
                fitted = np.nan_to_num(of_bins) * ratio(sigma, total)
                pulls[name] = float(np.copysign(np.linalg.norm(fitted), fitted @ sigma))
        return pulls


def resolve(systematics: Iterable[Systematic], lineup: Lineup) -> Shifts:
    groups: dict[str, list[Systematic]] = {}
    for systematic in systematics:
        groups.setdefault(systematic.name, []).append(systematic)
    cut = lineup.selection.cut
    rows: list[Array] = []
    shifts = Shifts(np.empty(0), {}, {}, np.zeros(lineup.histograms[1].sumw.shape), [])
    lopsided, huge = [], {}
    size = np.abs(cut(lineup.histograms[1].sumw)).sum()
    for name, group in groups.items():
        try:
            moves, bend = _of_one_name(group, lineup)
        except InputError as error:
            raise InputError(f"In the systematic {name!r}: {error}") from None
        shifts.variance += np.nan_to_num(moves**2).sum(axis=0)
        if group[0].kind == "per_bin":
            shifts.tolerances[name] = np.abs(cut(moves[0]))
        else:
            shifts.places[name] = slice(len(rows), len(rows) + len(moves))
            rows += map(cut, moves)
        if bend is not None and _lopsided(cut(moves[0]), cut(bend), lineup):
            lopsided.append(name)
        if lineup.histograms[1].kind == "events" and (reach := _reach(moves, lineup)) > HUGE * size:
            huge[name] = reach / (size or reach)
    shifts.rows = np.array(rows)
    shifts.diagnostics = _diagnose(lopsided, huge, list(filter(PER_BIN_STATISTICS.search, groups)))
    return shifts


def _of_one_name(group: list[Systematic], lineup: Lineup) -> tuple[Array, Array | None]:
    """The independent shifts of one name, and how far up and down are from mirroring each other."""
    kinds = {systematic.kind for systematic in group}
    if len(group) > 1 and not kinds <= {"shape", "norm"} and kinds != {"per_bin"}:
        raise InputError(f"{' and '.join(sorted(kinds))} can't share a name. Rename one.")
    if group[0].kind == "covariance":
        return placing.modes_of(group[0], lineup), None
    move, bend = np.zeros((2, *lineup.histograms[1].sumw.shape))
    for systematic in group:
        nominal, own = placing.nominal(systematic, lineup)
        if systematic.size is not None:
            move += placing.spread(systematic.size, lineup) * nominal
            continue
        up, down = (placing.varied(one, own, lineup) for one in (systematic.up, systematic.down))
        if up is not None and down is not None:
            move += (up - down) / 2
            bend += (up + down) / 2 - nominal
        elif up is not None:
            move += up - nominal
        elif down is not None:
            move += nominal - down
    if (bad := ~np.isfinite(lineup.selection.cut(move))).any():
        raise InputError(f"It is NaN or infinite in {lineup.selection.describe(bad)}. Repair it.")
    return move[None], bend if "shape" in kinds else None


def _lopsided(move: Array, bend: Array, lineup: Lineup) -> bool:
    """Whether the part that a linear shift misses is over half of it, and shows above the noise."""
    cut = lineup.selection.cut
    first, second = lineup.histograms
    noise = cut(variances(second))
    if first.kind == "events":
        total, total2 = cut(first.sumw).sum(), cut(variances(first)).sum()
        noise = noise + np.abs(cut(second.sumw)) * cut(second.sumw).sum() * total2 / (total**2 or 1)
    missed, kept = (ratio(part**2, noise).sum() for part in (bend, move))
    return bool(missed > max(kept / 4, 0.1))


def _reach(moves: Array, lineup: Lineup) -> float:
    """The standard deviations that one name gives the tested bins, added up."""
    return float(lineup.selection.cut(np.sqrt((moves**2).sum(axis=0))).sum())


def _diagnose(lopsided: list[str], huge: dict[str, float], restated: list[str]) -> list[Diagnostic]:
    found = []
    if huge:
        text = (
            f"The whole second histogram moves by {max(huge.values()):.0%} under "
            f"{_some(list(huge))}, so that almost anything agrees. Check that 2% is written as "
            "0.02, and that a variation of one component names it."
        )
        found.append(Diagnostic("huge-systematic", text, (), "warning"))
    if lopsided:
        text = (
            f"Up and down are far from mirroring each other in {_some(lopsided)}. "
            "The test takes half their difference as a linear shift, which understates these."
        )
        found.append(Diagnostic("asymmetric-systematic", text))
    if restated:
        text = (
            f"Variations named like {restated[0]} ({len(restated)} in all) usually restate the "
            "variances of single bins, which then count twice. Exclude '*_bin_*' to leave them out."
        )
        found.append(Diagnostic("double-counted", text, (), "warning"))
    return found


def _some(names: list[str]) -> str:
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
