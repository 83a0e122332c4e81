"""Systematic uncertainties of the second histogram, as a user declares them.

`effects` works out what they do to given histograms.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from histagree import pickles
from histagree.errors import HistagreeWarning, InputError
from histagree.io import variations
from histagree.io.files import OpenFiles
from histagree.io.inputs import adapt, is_named_sum, members
from histagree.io.matrices import matrix_of
from histagree.limits import check_correlated
from histagree.records.binned import Array, Binned, as_floats
from histagree.records.diagnostic import Diagnostic

Component = int | str | Binned
Kind = Literal["shape", "norm", "lognormal", "free", "per_bin", "covariance"]
HUGE = 0.5
"""Beyond this part of the whole, a Gaussian shift makes yields negative: it is likely a mistake."""


@pickles.by_fields
@dataclass(frozen=True, eq=False)
class Systematic:
    """One uncertainty of the second histogram. Make it with one of the methods below.

    Those with one name are fully correlated. Each moves the histogram linearly, by a standard
    normal parameter, and enters the test through the covariance that this gives.

    Wherever a method takes `of`, that is the component of a sum that the uncertainty applies to,
    or a list of them. Give the histogram, its address, its name or its place in the list. Without
    `of`, it applies to the whole.
    """

    name: str
    kind: Kind
    of: tuple[Component, ...] | None = field(default=None, repr=False)
    up: Binned | None = field(default=None, repr=False)
    down: Binned | None = field(default=None, repr=False)
    size: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _named(self.name)

    @classmethod
    def shape(cls, name: str, up: Any, down: Any = None, of: Any = None) -> Systematic:
        """What the histogram, or `of`, becomes at plus and minus one standard deviation.

        The shift is half of `up` less `down`. With one of them alone, it is its distance from
        the nominal histogram, in both directions.

        Examples:
            >>> Systematic.shape("jes", up=[108.0, 47.5], down=[93.0, 52.0])
            Systematic(name='jes', kind='shape')
        """
        if up is None and down is None:
            raise InputError(f"The systematic {name!r} has no variation. Give up, down or both.")
        with OpenFiles() as files:
            up, down = (None if given is None else adapt(given, files) for given in (up, down))
            return cls(name, "shape", _components(of, files), up, down)

    @classmethod
    def norm(cls, name: str, fraction: float, of: Any = None) -> Systematic:
        """An uncertainty of the normalisation: 0.02 for 2%. A negative one anticorrelates."""
        size = _numbers(fraction, name)
        if size.ndim:
            raise InputError(f"The systematic {name!r} needs one fraction. For many, use per_bin.")
        warning = _factor_warning(name, float(size))
        if warning:
            warnings.warn(warning, HistagreeWarning, stacklevel=2)
        return cls(name, "norm", _components(of), size=size)

    @classmethod
    def lognormal(cls, name: str, kappa: float | tuple[float, float], of: Any = None) -> Systematic:
        """A factor on the normalisation, as a datacard's ``lnN``: 1.12 for 12%.

        A pair gives the factors at minus and plus one standard deviation. `Analysis.fit` keeps the
        yield positive. `compare` takes half the difference of their logarithms as a linear shift.
        """
        size = _numbers(kappa, name)
        if size.shape not in ((), (2,)) or (size <= 0).any():
            raise InputError(
                f"The systematic {name!r} needs a positive factor such as 1.12, or (down, up)."
            )
        if not size.ndim and size < 0.2:
            warnings.warn(
                f"The systematic {name!r} is a factor of {1 / size:.3g}. For {size:.0%}, give "
                f"{1 + size:g}, or use Systematic.norm.",
                HistagreeWarning,
                stacklevel=2,
            )
        factors = size if size.ndim else np.array([1 / size, size])
        return cls(name, "lognormal", _components(of), size=factors)

    @classmethod
    def free(
        cls, name: str, of: Any = None, bounds: tuple[float, float] | None = None
    ) -> Systematic:
        """A normalisation that the data decide, at the cost of a degree of freedom.

        Its `bounds`, which are 0 and infinity unless given, hold in `Analysis.fit` alone.
        """
        size = as_floats((0, np.inf) if bounds is None else bounds, f"The bounds of {name!r}")
        if size.shape != (2,) or not size[0] < size[1]:
            raise InputError(f"The bounds of {name!r} must be (low, high), with low < high.")
        return cls(name, "free", _components(of), size=size)

    @classmethod
    def per_bin(cls, name: str, fraction: ArrayLike) -> Systematic:
        """An uncertainty that is independent between bins: one fraction, or one for each bin.

        It is a standard deviation and no limit. To accept any difference up to a size, give `rtol`.
        """
        size = _numbers(fraction, name)
        if (size < 0).any():
            raise InputError(f"The systematic {name!r} is negative. Give 0.05 for 5%.")
        return cls(name, "per_bin", size=size)

    @classmethod
    def covariance(cls, name: str, matrix: Any) -> Systematic:
        """A covariance matrix of the contents, with a row for each bin, in C order.

        It may be an array, a text or ``.npy`` file, a ``TMatrixD``, ``TMatrixDSym`` or ``TH2``, or
        an address of one.
        """
        return cls(name, "covariance", size=_modes(_numbers(matrix_of(matrix), name), name))

    @classmethod
    def find(cls, components: Any, exclude: str | Iterable[str] = ()) -> list[Systematic]:
        """Collect the variations that are stored with some components.

        Args:
            components: Histograms in ROOT files, beside which are ``<process>_<name>Up`` and
                ``Down``. Or histograms with a category axis that holds ``"nominal"``,
                ``"<name>Up"`` and ``"<name>Down"``; ``_up`` and ``_down`` serve too. Give
                one, or the list or dict that `compare` gets.
            exclude: Shell-style patterns of names to leave out.

        Warns:
            HistagreeWarning: Nothing was found, or two variations have one name.
        """
        patterns = [exclude] if isinstance(exclude, str) else list(exclude)
        if is_named_sum(components):
            components = list(components.values())

        def wanted(*names: str) -> bool:
            return not any(fnmatchcase(name, pattern) for name in names for pattern in patterns)

        return [
            cls(name, "shape", (nominal,), up, down)
            for name, nominal, up, down in variations.find(members(components), wanted)
        ]


def factors_as_fractions(systematics: Iterable[Systematic]) -> list[Diagnostic]:
    """A warning for each normalisation that looks like a factor, and each of them once."""
    norms = [systematic for systematic in systematics if systematic.kind == "norm"]
    texts = dict.fromkeys(
        _factor_warning(norm.name, np.asarray(norm.size).item()) for norm in norms
    )
    return [Diagnostic("factor-as-fraction", text, (), "warning") for text in texts if text]


def _factor_warning(name: str, fraction: float) -> str:
    """A warning if a fraction is more likely a factor, as datacards write it. 100% is common."""
    if fraction <= 0.8 or fraction == 1:
        return ""
    return (
        f"The systematic {name!r} is {fraction:.0%}. If {fraction:g} is a datacard's lnN, give "
        f"{fraction - 1:.6g}, or use Systematic.lognormal."
    )


def _components(of: Any, files: OpenFiles | None = None) -> tuple[Component, ...] | None:
    if of is None:
        return None
    places = isinstance(of, list | tuple) and of and all(isinstance(i, Integral | str) for i in of)
    items = of if places else [of] if isinstance(of, Integral) else members(of)
    with nullcontext(files) if files else OpenFiles() as opened:
        return tuple(_component(item, opened) for item in items)


def _component(item: Any, files: OpenFiles) -> Component:
    if isinstance(item, Integral):
        return int(item)
    return item if isinstance(item, str) and not variations.is_address(item) else adapt(item, files)


def _named(name: Any) -> None:
    if not isinstance(name, str) or not name:
        raise InputError(f"A systematic needs a name first, such as 'jes', not {name!r}.")


def _numbers(values: Any, name: str) -> Array:
    _named(name)
    array = as_floats([values], f"The systematic {name!r}")[0, ...]
    if not np.isfinite(array).all():
        raise InputError(f"The systematic {name!r} is NaN or infinite. Give finite numbers.")
    return array


def _modes(matrix: Array, name: str) -> Array:
    """Independent shifts, one to a row, whose outer products add up to the matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"The matrix of {name!r} has shape {matrix.shape}. Give a square one.")
    check_correlated(len(matrix))
    # Bins differ by orders of magnitude, so it is the correlations that are decomposed.
    sigma = np.sqrt(np.abs(np.diag(matrix)))
    sigma[sigma == 0] = sigma.max() or 1
    correlation = matrix / np.outer(sigma, sigma)
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
        raise InputError(f"The matrix of {name!r} is not symmetric. Give a covariance matrix.")
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-6 * max(values[-1], 1):
        raise InputError(
            f"The matrix of {name!r} is not positive semi-definite: its correlations have the "
            f"eigenvalue {values[0]:.3g}. Give a covariance matrix, with enough digits."
        )
    kept = values >= min(1e-12 * values[-1], values[-1])
    modes: Array = (vectors[:, kept] * np.sqrt(np.maximum(values[kept], 0))).T * sigma
    modes *= np.where(modes.sum(axis=1, keepdims=True) < 0, -1, 1)
    return modes
