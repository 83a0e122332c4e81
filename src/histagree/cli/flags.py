"""The command line: its flags, their help, and their values from their text."""

from __future__ import annotations

import gc
import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import BadParameter

from histagree import __version__
from histagree.cli.outputs import PLOT_FLAGS
from histagree.cli.processes import defer_unused_parts_of_numpy
from histagree.io.text import parse_fraction
from histagree.messages import as_flags

if TYPE_CHECKING:
    from histagree.stats.toys import Toys

Function = Callable[..., int]

SECTIONS = {
    "test": "The test",
    "find_systematics": "Systematics of the reference (each flag may repeat)",
    "trees": "Trees and tables of events",
    "mass": "The fit of datacards or a workspace",
    "alpha": "The verdict",
    "json": "Output",
    "jobs": "Running",
}
"""Each heading in the help, by the first flag under it."""

_BYTES_TO_RECOGNISE = 1 << 22
_WORDS_OF_A_MODEL = re.compile(
    rb'(?:^|[\r\n])[ \t]*(?:imax|process|rate)[ \t]|"(?:modifiers|measurements|observations)"\s*:'
)


# The values of flags


def parse_count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    with suppress(ValueError):
        number = float(text)
        if number.is_integer() and number >= 1:
            return int(number)
    raise BadParameter(f"{text!r} is no positive whole number.")


