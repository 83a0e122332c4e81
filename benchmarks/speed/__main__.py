"""Measure everything in one run: ``python -m benchmarks.speed``. It needs ROOT and histcmp."""

import click
from tabulate import tabulate

from benchmarks.speed import calls, processes, scaling

PARTS = {
    "kernel": calls.kernel,
    "call": calls.single_call,
    "start": processes.start,
    "files": processes.files,
    "memory": scaling.memory,
    "growth": scaling.growth,
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts):
    """Print a table for each of PARTS, or for all of them."""
    for part in parts or PARTS:
        rows = list(PARTS[part]())
        click.echo(tabulate(rows, "keys", "github", disable_numparse=True) + "\n")


if __name__ == "__main__":
    main()
