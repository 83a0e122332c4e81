"""Something that a reader of a result should know, whichever step noticed it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from histagree import pickles

Severity = Literal["note", "warning", "invalid"]

_BLANK = re.compile(r"\{(name\d*|bins)\}")


@pickles.by_fields
@dataclass(frozen=True, slots=True)
class Diagnostic:
    """Something that a reader of the result should know.

    Attributes:
        code: A short, stable name for programs, such as ``"low-expected-count"``.
        message: What was found, for people.
        bins: Where, as indices into `Comparison.residuals`; tuples in several dimensions.
        severity: A ``"note"`` is only shown. A ``"warning"`` is issued as one too, and
            ``"invalid"`` also makes the result not `Comparison.valid`.
    """

    code: str
    message: str
    bins: tuple[Any, ...] = ()
    severity: Severity = "note"


def completed(
    diagnostic: Diagnostic, words: Mapping[str, str], bins: tuple[Any, ...] = ()
) -> Diagnostic:
    """Fill in the blanks of a message.

    Adapters and kernels don't know what a histogram or a bin is called in the comparison. An
    adapter writes ``{name}``; a kernel writes ``{name0}``, ``{name1}``, ... and ``{bins}``.
    """
    text = _BLANK.sub(lambda blank: words.get(blank[1], blank[0]), diagnostic.message)
    if text.startswith(("the ", "histogram ")):  # A name of the user's keeps its case.
        text = text[0].upper() + text[1:]
    return Diagnostic(diagnostic.code, text, bins, diagnostic.severity)
