"""What became of one name in a collection."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, get_args

from histagree import stored
from histagree.comparison.result import Comparison
from histagree.stats import corrections

if TYPE_CHECKING:
    from histagree.batch.loading import PairLoader, Problems

Status = Literal["error", "differs", "missing", "agrees", "identical", "skipped"]
STATUSES: tuple[Status, ...] = get_args(Status)
"""Worst first."""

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
        reason: Why it has that status, wherever `comparison` doesn't say; otherwise empty.
        comparison: The result of the test, if one was run.
        adjusted_pvalue: `pvalue`, corrected for the number of tests in the report.
        pvalue: The p-value on which the verdict rests.
        test: The test that gave it.
        expected: The reason of a rule that expects it to differ.
    """

    name: str
    status: Status
    reason: str = ""
    comparison: Comparison | None = field(default=None, repr=False)
    adjusted_pvalue: float | None = None
    pvalue: float | None = None
    test: str | None = None
    expected: str | None = None
    _kind: str = field(default="", repr=False, compare=False)
    """`Binned.kind`, ``"profile"``, or the class of what is no histogram. Empty if unknown."""
    _is_copy: bool = field(default=False, repr=False, compare=False)
    """Whether both sides are filled, and equal."""
    _problems: Problems | PairLoader | None = field(default=None, repr=False, compare=False)

    @property
    def failed(self) -> bool:
        """Whether it keeps its report from passing."""
        return self.status in ("error", "missing") or (
            self.status == "differs" and not self.expected
        )

    def to_dict(self) -> dict[str, Any]:
        """The entry and its comparison, as plain data for strict JSON."""
        result = self.comparison
        return self._head() | {"comparison": None if result is None else stored.to_dict(result)}

    def row(self) -> dict[str, Any]:
        """The entry as one flat row of a table, with `None` for what it lacks.

        `pvalue` and `test` are those of `comparison`, as the columns beside them are. Those on
        which the verdict rests are `verdict_pvalue` and `verdict_test`.
        """
        row = self._head() | {"verdict_pvalue": self.pvalue, "verdict_test": self.test}
        return row | {name: getattr(self.comparison, name, None) for name in _COLUMNS}

    def _decided(self, adjusted: float, alpha: float) -> Entry:
        """A tested entry, once the number of tests is known."""
        status: Status = "differs" if corrections.rejects(adjusted, alpha) else "agrees"
        verdict = adjusted, self.pvalue, self.test, self.expected
        return Entry(
            self.name,
            status,
            self.reason,
            self.comparison,
            *verdict,
            self._kind,
            False,
            self._problems,
        )

    def _head(self) -> dict[str, Any]:
        names = (
            "name",
            "status",
            "reason",
            "adjusted_pvalue",
            "pvalue",
            "test",
            "failed",
            "expected",
        )
        return {name: getattr(self, name) for name in names}
