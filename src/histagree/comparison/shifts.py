"""From systematics to the shifts of the second histogram that the kernel takes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from histagree.comparison import contents, measurement, placing, slips
from histagree.comparison.problem import Problem
from histagree.errors import InputError
from histagree.records.binned import Array, ratio, variances
from histagree.records.diagnostic import Diagnostic
from histagree.records.sums import merge
from histagree.stats.least_squares import fit_normalisations
from histagree.systematic import Systematic

MAY_SHARE_A_NAME = ({"shape", "norm", "lognormal"}, {"per_bin"}, {"free"})


@dataclass(eq=False, slots=True)
class Shifts:
    """What one standard deviation of each systematic adds to the second histogram.

    Attributes:
        rows: Independent shifts, shaped ``(shifts, tested bins)``.
        places: The rows of each systematic that has any: several for a covariance matrix.
        tolerances: Those that are independent between bins, over the tested bins.
    """

    rows: Array
    places: dict[str, slice]
    tolerances: dict[str, Array]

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


def resolve(problem: Problem) -> None:
    """Give a measured problem its shifts and its band, and fit its free normalisations."""
    groups: dict[str, list[Systematic]] = {}
    for systematic in problem.options.systematics:
        groups.setdefault(systematic.name, []).append(systematic)
    for name, group in groups.items():
        kinds = {systematic.kind for systematic in group}
        if len(group) > 1 and not any(kinds <= allowed for allowed in MAY_SHARE_A_NAME):
            raise InputError(
                f"In the systematic {name!r}: {' and '.join(sorted(kinds))} can't share a name. "
                "Rename one."
            )
    free = {name: groups.pop(name) for name in list(groups) if groups[name][0].kind == "free"}
    factors = np.ones(len(problem.components))
    moves = {name: _moves(group, factors, problem) for name, group in groups.items()}
    if free:
        factors = _fit_normalisations(free, [move for move, _ in moves.values()], problem)
        moves = {name: _moves(group, factors, problem) for name, group in groups.items()}
        _rescale(problem, factors)
    if not groups:
        return
    cut, rows = problem.selection.cut, list[Array]()
    shifts = problem.shifts = Shifts(np.empty(0), {}, {})
    for name, (move, _) in moves.items():
        if groups[name][0].kind == "per_bin":
            shifts.tolerances[name] = np.abs(cut(move[0]))
        else:
            shifts.places[name] = slice(len(rows), len(rows) + len(move))
            rows += map(cut, move)
    shifts.rows = np.array(rows)
    problem.systematic_variance = np.nan_to_num(np.vstack([m for m, _ in moves.values()]) ** 2).sum(
        axis=0
    )
    problem.diagnostics += slips.of_systematics(groups, moves, problem)


def _moves(group: list[Systematic], factors: Array, problem: Problem) -> tuple[Array, Array | None]:
    """The independent shifts of one name, and how far up and down are from mirroring each other."""
    try:
        if group[0].kind == "covariance":
            return placing.modes_of(group[0], problem), None
        move, bend = np.sum([_move(one, factors, problem) for one in group], axis=0)
        if (bad := ~np.isfinite(problem.selection.cut(move))).any():
            where = problem.selection.describe(bad)
            raise InputError(f"It is NaN or infinite in {where}. Repair it.")
    except InputError as error:
        raise InputError(f"In the systematic {group[0].name!r}: {error}") from None
    return move[None], bend if bend.any() else None


def _move(systematic: Systematic, factors: Array, problem: Problem) -> tuple[Array, Array]:
    """Half of up less down, and their mean less the nominal histogram."""
    places = placing.places_of(systematic, problem)
    nominal, own = placing.nominal(places, problem)
    if systematic.size is None:
        up, down = (placing.varied(one, own, problem) for one in (systematic.up, systematic.down))
        rise = None if up is None else up - nominal
        fall = None if down is None else nominal - down
    elif systematic.kind == "lognormal":
        fall, rise = -np.log(systematic.size[0]) * nominal, np.log(systematic.size[1]) * nominal
    else:
        rise, fall = placing.fractions(systematic.size, problem) * nominal, None
    sides = [one for one in (rise, fall) if one is not None]
    if (factors[places] != 1).any():
        growth = ratio(
            np.sum([factors[i] * problem.components[i].sumw for i in places], axis=0), nominal
        )
        sides = [one * growth for one in sides]
    return (sides[0] + sides[-1]) / 2, (sides[0] - sides[-1]) / 2


def _fit_normalisations(
    free: dict[str, list[Systematic]], moves: list[Array], problem: Problem
) -> Array:
    """The factor of each component. Each one that is fitted costs a degree of freedom."""
    (first, second), cut = problem.inputs, problem.selection.cut
    if second.histogram.kind != "events":
        raise InputError(f"The free normalisation {next(iter(free))!r} needs histograms of events.")
    if not (first.total > 0 and second.total > 0):
        return np.ones(len(second.components))  # The weighting says what is wrong.
    # Components with the same free factors are one part, whichever way they are multiplied.
    names: list[tuple[str, ...]] = [()] * len(second.components)
    for name, group in free.items():
        for place in {i for one in group for i in placing.places_of(one, problem)}:
            names[place] += (name,)
    parts = {key: [i for i, own in enumerate(names) if own == key] for key in names if key}
    contents_of = np.array([cut(placing.nominal(places, problem)[0]) for places in parts.values()])
    rows = np.array([cut(row) for move in moves for row in move]).reshape(-1, len(first.sumw))
    if measurement.is_among(problem.inputs):
        fitted, rank = measurement.free_factors(contents_of, rows, problem)
    else:
        noise = np.array([first.variances, second.variances])
        fitted, rank = fit_normalisations(
            first.sumw, second.sumw, noise, contents_of, rows, problem.options.scale
        )
    by_part = dict(zip(parts, fitted.tolist(), strict=True))
    problem.ddof += rank
    told = ", ".join(f"{' x '.join(key)} = {factor:.3g}" for key, factor in by_part.items())
    text = f"Free normalisations were fitted, and the prediction includes them: {told}."
    problem.diagnostics.append(Diagnostic("fitted-normalisation", text))
    return np.array([by_part.get(key, 1.0) for key in names])


def _rescale(problem: Problem, factors: Array) -> None:
    second = problem.inputs[1]
    second.components = [
        part.replace(sumw=part.sumw * factor, sumw2=variances(part) * factor**2)
        for part, factor in zip(second.components, factors.tolist(), strict=True)
    ]
    second.histogram, second.is_counts = merge(second.components), False
    contents.measure(second, problem)
