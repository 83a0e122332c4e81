"""The values of flags, from their text."""

from __future__ import annotations

import re
from typing import Any

from click import BadParameter


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    try:
        if (number := float(text)).is_integer() and number >= 1:
            return int(number)
    except ValueError:
        pass
    raise BadParameter(f"{text!r} is no positive whole number.")


def axis(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def interval(text: str) -> tuple[float | None, float | None] | None:
    """``LOW:HIGH`` or ``LOW,HIGH``. With neither end, it is the whole axis."""
    try:
        ends = re.split("[:,]", text.strip("()[] "))
        low, high = (float(end) if end.strip() else None for end in ends)
    except ValueError:
        raise BadParameter(f"{text!r} is not LOW:HIGH, such as 100:160 or 100: or :160.") from None
    if low is not None and high is not None and not low < high:
        raise BadParameter(f"in {text!r}, the low end is not below the high one.")
    return None if low is None and high is None else (low, high)


def rebin(text: str) -> int | str | list[float]:
    if text.lower() == "common":
        return "common"
    try:
        return (
            [float(edge) for edge in text.strip("()[] ").split(",")] if "," in text else count(text)
        )
    except (ValueError, BadParameter):
        raise BadParameter(
            f"{text!r} is no factor, no edges such as 0,20,50, and not 'common'."
        ) from None


def shape(text: str) -> dict[str, Any]:
    name, value, of = _split(text, "jes=mc.root:ttbar_jesUp,mc.root:ttbar_jesDown@ttbar")
    # A comma within a histogram's name is followed by no file.
    up, down, *_ = [*map(str.strip, re.split(r",(?=[^,]*(?:\.root|:|/)|$)", value, maxsplit=1)), ""]
    return {"kind": "shape", "name": name, "up": up or None, "down": down or None, "of": of}


def norm(text: str) -> dict[str, Any]:
    name, value, of = _split(text, "lumi=0.025 or xsec=10%@ttbar,wjets")
    return {"kind": "norm", "name": name, "fraction": _fraction(value), "of": of}


def per_bin(text: str) -> dict[str, Any]:
    name, value = _named(text, "model=5%")
    fractions = [_fraction(one) for one in value.split(",")]
    return {
        "kind": "per_bin",
        "name": name,
        "fraction": fractions if "," in value else fractions[0],
    }


def covariance(text: str) -> dict[str, Any]:
    name, path = _named(text, "unfolding=matrix.npy")
    return {"kind": "covariance", "name": name, "matrix": path}


def _named(text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise BadParameter(f"{text!r} needs a name and a value, such as {example}.")
    return name, value


def _split(text: str, example: str) -> tuple[str, str, list[str] | None]:
    name, value = _named(text, example)
    before, at, after = value.rpartition("@")
    if not at or ".root" in after:  # A URL may have a user's name before its host.
        return name, value, None
    return name, before, [component.strip() for component in after.split(",")]


def _fraction(text: str) -> float:
    try:
        number = float(text.strip().removesuffix("%"))
    except ValueError:
        raise BadParameter(f"{text!r} is no fraction, such as 0.025 or 2.5%.") from None
    if "%" not in text and abs(number) > 1:
        raise BadParameter(f"{text!r} would be {number:.0%}. Write a percentage, such as 2.5%.")
    return number / 100 if "%" in text else number
