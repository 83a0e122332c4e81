"""The data in a processor's output, laid out as a report of its analysis names them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from histagree.adapters.export import to_hist
from histagree.analysis import reading
from histagree.analysis.building import Builder
from histagree.analysis.roles import Roles
from histagree.analysis.systematics import SystematicsOfPlots
from histagree.batch.categories import Key
from histagree.errors import InputError
from histagree.readers.files import OpenFiles


def observed(
    process: Key | None, variation: Key | None, by: Sequence[Key], roles: Roles, given: Any
) -> Any:
    """``{variable: {region: hist}}``, or `given` itself if that is no such output."""
    axes = [key for key in (process, variation, *by) if key is not None]
    with OpenFiles() as files:
        try:
            builder = Builder(roles, SystematicsOfPlots((), roles, files), files, variation, by)
            plots = builder.build(reading.of_output(given, process, files, axes))
        except InputError:
            return given
    found: dict[str, Any] = {}
    for plot in plots.distributions.values():
        if plot.region:
            found.setdefault(plot.variable, {})[plot.region] = to_hist(plot.data)
        else:
            found[plot.variable] = to_hist(plot.data)
    return found
