"""The command line. Nothing heavy is imported until it has been parsed."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

from histagree import __version__
from histagree.cli import cards, startup, values
from histagree.messages import as_flags

Function = Callable[..., int]

SECTIONS = {
    "test": "The test",
    "find_systematics": "Systematics of the reference (each flag may repeat)",
    "mass": "The fit of datacards or a workspace",
    "alpha": "The verdict",
    "json": "Output",
    "jobs": "Running",
}
"""Each heading in the help, by the first flag under it."""


class Command(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        heading = ""
        for parameter in self.get_params(ctx):
            heading = SECTIONS.get(parameter.name or "", heading)
            if heading and (record := parameter.get_help_record(ctx)):
                sections.setdefault(heading, []).append((record[0], record[1].partition("  [")[0]))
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
@_flag("--toys", "N", "Draw N toys for each pair (9999 with --method toys).", type=values.count)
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
    type=values.interval,
    multiple=True,
)
@_flag(
    "--blind",
    "LOW:HIGH",
    "Leave this interval out, and show nothing of NEW in it. Repeat it for each axis, or on "
    "one axis for several intervals.",
    type=values.interval,
    multiple=True,
)
@_flag(
    "--rebin",
    "HOW",
    "Merge bins: by a factor, onto edges such as 0,20,50,100, or with 'common' onto the edges "
    "that both sides have. Repeat it for each axis.",
    type=values.rebin,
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
    type=values.shape,
    multiple=True,
)
@_flag(
    "--norm",
    "NAME=FRACTION[@OF]",
    "A normalisation, such as lumi=2.5% or xsec=0.1@ttbar,wjets.",
    type=values.norm,
    multiple=True,
)
@_flag(
    "--per-bin",
    "NAME=FRACTION",
    "A tolerance that is independent between bins.",
    type=values.per_bin,
    multiple=True,
)
@_flag(
    "--covariance",
    "NAME=FILE",
    "A covariance matrix, in a .npy or text file, or at file.root:name.",
    type=values.covariance,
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
@_flag("--only", "PATTERN", "Compare only the names that match. It may repeat.", multiple=True)
@_flag("--exclude", "PATTERN", "Skip the names that match. It may repeat.", multiple=True)
@_flag(
    "--by",
    "AXIS",
    "One test for each label on this axis, given by its name, its title or its place from 0.",
    type=values.axis,
    multiple=True,
)
@_flag(
    "--runs",
    None,
    "Compare each file of the folder NEW, or all files but the last, with the reference.",
    is_flag=True,
)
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
@_flag("--per-width", None, "Divide their events by the bins' widths.", is_flag=True)
@_flag("--xlabel", "TEXT", "The title of their horizontal axis, such as 'm_{T} [GeV]'.")
@_flag("-v --verbose", None, "List every entry, also those that pass.", is_flag=True)
@_flag("-j --jobs", "N", "Work in N processes.", type=click.IntRange(min=1))
@_flag("--scheduler", "ADDRESS", "Work on a Dask cluster, whose workers can open the files.")
@click.version_option(__version__, message="%(prog)s %(version)s")
def command(**flags: Any) -> int:
    """Test whether NEW agrees with REFERENCE. Several references are summed.

    Each is a histogram (file.root:dir/name), a pattern of them ('file.root:*/name'), a directory
    (file.root:dir), a ROOT, YODA or UHI file, its URL, or a folder. Given Combine datacards or a
    pyhf workspace instead, it fits all their regions at once.

    \b
      histagree shapes.root:data_obs shapes.root:ttbar shapes.root:wjets --plot fit.pdf
      histagree 'shapes.root:*/data_obs' 'shapes.root:*/ttbar' 'shapes.root:*/wjets'
      histagree new.root reference.root --html report.html
      histagree card.txt --mass 200 --plot fit.pdf

    It exits with 0 if all agree, 1 if anything differs or is missing, and 2 on an error.
    """  # noqa: D301 - Click leaves the paragraph after that escape unwrapped.
    if flags["toys"] is not None and flags["method"] not in (None, "toys"):
        raise click.UsageError(f"--toys can't go with --method {flags['method']}.")
    if flags["jobs"] is not None and flags["scheduler"] is not None:
        raise click.UsageError("Give either --jobs or --scheduler.")
    for name in ("log", "ratio", "per_width", "xlabel"):
        if flags["plot"] is None and flags[name] not in (None, False):
            raise click.UsageError(f"--{name.replace('_', '-')} needs --plot FILE.")
    paths = [flags["new"], *flags["reference"]]
    if cards.is_model(paths[0]):
        from histagree.cli import fitting

        with as_flags():
            return fitting.run(paths, flags)
    if not flags["reference"]:
        raise click.UsageError(
            f"Missing argument 'REFERENCE...'. Only a datacard or a workspace needs none, and "
            f"{paths[0]!r} is no such file."
        )
    for name in ("mass", "signal_strength"):
        if flags[name] is not None:
            raise click.UsageError(f"--{name.replace('_', '-')} is for a datacard or a workspace.")
    if click.get_current_context().obj:  # The process is ours.
        startup.defer_unused_parts_of_numpy()
    from histagree.cli.running import run

    with as_flags():
        return run(flags)
