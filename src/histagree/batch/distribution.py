"""One plot of an analysis: the data, and what is to explain them."""

from __future__ import annotations

from dataclasses import dataclass, field

from histagree.comparison.systematic import Systematic
from histagree.records.binned import Binned


@dataclass(frozen=True, eq=False)
class Distribution:
    """One variable in one region.

    Attributes:
        data: The observed events.
        processes: The components of the prediction by name, from the bottom of the stack up.
        signals: Components that are drawn, and not tested.
        systematics: Those of the processes. Their `of` holds names of processes.
        variable: What is histogrammed. Different variables of one region share their events.
        region: Which events it holds.
        region_is_guess: Whether that was inferred from the names and the yields of the plots.
    """

    data: Binned
    processes: dict[str, Binned]
    signals: dict[str, Binned] = field(default_factory=dict)
    systematics: tuple[Systematic, ...] = ()
    variable: str = ""
    region: str = ""
    region_is_guess: bool = False

    def moved_by(self, systematic: Systematic) -> list[str]:
        """The names of the processes and signals that one of its systematics acts on.

        Without `of` that is every process. A constrained factor, such as that of the luminosity,
        scales the signals too.
        """
        if systematic.of is not None:
            return [str(name) for name in systematic.of]
        if systematic.kind in ("norm", "lognormal"):
            return [*self.processes, *self.signals]
        return list(self.processes)
