"""How p-values and other numbers are written, for every view."""

from __future__ import annotations

import math

import numpy as np

from histagree.records.size import Size
from histagree.stats.tails import SMALLEST_PVALUE

EXPONENT_BELOW = 1e-3
"""In a table, a smaller number is written with a power of ten."""
MOST_DECIMALS = 4
"""Of a yield."""


def pvalue_relation(pvalue: float, significance: float = math.nan) -> str:
    """What follows the letter p in a sentence.

    A p-value is truly 0 only if its significance is infinite. Any other 0 has underflowed.

    Examples:
        >>> pvalue_relation(0.25), pvalue_relation(0.0), pvalue_relation(0.0, math.inf)
        ('= 0.2500', '< 1e-300', '= 0.000')
    """
    if pvalue < SMALLEST_PVALUE and significance != math.inf:
        return f"< {SMALLEST_PVALUE}"
    return f"= {pvalue:#.4g}"


def pvalue_cell(pvalue: float) -> str:
    """A p-value in a table.

    Examples:
        >>> pvalue_cell(0.25), pvalue_cell(0.000123), pvalue_cell(0.0)
        ('0.250', '1.2e-04', '<1e-300')
    """
    if pvalue < SMALLEST_PVALUE:
        return f"<{SMALLEST_PVALUE}"
    return f"{pvalue:.1e}" if pvalue < EXPONENT_BELOW else f"{pvalue:#.3g}"


def pvalue_latex(pvalue: float) -> str:
    """A p-value in a LaTeX table."""
    return "$<10^{-300}$" if pvalue < SMALLEST_PVALUE else latex_number(pvalue)


def pvalue_mathtext(pvalue: float) -> str:
    """A p-value in the caption of a plot, with its letter."""
    if pvalue < SMALLEST_PVALUE:
        return "p < 10$^{-300}$"
    return "p > 0.99" if pvalue >= 0.995 else f"p = {mathtext_number(pvalue)}"


def pvalue_in_full(pvalue: float, significance: float, error: float | None = None) -> str:
    """A p-value with its Monte Carlo error, if it came from toys, and its significance Z.

    Examples:
        >>> pvalue_in_full(0.025, 1.96, error=0.0016)
        'p = 0.02500 +- 0.0016, Z = 1.96'
    """
    text = f"p {pvalue_relation(pvalue, significance)}"
    if error is not None:
        text += f" +- {error:.2g}"
    if math.isfinite(significance):
        text += f", Z = {significance:.2f}"
    return text


def percent(fraction: float) -> str:
    """Two significant digits of a percentage.

    Examples:
        >>> percent(0.02), percent(0.000314), percent(1.5)
        ('2%', '0.031%', '150%')
    """
    return f"{rounded(100 * fraction, 2)}%"


def upper_limit(size: Size) -> str:
    """The upper end of a size, rounded up so that it excludes no more than the data do."""
    if not size.high > 0:
        return percent(0)
    step = min(10.0 ** (_leading_place(size.high) - 1), 0.01)
    return percent(math.ceil(size.high / step - 1e-9) * step)


def size_cell(size: Size | None) -> str:
    """A size in a table: its value, or its upper limit if it can't be told from 0.

    Examples:
        >>> size_cell(Size(0.052, 0.04, 0.06)), size_cell(Size(0.01, 0.0, 0.0291))
        ('5.2%', '<3%')
    """
    if size is None:
        return ""
    return percent(size.value) if size.low > 0 else f"<{upper_limit(size)}"


def two_digits(value: float) -> str:
    """Two significant digits, with an exponent if the number is small or large."""
    return f"{value:.1e}" if 0 < abs(value) < EXPONENT_BELOW else f"{value:#.2g}"


def latex_number(value: float) -> str:
    """Two significant digits of a number that is not negative, in LaTeX."""
    if math.isinf(value):
        return r"$\infty$"
    if value == 0:
        return "0"
    mantissa, _, power = two_digits(value).partition("e")
    if power:
        return rf"${mantissa}\times10^{{{int(power)}}}$"
    return mantissa.rstrip(".")


