"""The flags that choose bins, for a comparison and for a fit."""

from __future__ import annotations

from typing import Any


def choice_of_bins(flags: dict[str, Any]) -> dict[str, Any]:
    """``--rebin``, ``--range`` and ``--blind`` as options. Each may be repeated for each axis."""
    options: dict[str, Any] = {}
    if len(flags["rebin"]) == 1:
        options["rebin"] = flags["rebin"][0]
    elif flags["rebin"]:
        options["rebin"] = dict(enumerate(flags["rebin"]))
    for name in ("range", "blind"):
        if len(flags[name]) == 1:
            options[name] = flags[name][0] or (None, None)
        elif flags[name]:
            options[name] = list(flags[name])
    return options
