"""Which plots of a collection are regions, and which are variables of the same events."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from histagree.distribution import Distribution


def located(plots: Mapping[str, Distribution], *, by_pattern: bool) -> dict[str, Distribution]:
    """Give each plot the variable and the region that its name stands for.

    A fit may join regions, but not two variables of one. So the names are taken for regions only
    with a reason: one name in several directories (`by_pattern`), or the same axes throughout with
    different yields. Otherwise the variable is the part that is named like the axis, or the last.
    """
    titles = {tuple((axis.name, axis.title) for axis in one.data.axes) for one in plots.values()}
    yields = {
        f"{sum(part.sumw.sum() for part in one.processes.values()):.9g} {one.data.sumw.sum():.9g}"
        for one in plots.values()
    }
    regions = len(plots) > 1 and (by_pattern or (len(titles) == 1 and len(yields) == len(plots)))
    found = {}
    for name, one in plots.items():
        path, variable = name.split("/"), one.data.axes[0].name
        if not regions:
            variable = variable if variable in path else path[-1]
            path.remove(variable)
        found[name] = replace(one, variable=variable, region="/".join(path))
    return found
