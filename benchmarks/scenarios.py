"""The common scenarios in words, read from their definitions."""

import numpy as np

from benchmarks.calibration.further import FURTHER, Exact, Processes, Several, Subtracted
from benchmarks.calibration.processed import FREE, Floored, LessBackground
from benchmarks.calibration.scenarios import SCENARIOS
from benchmarks.manual import markdown
from benchmarks.power.differences import SETTINGS


def curve_name(curve):
    """That of a function, or of the function that made it."""
    return f"`{curve.__qualname__.split('.')[0]}`"


def weights_in_words(factors):
    values, chances = factors
    logarithms = np.log(np.abs(values))
    width = np.sqrt(chances @ (logarithms - chances @ logarithms) ** 2)
    negative = chances[values < 0].sum()
    if width > 0:
        yield f"width {width:.1f}"
    if negative > 0:
        yield f"{negative:.0%} negative"


def sample_in_words(sample):
    if isinstance(sample, Exact):
        return "Exact"
    words = [f"{sample.events:,.0f}"]
    if sample.generator:
        words.append(f"generated {curve_name(sample.generator)}")
    if sample.factors:
        words += weights_in_words(sample.factors)
    if isinstance(sample, Processes):
        words.append(f"two processes with weights 1 : {sample.ratio:g}")
    if isinstance(sample, Subtracted | LessBackground):
        words.append("after a subtraction")
    if isinstance(sample, Floored):
        words.append(f"floor {sample.floor:g}")
    return ", ".join(words)


def row(scenario):
    others = scenario.others if isinstance(scenario, Several) else ()
    low, high = scenario.span
    return {
        "Scenario": f"`{scenario.name}`",
        "Spectrum": f"{curve_name(scenario.spectrum)}, {low:g} to {high:g}",
        "Bins": scenario.bins,
        "Events of the first": sample_in_words(scenario.first),
        "Of the second": "; ".join(map(sample_in_words, (scenario.second, *others))),
        "Scale": "free" if getattr(scenario, "scale", None) is None else "given",
    }


TABLES = {
    "main": lambda: markdown(map(row, SCENARIOS)),
    "further": lambda: markdown(map(row, FURTHER)),
    "processed": lambda: markdown(map(row, FREE)),
    "power": lambda: markdown(map(row, SETTINGS)),
}
