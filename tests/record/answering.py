"""Run the recorded cases, and compare their answers with the stored ones, or store them.

python -m tests.record.answering scan                        # What differs, in full.
python -m tests.record.answering scan --rewrite 'floored-*'  # These changed on purpose.
"""

import argparse
import contextlib
import json
import lzma
import math
import re
import warnings
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

import histagree as ha
from tests.record import cases

REPOSITORY = Path(__file__).parents[2]
ANSWERS = Path(__file__).parent / "answers"
NUMBER = re.compile(r"([-+−]?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")


class Tolerance(NamedTuple):
    relative: float = 1e-6
    absolute: float = 1e-9
    in_text: bool = False
    """Whether a number within a text may differ too, by one in its last digit."""


TOLERANCES = {
    # A minimiser stops at a slightly different place with another SciPy or processor.
    "fit/*": Tolerance(2e-3, 2e-3, in_text=True),
    # NumPy may change a Generator's stream. This is four standard deviations for 999 toys.
    "toys/*": Tolerance(absolute=0.09),
    # The covariance of events that move between bins is singular, which magnifies rounding.
    "scan/moved-*": Tolerance(1e-3, 1e-9, in_text=True),
}


def tolerance_of(topic, name):
    matching = (
        own for pattern, own in TOLERANCES.items() if fnmatchcase(f"{topic}/{name}", pattern)
    )
    return next(matching, Tolerance())


def answer(case):
    """What a case gives or raises, with its warnings, as data for JSON."""
    with contextlib.chdir(REPOSITORY), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            given = {"gives": case()}
        except (ha.InputError, AssertionError, OSError, TypeError) as error:
            given = {"raises": f"{type(error).__name__}: {error}"}
        given["warns"] = [str(w.message) for w in caught if w.category is ha.HistagreeWarning]
        return _plain(given)


def _plain(value):
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.8g}")
    if isinstance(value, str):
        return value.replace(str(Path.cwd()), ".").replace(ha.__version__, "<version>")
    return value


def differences(now, stored, tolerance, where=""):
    """A line for each place where an answer is not the stored one."""
    if isinstance(now, dict) and isinstance(stored, dict) and now.keys() == stored.keys():
        for key in stored:
            own = _tolerance_of_key(key, tolerance)
            yield from differences(now[key], stored[key], own, f"{where}/{key}")
    elif isinstance(now, list) and isinstance(stored, list) and len(now) == len(stored):
        for index, pair in enumerate(zip(now, stored, strict=True)):
            yield from differences(*pair, tolerance, f"{where}/{index}")
    elif not _same(now, stored, tolerance):
        yield f"{where}: {_contrast(now, stored)}"


def _tolerance_of_key(key, usual):
    if key == "ylim":  # The room above a plot is that of its legend, and so depends on the fonts.
        return Tolerance(relative=0.02)
    if "pvalue" in key and usual == Tolerance():  # 1e-30 is not the same as 1e-20.
        return Tolerance(relative=1e-5, absolute=1e-300)
    return usual


def _same(now, stored, tolerance):
    if type(now) in (int, float) and type(stored) in (int, float):
        close = math.isclose(now, stored, rel_tol=tolerance.relative, abs_tol=tolerance.absolute)
        return close or (math.isnan(now) and math.isnan(stored))
    if tolerance.in_text and isinstance(now, str) and isinstance(stored, str):
        words = [NUMBER.sub("#", text).split() for text in (now, stored)]
        pairs = zip(NUMBER.findall(now), NUMBER.findall(stored), strict=True)
        return words[0] == words[1] and all(_same_digits(*pair, tolerance) for pair in pairs)
    return now == stored


def _same_digits(now, stored, tolerance):
    now, stored = (Decimal(text.replace("−", "-")) for text in (now, stored))
    last_digit = Decimal(10) ** stored.as_tuple().exponent
    return abs(now - stored) <= last_digit or _same(float(now), float(stored), tolerance)


def _contrast(now, stored):
    if isinstance(now, str) and isinstance(stored, str):
        lines = zip_longest(now.split("\n"), stored.split("\n"))
        now, stored = next(pair for pair in lines if pair[0] != pair[1])
    elif isinstance(now, dict) and isinstance(stored, dict):
        now, stored = (
            {key: this[key] for key in this if key not in other}
            for this, other in ((now, stored), (stored, now))
        )
    return f"{now!r:.400}, but the record has {stored!r:.400}"


def load(path):
    return json.loads(lzma.decompress(path.read_bytes())) if path.exists() else {}


def save(path, answers):
    path.write_bytes(lzma.compress(json.dumps(answers).encode()))


def check(topic, rewrite=None):
    """The differences in a topic. Answers whose names match `rewrite` are then stored anew."""
    path = ANSWERS / f"{topic}.json.xz"
    stored = load(path)
    answers = {name: answer(case) for name, case in cases.TOPICS[topic]()}
    lines = []
    for name in answers | stored:
        tolerance = tolerance_of(topic, name)
        changes = list(differences(answers.get(name), stored.get(name), tolerance, name))
        if changes and rewrite and fnmatchcase(name, rewrite):
            stored[name] = answers.get(name)
        lines += changes
    if rewrite:
        save(path, {name: given for name, given in stored.items() if given is not None})
    return lines


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Compare today's answers with the record.")
    parser.add_argument("topics", nargs="+", choices=cases.TOPICS)
    parser.add_argument("--rewrite", metavar="PATTERN", help="store the answers of these cases")
    arguments = parser.parse_args()
    for topic in arguments.topics:
        for line in check(topic, arguments.rewrite):
            print(f"{topic}: {line}")
