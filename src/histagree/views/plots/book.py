"""The plots of a report, with one colour for each process throughout."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.figure import Figure

from histagree.errors import HistagreeWarning, InputError
from histagree.messages import printable, suggestion
from histagree.progress import progress_bar
from histagree.views.plots import naming, overview, pages
from histagree.views.plots.figure import Drawing, check_options
from histagree.views.plots.pages import TextLine
from histagree.views.sides import one_side

if TYPE_CHECKING:
    from histagree.batch.pair import PlotContents
    from histagree.batch.report import Entry, Report


class Leaf(NamedTuple):
    """What the page of one entry shows, and why it is not what was asked for."""

    entry: Entry
    drawings: list[Drawing]
    problem: str = ""


class Book:
    """A page for every entry but those that were left out, worst first."""

    def __init__(self, report: Report, options: dict[str, Any]) -> None:
        known = list(inspect.signature(Drawing).parameters)[1:]
        for name in options.keys() - known:
            hint = suggestion(name, known) or f" They are {', '.join(known)}."
            raise InputError(f"{name!r} is no option for the plots of a report.{hint}")
        check_options(**options)
        self._report = report
        self._leaves = [
            _leaf(entry, problems, trouble, options)
            for entry, problems, trouble in report.with_contents()
            # The prediction is worth seeing where all the data are blinded.
            if entry.status != "skipped" or any(p.blinded is not None for p in problems.values())
        ]
        self.names = [leaf.entry.name for leaf in self._leaves]
        self._complain()
        by_name = sorted(self._leaves, key=lambda leaf: leaf.entry.name)
        drawings = [drawing for leaf in by_name for drawing in leaf.drawings]
        for option in ("labels", "colors"):
            naming.check_keys(option, options.get(option), [one.own_looks for one in drawings])
        palette = naming.palette(one.own_looks for one in drawings if one.kind == "stack")
        for drawing in drawings:
            names = [one.name for one in drawing.display.histograms]
            if len(drawing.own_looks.histograms) == 2 and names[:1] == names[1:] != [""]:
                drawing.own_looks = naming.restyled(
                    drawing.own_looks, "label", ["New", "Reference"]
                )
            drawing.use_palette(palette)

    def with_overview(self) -> Iterator[Figure]:
        yield from overview.figures(self._report, self.names)
        yield from self.figures(headed=True)

    def figures(self, *, headed: bool) -> Iterator[Figure]:
        """Each is good until the next is asked for.

        Unless `headed`, only an entry without its usual plot has its name and status on it.
        """
        spare: pages.Spare = {}
        with progress_bar(len(self._leaves), "plots") as advance:
            for leaf in self._leaves:
                plain = not headed and leaf.entry.comparison is not None and not leaf.problem
                heading: list[TextLine] = (
                    [] if plain else overview.heading(leaf.entry, leaf.problem)
                )
                yield pages.page(leaf.drawings, heading, spare)
                advance(1)

    def _complain(self) -> None:
        """An option that suits no plot is a mistake. One that suits some leaves gaps."""
        tested = [leaf for leaf in self._leaves if leaf.entry.comparison is not None]
        if failed := [leaf for leaf in tested if leaf.problem]:
            cause = printable(f"{failed[0].entry.name}: {failed[0].problem}")
            if len(failed) == len(tested):
                raise InputError(f"No plot can be drawn. {cause}")
            message = f"{len(failed):,} of {len(tested):,} plots can't be drawn, such as {cause}"
            warnings.warn(message, HistagreeWarning, stacklevel=5)


def _leaf(entry: Entry, problems: PlotContents, trouble: str, options: dict[str, Any]) -> Leaf:
    if entry.comparison is None or trouble:
        return Leaf(entry, _untested(entry, problems, options), trouble)
    try:
        result = replace(entry.comparison, _problem=problems.get("both"))
        return Leaf(entry, [_drawing(result, options)])
    except InputError as error:
        return Leaf(entry, [], str(error))


def _untested(entry: Entry, problems: PlotContents, options: dict[str, Any]) -> list[Drawing]:
    """Both sides in one plot if they fit into one, and otherwise each that can be drawn."""
    sides = dict(problems)
    if (both := sides.pop("both", None)) is not None:
        if len(both.box) == 1:
            with suppress(InputError):
                return [_drawing(both, options)]
        sides = {"first": one_side(both, 0), "second": one_side(both, 1)}
        if entry.status == "identical":
            sides = {"both": sides["first"]}
    own = {key: options[key] for key in options.keys() - {"labels", "colors", "signal"}}
    drawings = []
    for role, side in sides.items():
        with suppress(InputError):
            drawings.append(_drawing(side, own | {"labels": [role]}))
    return drawings


def _drawing(shown: Any, options: dict[str, Any]) -> Drawing:
    """What has no widths or no ratio is drawn without, as a collection holds all kinds."""
    try:
        return Drawing(shown, **options)
    except InputError:
        plain: dict[str, Any] = options | {"per_width": False}
        with suppress(InputError):
            return Drawing(shown, **plain)
        if plain.pop("panel", None) != "ratio":
            raise
        return Drawing(shown, **plain)
