"""Remake the tables on sizes and tolerances: ``python -m benchmarks.size [PART...]``."""

import click
from tabulate import tabulate

from benchmarks.manual import publish
from benchmarks.size import cost, coverage, edge

PARTS = {
    "coverage": lambda: coverage.rows(toys=2000),
    "edge": lambda: edge.false_alarms(toys=500),
    "power": lambda: edge.power(toys=500),
    "cost": lambda: cost.rows(rounds=5),
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts):
    """Measure PARTS, or all of them, and write the tables into the manual."""
    for part in parts or PARTS:
        table = tabulate(list(PARTS[part]()), "keys", "github", disable_numparse=True)
        publish("validation/size.md", part, table)


if __name__ == "__main__":
    main()
