"""Remake the tables of docs/methods/scan.md, and that of power in docs/methods/other-tests.md."""

from __future__ import annotations

from pathlib import Path

import click
from tabulate import tabulate

from benchmarks.manual import publish
from benchmarks.power import ablation, alarms, cost, seeing

TABLES = {
    "power": seeing.table,
    "false-alarms": alarms.bands,
    "tail": alarms.tail,
    "normal": alarms.with_normal_errors,
    "bump": alarms.of_bumps,
    "ablation": ablation.table,
    "cost": cost.table,
}


def _publish(name, rows, headers, note):
    table = tabulate(rows, headers, "github", disable_numparse=True)
    publish(
        "methods/other-tests.md" if name == "power" else "methods/scan.md",
        name,
        f"{table}\n\n{note}".strip(),
    )


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(list(TABLES)))
@click.option("--root", is_flag=True, help="Only measure ROOT's power again. It needs PyROOT.")
@click.option(
    "--bumphunter",
    type=click.Path(exists=True, path_type=Path),
    help="Only compare with pyBumpHunter, on this JSON file of edges, data and bkg.",
)
def main(names, root, bumphunter):
    """Measure the tables NAMES, or all, and write them into the manual."""
    if root:
        seeing.measure_root()
    elif bumphunter:
        _publish("bumphunter", *cost.against_bumphunter(bumphunter))
    else:
        for name in names or TABLES:
            _publish(name, *TABLES[name]())


if __name__ == "__main__":
    main()
