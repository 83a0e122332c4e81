"""`Hist`, a `hist.Hist` that compares itself and shows the result that it carries."""

from __future__ import annotations

import html
import importlib
from contextlib import suppress
from typing import Any

import boost_histogram as bh
import hist

from histagree import comparing
from histagree.comparison.result import Comparison
from histagree.errors import InputError
from histagree.io import annotations as attachment
from histagree.messages import printable
from histagree.views import summary


class Hist(hist.Hist, family=hist):  # type: ignore[type-arg]
    """A `hist.Hist` that shows the result of its comparison, until its contents change.

    It is made as any `hist.Hist` is, or from another histogram, whose bins it then shares. In a
    program that has not imported histagree, its pickle opens as a plain `hist.Hist` with an
    annotation.

    Examples:
        >>> data = Hist.new.Reg(3, 0, 300, name="pt").Double()
        >>> data[...] = [120, 64, 21]
        >>> result = data.compare([590, 345, 90])
        >>> data.comparison == result
        True
        >>> data.fill([50]).comparison is None
        True
    """

    # A slot is neither copied nor pickled, so only this object has the result with its contents.
    __slots__ = ("_compared",)

    def compare(self, other: Any, **options: Any) -> Comparison:
        """Test this histogram against another, keep the result as its `comparison`, and give it.

        Args:
            other: The second histogram of `histagree.compare`.
            **options: Those of `histagree.compare`.
        """
        result = comparing.compare(self, other, **options)
        attachment.attach(self, result.to_dict())
        self._compared = getattr(self, attachment.ATTRIBUTE), result
        return result

    @property
    def comparison(self) -> Comparison | None:
        """The result that it carries. `None` if there is none, or if its contents have changed."""
        annotation = getattr(self, attachment.ATTRIBUTE, None)
        if annotation is None:
            return None
        try:
            data = attachment.stored(self)
        except attachment.Stale:
            return None
        compared_as, result = getattr(self, "_compared", (None, None))
        return result if compared_as == annotation else Comparison.from_dict(data or {})

    def _shown(self) -> Comparison | None:
        """A histogram must print even if its annotation is damaged, or from a later release."""
        with suppress(InputError, KeyError, TypeError, ValueError):
            return self.comparison
        return None

    def __repr__(self) -> str:
        result = self._shown()
        if result is None:
            return super().__repr__()
        remark = "" if result.valid else " (not valid)"
        line = f"{printable(summary.title(result))}: {summary.headline(result)}{remark}"
        return f"{super().__repr__()}\n# {line}"

    def _repr_html_(self) -> str | None:
        picture, result = super()._repr_html_(), self._shown()
        if result is None:
            return picture
        picture = picture or f"<pre>{html.escape(super().__repr__())}</pre>"
        return picture + result._repr_html_()

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        # Its class is getattr(sys.modules.get("histagree"), "Hist", hist.Hist), which can't fail.
        modules = _OnUnpickling(getattr, _OnUnpickling(importlib.import_module, "sys"), "modules")
        package = _OnUnpickling(dict.get, modules, "histagree")
        cls = _OnUnpickling(getattr, package, "Hist", hist.Hist)
        return type.__call__, (cls,), self.__getstate__()


class _OnUnpickling:
    """It stands in a pickle for what a call gives when that pickle is opened."""

    def __init__(self, function: Any, *arguments: Any) -> None:
        self._call = function, arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call


def copy_of(histogram: Any) -> Any:
    """A copy as a `Hist`. That of another subclass keeps its class, on which its user may rely."""
    copy = histogram.copy()
    if type(copy) not in (bh.Histogram, hist.Hist) or "comparison" in vars(copy):
        return copy
    # Hist(copy) would label the axes, after which the copy no longer equals its original.
    converted = Hist()
    converted.__setstate__(copy.__getstate__())
    return converted
