"""Classes that pickles of version 1 name, and what each becomes today."""

from __future__ import annotations

from typing import Any

from histagree.records.diagnostic import Diagnostic, Severity


class Note:
    def __new__(cls, code: str, message: str, severity: Severity) -> Diagnostic:  # type: ignore[misc]
        return Diagnostic(code, f"{{name}} {message}", (), severity)


class Inputs:
    def __new__(cls, *drawn: Any) -> Any:
        from histagree.comparison.problem import unpickled

        return unpickled(*drawn)


class StoredDetails:
    def __new__(cls, *values: Any) -> Any:
        names = ("significance", "residuals", "contributions", "pulls", "crosschecks")
        return dict(zip(names, values, strict=True)) | {"windows": (), "trends": ()}


def comparison_state(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a pickled `Comparison`, under today's names."""
    return {"_problem" if name == "_inputs" else name: value for name, value in state.items()}
