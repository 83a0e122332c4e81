"""Classes that pickles of version 1 name, and what each becomes today."""

from __future__ import annotations

from histagree.diagnostic import Diagnostic, Severity


class Note:
    def __new__(cls, code: str, message: str, severity: Severity) -> Diagnostic:  # type: ignore[misc]
        return Diagnostic(code, f"{{name}} {message}", (), severity)