def parse_axis(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def parse_interval(text: str) -> tuple[float | None, float | None] | None:
    """``LOW:HIGH`` or ``LOW,HIGH``. With neither end, it is the whole axis."""
    try:
        ends = re.split("[:,]", text.strip("()[] "))
        low, high = (float(end) if end.strip() else None for end in ends)
    except ValueError:
        raise BadParameter(f"{text!r} is not LOW:HIGH, such as 100:160 or 100: or :160.") from None
    if low is not None and high is not None and not low < high:
        raise BadParameter(f"in {text!r}, the low end is not below the high one.")
    return None if low is None and high is None else (low, high)


def parse_ratio_range(text: str) -> tuple[float, float]:
    low, high = parse_interval(text) or (None, None)
    if low is None or high is None or not math.isfinite(high - low):
        raise BadParameter(f"{text!r} needs two finite ends, such as 0.5:1.5.")
    return low, high


def parse_rebin(text: str) -> int | str | list[float]:
    if text.lower() in ("common", "auto"):
        return text.lower()
    try:
        if "," in text:
            return [float(edge) for edge in text.strip("()[] ").split(",")]
        return parse_count(text)
    except (ValueError, BadParameter):
        raise BadParameter(
            f"{text!r} is no factor, no edges such as 0,20,50, and neither 'common' nor 'auto'."
        ) from None


def parse_bins(text: str) -> tuple[str, Any]:
    """The pattern of some columns, and their bins."""
    name, _, bins = text.rpartition("=")
    try:
        numbers = [float(number) for number in re.split("[:,]", bins.strip("()[] "))]
    except ValueError:
        raise BadParameter(
            f"{bins!r} is no number of bins, not NUMBER:LOW:HIGH, and no edges such as 0,20,50."
        ) from None
    if len(numbers) == 1:
        return name.strip() or "*", parse_count(bins)
    return name.strip() or "*", tuple(numbers) if ":" in bins or "(" in bins else numbers


def parse_shape(text: str) -> dict[str, Any]:
    name, value = _name_and_value(text, "jes=mc.root:ttbar_jesUp,mc.root:ttbar_jesDown@ttbar")
    addresses, of = _value_and_components(value)
    # A comma within a histogram's name is followed by no file.
    up, *rest = re.split(r",(?=[^,]*(?:\.root|:|/)|$)", addresses, maxsplit=1)
    up, down = up.strip(), "".join(rest).strip()
    return {"kind": "shape", "name": name, "up": up or None, "down": down or None, "of": of}


def parse_norm(text: str) -> dict[str, Any]:
    name, value = _name_and_value(text, "lumi=0.025 or xsec=10%@ttbar,wjets")
    fraction, of = _value_and_components(value)
    return {"kind": "norm", "name": name, "fraction": _fraction(fraction), "of": of}


def parse_per_bin(text: str) -> dict[str, Any]:
    name, value = _name_and_value(text, "model=5%")
    fraction = list(map(_fraction, value.split(","))) if "," in value else _fraction(value)
    return {"kind": "per_bin", "name": name, "fraction": fraction}


def parse_covariance(text: str) -> dict[str, Any]:
    name, path = _name_and_value(text, "unfolding=matrix.npy")
    return {"kind": "covariance", "name": name, "matrix": path}


def _name_and_value(text: str, example: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value:
        raise BadParameter(f"{text!r} needs a name and a value, such as {example}.")
    return name, value


def _value_and_components(text: str) -> tuple[str, list[str] | None]:
    """``VALUE@a,b`` applies to the components a and b, and a bare ``VALUE`` to all."""
    value, at, components = text.rpartition("@")
    if not at or ".root" in components:  # A URL may have a user's name before its host.
        return text, None
    return value, [component.strip() for component in components.split(",")]


def _fraction(text: str) -> float:
    try:
        number = parse_fraction(text)
    except ValueError:
        raise BadParameter(f"{text!r} is no fraction, such as 0.025 or 2.5%.") from None
    if "%" not in text and abs(number) > 1:
        raise BadParameter(f"{text!r} would be {number:.0%}. Write a percentage, such as 2.5%.")
    return number


def parse_card(argument: str) -> tuple[str, str]:
    """A name and a path. ``NAME=card.txt`` names a card's channels, as for ``combineCards.py``."""
    match = re.fullmatch(r"(\w+)=(.+)", argument)
    if match is None or os.path.exists(argument):  # noqa: PTH110 - Unlike pathlib's, it never raises.
        return "", argument
    return match[1], match[2]


def _is_model(path: str) -> bool:
    """Whether a file reads like a datacard or a workspace."""
    path = os.path.expanduser(path)  # noqa: PTH111
    if not os.path.isfile(path) or not os.access(path, os.R_OK):  # noqa: PTH113 - It never raises.
        return False
    with Path(path).open("rb") as file:
        if file.read(4) in (b"root", b"PAR1"):
            return False
        file.seek(0)
        head = file.read(_BYTES_TO_RECOGNISE)
    # The file may be binary, so it is not decoded. Without zeros, UTF-16 reads as ASCII does.
    return _WORDS_OF_A_MODEL.search(head.replace(b"\0", b"")) is not None


# The flags


class Command(click.Command):
    """A command whose help has its flags under the headings of `SECTIONS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        heading = ""
        for parameter in self.get_params(ctx):
            heading = SECTIONS.get(parameter.name or "", heading)
            record = parameter.get_help_record(ctx)
            if heading and record:
                usage, text = record
                without_range = text.partition("  [")[0]  # Click appends such as "[x>=0]".
                sections.setdefault(heading, []).append((usage, without_range))
        for heading, records in sections.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=28)


def _flag(
    names: str, metavar: str | None, text: str, **more: Any
) -> Callable[[Function], Function]:
    return click.option(*names.split(), metavar=metavar, help=text, **more)


def _choice(*words: str) -> click.Choice[str]:
    return click.Choice(words, case_sensitive=False)


@click.command(
    cls=Command,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.argument("new", metavar="NEW")
@click.argument("reference", nargs=-1, metavar="REFERENCE...")
@_flag(
    "--test",
    "NAME",
    "scan, chi2, lr (likelihood ratio), ks or ad. Without it, the verdict of the calibrated "
    "method rests on the scan, and any other on chi2.",
)
@_flag(
    "--method",
    "NAME",
    "calibrated (the default), asymptotic (as published) or toys.",
    type=_choice("calibrated", "asymptotic", "toys"),
)
@_flag("--toys", "N", "Draw N toys for each pair (9999 with --method toys).", type=parse_count)
@_flag("--seed", "N", "The seed of the toys (0).", type=click.IntRange(min=0))
@_flag(
    "--weighting",
    "LETTERS",
    "Such as UW: U for counts, W for weighted events, E for estimates. Otherwise the contents "
    "decide.",
    default="auto",
)
@_flag(
    "--scale",
    "X",
    "Expect NEW to be X times the reference, so 1 tests the yields too. Otherwise only shapes "
    "are tested.",
    type=float,
)
@_flag("--flow/--no-flow", None, "Test the flow bins (the default), or don't.", default=True)
@_flag(
    "--range",
    "LOW:HIGH",
    "Test this interval only. An end may be left out. Repeat it for each axis.",
    type=parse_interval,
    multiple=True,
)
@_flag(
    "--blind",
    "LOW:HIGH",
    "Leave this interval out, and show nothing of NEW in it. Repeat it for each axis, or on "
    "one axis for several intervals.",
    type=parse_interval,
    multiple=True,
)
@_flag(
    "--rebin",
    "HOW",
    "Merge bins: by a factor, onto edges such as 0,20,50,100, with 'common' onto the edges "
    "that both sides have, or with 'auto' until the reference has enough events in each. "
    "Repeat it for each axis.",
    type=parse_rebin,
    multiple=True,
)
@_flag(
    "--shared",
    "WHAT",
    "'subset' if the events of NEW are among the reference's, or the address or pattern of a "
    "histogram of the shared events' products of weights.",
)
@_flag("--ddof", "N", "Degrees of freedom to take away.", type=click.IntRange(min=0), default=0)
@_flag(
    "--find-systematics",
    None,
    "Use the <process>_<name>Up and Down beside each component.",
    is_flag=True,
)
@_flag("--exclude-systematics", "PATTERN", "Find all but these, such as '*_bin_*'.", multiple=True)
@_flag(
    "--shape",
    "NAME=UP[,DOWN][@OF]",
    "Variations, as file.root:name. OF lists the components that they replace.",
    type=parse_shape,
    multiple=True,
)
@_flag(
    "--norm",
    "NAME=FRACTION[@OF]",
    "A normalisation, such as lumi=2.5% or xsec=0.1@ttbar,wjets.",
    type=parse_norm,
    multiple=True,
)
@_flag(
    "--per-bin",
    "NAME=FRACTION",
    "An uncertainty that is independent between bins.",
    type=parse_per_bin,
    multiple=True,
)
@_flag(
    "--covariance",
    "NAME=FILE",
    "A covariance matrix, in a .npy or text file, or at file.root:name.",
    type=parse_covariance,
    multiple=True,
)
@_flag("--trees", None, "Compare the trees that lie beside histograms too.", is_flag=True)
@_flag("--weight", "COLUMN", "The column with each event's weight.")
@_flag("--cut", "COLUMN", "The column that is true for the events to keep.")
@_flag(
    "--key",
    "COLUMNS",
    "Those that identify an event, such as run,event, if both sides hold the same events.",
    multiple=True,
)
@_flag(
    "--bins",
    "[COLUMN=]BINS",
    "A number of bins, NUMBER:LOW:HIGH, or edges such as 0,20,50,100. COLUMN may be a pattern. "
    "It may repeat.",
    type=parse_bins,
    multiple=True,
)
@_flag("--mass", "M", "The value of $MASS in a datacard.", type=float)
@_flag("--signal-strength", "X", "Fix the signal at X (0), or with the word fit, fit it.")
@_flag("--alpha", "P", "Fail at this adjusted p-value or below (0.05).", type=float, default=0.05)
@_flag(
    "--correction",
    "NAME",
    "For the number of tests: holm (the default), bh (Benjamini-Hochberg) or none.",
    default="holm",
)
@_flag(
    "--rtol",
    "FRACTION",
    "A tolerance, such as 2%: fail only if a bin truly differs by more than that, after scaling.",
    type=_fraction,
)
@_flag("--atol", "X", "A tolerance in the units of the contents, which adds to --rtol.", type=float)
@_flag(
    "--conclusive",
    None,
    "Also fail what has too few events to show that it lies within the tolerance.",
    is_flag=True,
)
@_flag("--only", "PATTERN", "Compare only the names that match. It may repeat.", multiple=True)
@_flag("--exclude", "PATTERN", "Skip the names that match. It may repeat.", multiple=True)
@_flag(
    "--by",
    "AXIS",
    "One test for each label on this axis, given by its name, its title or its place from 0.",
    type=parse_axis,
    multiple=True,
)
@_flag(
    "--runs",
    None,
    "Compare each file of the folder NEW, or all files but the last, with the reference.",
    is_flag=True,
)
@_flag(
    "--baseline",
    None,
    "Learn from the files of the folder REFERENCE, or from several files, how much good runs "
    "vary, and judge NEW by that.",
    is_flag=True,
)
@_flag("--recent", "N", "Learn from only the last N good runs before each.", type=parse_count)
@_flag("--config", "FILE", "Rules by name pattern, in TOML.")
@_flag("--json", "FILE", "Write the report as JSON; with -, to standard output.")
@_flag("--junit", "FILE", "Write it as JUnit XML, for a CI system.")
@_flag("--html", "FILE", "Write it as one web page, with every plot.")
@_flag(
    "--plot",
    "FILE",
    "Save the figure as .pdf, .png or .svg; those of a collection as one .pdf, or in a folder/.",
)
@_flag("--log", None, "Give the figures a logarithmic scale.", is_flag=True)
@_flag("--ratio", None, "Give them a panel of ratios, in place of the residuals.", is_flag=True)
@_flag("--ratio-range", "LOW:HIGH", "The same, with these ends.", type=parse_ratio_range)
@_flag("--sum-flow", None, "Draw the flow bins as part of the first and last bin.", is_flag=True)
@_flag("--sort", "yield", "Stack the smallest process lowest.", type=click.Choice(["yield"]))
@_flag("--per-width", None, "Divide their events by the bins' widths.", is_flag=True)
@_flag("--xlabel", "TEXT", "The title of their horizontal axis, such as 'm_{T} [GeV]'.")
@_flag("--ylabel", "TEXT", "That of their vertical axis.")
@_flag("-v --verbose", None, "List every entry, and hint at why the worst differ.", is_flag=True)
@_flag("-j --jobs", "N", "Work in N processes.", type=click.IntRange(min=1))
@_flag("--scheduler", "ADDRESS", "Work on a Dask cluster, whose workers can open the files.")
@click.version_option(__version__, message="%(prog)s %(version)s")
def command(**flags: Any) -> int:
    """Test whether NEW agrees with REFERENCE. Several references are summed.

    \b
    Data against simulation, with the yields and a figure:
      histagree f.root:data f.root:top f.root:wjets --scale 1 --plot mass.pdf
    The same in every directory, with the Up and Down variations:
      histagree 'f.root:*/data' 'f.root:*/top' --scale 1 --find-systematics
    A release against its reference, with a page of all plots:
      histagree new.root reference.root --scale 1 --html report.html
    Two ntuples, column by column:
      histagree new.root:Events old.root:Events --weight genWeight
    A run against good runs:
      histagree run.root good_runs/ --baseline
    A fast simulation, within a tolerance:
      histagree fast.root full.root --rtol 2%
    A Rivet prediction against a measurement:
      histagree prediction.yoda measurement.yoda
    One fit of all regions, of a Combine datacard or a pyhf workspace:
      histagree card.txt --plot fit.pdf

    Exit code: 0 if all agree, 1 if any differs or is missing, 2 on an error.

    NEW and REFERENCE may each be a histogram (file.root:dir/name), a pattern of them
    ('file.root:*/name'), a directory (file.root:dir), a ROOT, YODA or UHI file, its URL, or a
    folder. They may also be events: a tree (file.root:Events), a column (file.root:Events/pt), a
    Parquet file, or a pattern of such files.
    """  # noqa: D301 - Click leaves the paragraph after that escape unwrapped.
    _check_combinations(flags)
    cards = [parse_card(argument) for argument in (flags["new"], *flags["reference"])]
    _, first_path = cards[0]
    if _is_model(first_path):
        from histagree.cli import fitting

        with as_flags():
            return fitting.run(cards, flags, _toys(flags))

    _check_flags_of_histograms(flags)
    context = click.get_current_context()
    owns_process = context.obj and context.obj["owns_process"]
    if owns_process:
        defer_unused_parts_of_numpy()
    from histagree.cli import comparing

    if owns_process:
        gc.freeze()  # The collector need not look through what was imported.
    with as_flags():
        return comparing.run(flags, _toys(flags))


def _toys(flags: dict[str, Any]) -> Toys | None:
    """The toys that ``--toys`` or ``--method toys`` asks for."""
    from histagree.stats.toys import Toys

    if flags["toys"] is None and flags["method"] != "toys":
        return None
    return Toys(flags["toys"] or Toys.n, flags["seed"] or 0)


def _check_combinations(flags: dict[str, Any]) -> None:
    if flags["toys"] is not None and flags["method"] not in (None, "toys"):
        raise click.UsageError(f"--toys can't go with --method {flags['method']}.")
    if flags["recent"] is not None and not flags["baseline"]:
        raise click.UsageError("--recent needs --baseline.")
    if flags["jobs"] is not None and flags["scheduler"] is not None:
        raise click.UsageError("Give either --jobs or --scheduler.")
    for name in PLOT_FLAGS:
        if flags["plot"] is None and flags[name] not in (None, False):
            raise click.UsageError(f"--{name.replace('_', '-')} needs --plot FILE.")


def _check_flags_of_histograms(flags: dict[str, Any]) -> None:
    if not flags["reference"]:
        raise click.UsageError(
            f"Missing argument 'REFERENCE...'. Only a datacard or a workspace needs none, and "
            f"{flags['new']!r} is no such file."
        )
    for name in ("mass", "signal_strength"):
        if flags[name] is not None:
            raise click.UsageError(f"--{name.replace('_', '-')} is for a datacard or a workspace.")
