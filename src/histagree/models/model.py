"""What a fit takes: regions with named processes, and the parameters that they share."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from histagree.records.axis import Axis
from histagree.records.binned import Array
from histagree.records.diagnostic import Diagnostic
from histagree.stats.fit.terms import BinTerm, Channel, Parameter, Template

if TYPE_CHECKING:
    from histagree.distribution import Distribution


class Process(NamedTuple):
    """One component of a region's prediction, with the variances of the simulation behind it."""

    template: Template
    variances: Array
    is_signal: bool = False


@dataclass(eq=False)
class FitRegion:
    """Bins whose events are in no other region. Arrays run over the bins in C order.

    Attributes:
        axes: Those of the bins, without flow.
        bin_terms: They know the `processes` by their places.
        notes: What was noticed in reading it.
        has_flow: Whether the data have events in flow bins, which are left out.
    """

    data: Array
    axes: tuple[Axis, ...]
    processes: dict[str, Process] = field(default_factory=dict)
    bin_terms: list[BinTerm] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)
    has_flow: bool = False

    def channel(self) -> Channel:
        """The same without names, as the likelihood takes it."""
        templates = [process.template for process in self.processes.values()]
        return Channel(self.data, templates, self.bin_terms)


@dataclass(eq=False)
class Model:
    """The likelihood of an analysis.

    Attributes:
        source: What it was read from, for people.
        parameters: All but those of the bin terms, by name.
        strength: The name of the parameter that multiplies the signal, if there is one.
        notes: What was noticed in reading it.
        paths: Its cards or its workspace, which no output may replace.
    """

    source: str
    paths: tuple[str, ...] = ()
    regions: dict[str, FitRegion] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    strength: str | None = None
    notes: list[Diagnostic] = field(default_factory=list)

    def distributions(self) -> dict[str, Distribution]:
        """Each region before the fit, with its systematics as near as `Systematic` can say them."""
        from histagree.models.prefit import distribution

        return {name: distribution(name, one, self) for name, one in self.regions.items()}
