"""Tests of whether weighted and unweighted histograms agree."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from histagree import pickles
from histagree.errors import BinningError, EmptyError, HistagreeWarning, InputError

if TYPE_CHECKING:
    from histagree import root, stats
    from histagree.analysis.analysis import Analysis
    from histagree.batch.baseline import Baseline
    from histagree.batch.comparing import assert_agree, compare_all
    from histagree.batch.report import Entry, Report
    from histagree.comparing import compare, compare_samples
    from histagree.comparison.annotation import annotation, write
    from histagree.comparison.result import Comparison
    from histagree.comparison.systematic import Systematic
    from histagree.fit.result import Fit
    from histagree.io.constructors import Binned
    from histagree.io.events.dataset import Events
    from histagree.io.paired import paired
    from histagree.records.diagnostic import Diagnostic
    from histagree.records.size import Size
    from histagree.records.window import Trend, Window
    from histagree.stats.scan.bump_hunt import Bump
    from histagree.stats.toys import Toys
    from histagree.views.hist_class import Hist

__version__ = "0.3.0"
__all__ = [
    "Analysis",
    "Baseline",
    "Binned",
    "BinningError",
    "Bump",
    "Comparison",
    "Diagnostic",
    "EmptyError",
    "Entry",
    "Events",
    "Fit",
    "Hist",
    "HistagreeWarning",
    "InputError",
    "Report",
    "Size",
    "Systematic",
    "Toys",
    "Trend",
    "Window",
    "annotation",
    "assert_agree",
    "compare",
    "compare_all",
    "compare_samples",
    "paired",
    "root",
    "stats",
    "write",
]

pickles.keep_old_modules_importable()

# Each name is imported when it is first used, so that `histagree --help` waits for no SciPy.
_HOMES = {
    "Analysis": "analysis.analysis",
    "Baseline": "batch.baseline",
    "Bump": "stats.scan.bump_hunt",
    "Fit": "fit.result",
    "Size": "records.size",
    "Hist": "views.hist_class",
    "Trend": "records.window",
    "Window": "records.window",
    "paired": "io.paired",
    "Binned": "io.constructors",
    "Comparison": "comparison.result",
    "Diagnostic": "records.diagnostic",
    "Entry": "batch.report",
    "Events": "io.events.dataset",
    "Report": "batch.report",
    "Systematic": "comparison.systematic",
    "Toys": "stats.toys",
    "annotation": "comparison.annotation",
    "assert_agree": "batch.comparing",
    "compare": "comparing",
    "compare_all": "batch.comparing",
    "compare_samples": "comparing",
    "root": "root",
    "stats": "stats",
    "write": "comparison.annotation",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_HOMES[name]}")
        globals()[name] = value = module if name == _HOMES[name] else getattr(module, name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
