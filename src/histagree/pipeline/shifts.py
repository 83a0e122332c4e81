"""From systematics to the shifts of the second histogram that the kernel takes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from histagree.adapters.align import Axes, common_axes, conform, laid_on
from histagree.adapters.categories import pick
from histagree.adapters.merge import component_names, merge
from histagree.binned import Array, Binned, altered, ratio, rearranged, variances
from histagree.errors import InputError
from histagree.pipeline.lineup import Lineup
from histagree.result import Diagnostic
from histagree.suggesting import suggestion
from histagree.systematic import Component, Systematic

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
        return _modes(group[0], lineup), None
    move, bend = np.zeros((2, *lineup.histograms[1].sumw.shape))
    for systematic in group:
        nominal, own = _nominal(systematic, lineup)
        if systematic.size is not None:
            move += _spread(systematic.size, lineup) * nominal
            continue
        up, down = (_varied(one, own, lineup) for one in (systematic.up, systematic.down))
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


def _nominal(systematic: Systematic, lineup: Lineup) -> tuple[Array, Axes]:
    """The part of the second histogram that a systematic applies to, and the axes that it had."""
    parts = lineup.parts[1]
    if systematic.of is None:
        return lineup.histograms[1].sumw, lineup.own_axes[0]
    if len(parts) > 1 and parts[0].kind != "events":
        raise InputError("of= needs a sum of events. Leave it out for estimates.")
    places: set[int] = set()
    for component in systematic.of:
        places.update(_find(component, lineup, places))
    nominal: Array = np.sum([parts[place].sumw for place in sorted(places)], axis=0)
    return nominal, lineup.own_axes[1 + min(places) if len(places) == 1 else 0]


def _find(component: Component, lineup: Lineup, taken: set[int]) -> list[int]:
    """Which components one entry of `of` means: by place, by name, or by contents."""
    parts = lineup.parts[1]
    names = component_names(parts)
    if isinstance(component, int):
        found = [component % len(parts)] if -len(parts) <= component < len(parts) else []
    elif isinstance(component, str):
        found = [i for i, name in enumerate(names) if f"/{name}".endswith(f"/{component}")]
    else:
        wanted = _on_axes(component, lineup).sumw
        found = [i for i, part in enumerate(parts) if _same(part.sumw, wanted)]
        # Of components with equal contents any one serves, and the next time another.
        found = sorted(found, key=taken.__contains__)[:1]
        if not found and _same(lineup.histograms[1].sumw, wanted):
            found = list(range(len(parts)))
    if not found:
        leaves = [name.rpartition("/")[2] for name in names]
        hint = suggestion(component, leaves) if isinstance(component, str) else ""
        sliced = " Select the same categories in both." * isinstance(component, Binned)
        raise InputError(
            f"It applies to {component!r}, which is no component of the second histogram: "
            f"those are {', '.join(names)}.{hint}{sliced}"
        )
    return found


def _same(a: Array, b: Array) -> bool:
    return np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)


def _varied(variation: Binned | None, own: Axes, lineup: Lineup) -> Array | None:
    if variation is None:
        return None
    bare = all(axis.kind == "index" for axis in variation.axes)
    if bare and variation.sumw.shape == tuple(axis.size for axis in own):
        # A bare array is in the order of what it varies, which may not be that of the result.
        inner = tuple(replace(axis, underflow=False, overflow=False) for axis in own)
        variation = altered(variation, axes=inner)
    return _on_axes(variation, lineup).sumw


def _on_axes(histogram: Binned, lineup: Lineup) -> Binned:
    """Align a variation, summed over an axis of processes if it still has one."""
    axes = lineup.selection.axes
    if len(histogram.axes) == len(axes) + 1:
        histogram = _summed(histogram, lineup)
    common = common_axes(axes, histogram.axes, ("the second histogram", "its variation"))
    if [axis.size for axis in common] != [axis.size for axis in axes]:
        raise InputError("A variation has labels that the histograms lack. Select the same in all.")
    if lineup.selection.flow and [a.extent for a in common] != [a.extent for a in axes]:
        raise InputError("A variation has no flow bins. Give it some, or pass flow=False.")
    histogram = conform(histogram, common)
    padding = [
        (a.underflow - b.underflow, a.overflow - b.overflow)
        for a, b in zip(axes, common, strict=True)
    ]
    return rearranged(histogram, lambda array: np.pad(array, padding), axes)


def _summed(histogram: Binned, lineup: Lineup) -> Binned:
    tested = {axis.name for axis in lineup.selection.axes}
    for dimension, axis in enumerate(histogram.axes):
        if axis.labels is not None and axis.name not in tested:
            labels = list(map(str, axis.labels))
            names = [part.name for part in lineup.parts[1]]
            wanted = names if set(names) <= set(labels) else labels
            places = [labels.index(name) + axis.underflow for name in wanted]
            return merge([pick(histogram, dimension, place) for place in places])
    return histogram


def _spread(values: Array, lineup: Lineup) -> Array:
    """One number, or one for each bin of the second histogram as it was given, on common axes."""
    if not values.ndim:
        return values
    placed = laid_on(values, lineup.own_axes[0], lineup.selection.axes)
    if placed is None:
        shape = tuple(axis.size for axis in lineup.own_axes[0])
        raise InputError(f"It has shape {values.shape}. Give one number, or the shape {shape}.")
    return placed


def _modes(systematic: Systematic, lineup: Lineup) -> Array:
    """The independent shifts that add up to a covariance matrix."""
    axes, modes = lineup.own_axes[0], np.asarray(systematic.size)
    for shape in ([axis.size for axis in axes], [axis.extent for axis in axes]):
        if modes.shape[1] == np.prod(shape):
            return np.array([_spread(mode.reshape(shape), lineup) for mode in modes])
    bins = np.prod([axis.size for axis in axes])
    raise InputError(f"The matrix has {modes.shape[1]} rows. Give one for each of the {bins} bins.")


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