def mathtext_number(value: float) -> str:
    """Two significant digits, or a whole number of up to five, for matplotlib."""
    if math.isinf(value):
        return r"$\infty$"
    if 9.95 <= abs(value) < 1e5:
        return f"{value:.0f}"
    return mathtext_powers(two_digits(value))


def mathtext_powers(numeral: str) -> str:
    """With a power of ten in place of any ``e``. The digits stay in the font of the text."""
    mantissa, _, power = numeral.partition("e")
    return rf"{mantissa}$\times$10$^{{{int(power)}}}$" if power else numeral


def with_zeros(value: float, digits: int) -> str:
    """Exactly so many significant digits, as ``1.50`` for three."""
    return f"{value:#.{digits}g}".rstrip(".")


def rounded(value: float, digits: int) -> str:
    """Up to so many significant digits, but ``1234`` rather than ``1.2e+03``."""
    if 10**digits - 0.5 <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value:.{digits}g}"


def counted(count: int, noun: str) -> str:
    """Such as ``1 bin`` or ``1,200 bins``."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def told_apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers, both to the second digit of their difference.

    Examples:
        >>> told_apart(0.98765, 0.99123)
        ('0.9877', '0.9912')
    """
    gap = abs(first - second)
    last_place = _leading_place(gap) - 1 if gap else -3
    if -8 < last_place < 7:
        decimals = max(-last_place, 0)
        return f"{first:.{decimals}f}", f"{second:.{decimals}f}"
    digits = _leading_place(max(abs(first), abs(second))) - last_place + 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def change_with_error(change: float, error: float) -> tuple[str, str]:
    """A signed change and its error, to the error's first digit, or its second after a 1.

    Examples:
        >>> change_with_error(2.345, 0.42), change_with_error(2.345, 0.142)
        (('+2.3', '0.4'), ('+2.35', '0.14'))
    """
    last_place = _leading_place(error / 1.95) if error > 0 else -3
    if not -7 < last_place < 6:
        return f"{change:+.2e}", f"{error:.1e}"
    change, error = round(change, -last_place), round(error, -last_place)
    decimals = max(-last_place, 0)
    return f"{change:+.{decimals}f}", f"{error:.{decimals}f}"


def parameter_with_error(value: float, error: float) -> tuple[str, str]:
    """A fitted value and its error, to the error's second digit."""
    if not 1e-8 < error < 1e8:
        return f"{value:.4g}", "unknown" if math.isnan(error) else f"{error:.2g}"
    decimals = max(1 - _leading_place(error), 0)
    return f"{value:.{decimals}f}", f"{error:.{decimals}f}"


def yield_with_errors(value: float, errors: list[float]) -> list[str]:
    """A yield and its errors, to the largest error's second digit.

    They get a third digit if a smaller error would otherwise read 0. An unknown one is ``?``.

    Examples:
        >>> yield_with_errors(1234.567, [12.3, 4.56])
        ['1235', '12', '5']
        >>> yield_with_errors(1234.567, [12.3, 0.4])
        ['1234.6', '12.3', '0.4']
    """
    telling = [error for error in errors if 1e-9 * abs(value) < error < math.inf]
    if not telling:
        return [_exact_yield(value), *("?" if math.isnan(error) else "0" for error in errors)]
    # An error of 9.96 will read 10, so its place is taken after rounding.
    largest = _leading_place(float(f"{max(telling):.2g}"))
    smallest = _leading_place(float(f"{min(telling):.2g}"))
    decimals = max(1 - largest, min(-smallest, 2 - largest), 0)
    decimals = min(decimals, MOST_DECIMALS)
    return ["?" if math.isnan(number) else f"{number:.{decimals}f}" for number in (value, *errors)]


def _exact_yield(value: float) -> str:
    if math.isclose(value, np.rint(value), rel_tol=1e-6):
        return f"{value:.0f}"
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"


def _leading_place(value: float) -> int:
    """The power of ten of a positive number's first digit: 2 for 345, and -2 for 0.03."""
    return math.floor(math.log10(value))
