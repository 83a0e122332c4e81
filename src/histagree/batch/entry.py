"""What became of one name in a collection."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

from histagree import stored
from histagree.result import Comparison

if TYPE_CHECKING:
    from histagree.batch.bins import Bins, Reread

Status = Literal["error", "differs", "missing", "agrees", "identical", "skipped"]
STATUSES: tuple[Status, ...] = get_args(Status)
"""Worst first."""

EQUAL = "Equal in every tested bin."
BOTH_EMPTY = "Both are empty in the tested bins."

_COLUMNS = (
    *("pvalue", "significance", "statistic", "dof", "ratio", "ratio_error"),
    *("valid", "test", "method", "weighting", "shape_only"),
)


@dataclass(frozen=True, slots=True)
class Entry:
    """One line of a `Report`.

    Attributes:
        name: Its key in the report.
        status: ``"identical"``, ``"agrees"``, ``"differs"``, ``"missing"``, ``"skipped"`` or
            ``"error"``.
        reason: Why it has that status, wherever no p-value decided it; otherwise empty.
        comparison: The result of the test, if one was run.
        adjusted_pvalue: Its p-value, corrected for the number of tests in the report.
    """

    name: str
    status: Status
    reason: str = ""
    comparison: Comparison | None = field(default=None, repr=False)
    adjusted_pvalue: float | None = None
    _bins: Bins | Reread | None = field(default=None, repr=False, compare=False)

    @property
    def failed(self) -> bool:
        """Whether it keeps its report from passing."""
        return self.status in ("error", "differs", "missing")

    @property
    def _is_copy(self) -> bool:
        """Whether both sides are filled, and equal."""
        return self.reason.startswith(EQUAL)

    def to_dict(self) -> dict[str, Any]:
        """The entry and its comparison, as plain data for strict JSON."""
        result = self.comparison
        return self._head() | {"comparison": None if result is None else stored.to_dict(result)}

    def row(self) -> dict[str, Any]:
        """The entry as one flat row of a table, with `None` for what it lacks."""
        return self._head() | {name: getattr(self.comparison, name, None) for name in _COLUMNS}

    def _head(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "status": self.status,
            "reason": self.reason,
            "adjusted_pvalue": self.adjusted_pvalue,
        }
