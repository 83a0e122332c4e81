"""Results that histograms carry: reading them back, and ROOT files that keep them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from typing import Any

from histagree.comparison.result import Comparison
from histagree.errors import HistagreeWarning, InputError
from histagree.io import annotations as attachment


def annotation(histogram: Any) -> Comparison | None:
    """The result that a histogram carries, or `None`.

    Args:
        histogram: One that `Comparison.annotate` gave, or one that `write` wrote, such as
            ``"file.root:name"``.

    Warns:
        HistagreeWarning: The contents changed after the histogram was annotated. The stale result
            is not returned.
    """
    try:
        data = attachment.stored(histogram)
    except attachment.Stale:
        message = "The histogram changed after it was annotated. Compare and annotate it again."
        warnings.warn(message, HistagreeWarning, stacklevel=2)
        return None
    try:
        return None if data is None else Comparison.from_dict(data)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"The annotation is damaged ({error!r}). Annotate again.") from error


def write(path: str | os.PathLike[str], histograms: Mapping[str, Any]) -> None:
    """Write histograms, with their annotations, to a new ROOT file.

    Args:
        path: The file. It is written whole or not at all. One that exists is not replaced unless
            all that it holds is being written again.
        histograms: By name. A name with ``/``, or a dict within the dict, makes a directory.

    Warns:
        HistagreeWarning: An annotation was stale, and was left out.
    """
    stale = attachment.write(path, histograms)
    if stale:
        message = f"Changed since they were annotated, so written without: {', '.join(stale)}."
        warnings.warn(message, HistagreeWarning, stacklevel=2)
