"""Measure everything in one run: ``python -m benchmarks.speed``. It needs ROOT and histcmp."""

import click
from tabulate import tabulate

from benchmarks.manual import publish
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
    """Measure PARTS, or all of them, and write the tables into the manual."""
    for part in parts or PARTS:
        rows = list(PARTS[part]())
        publish(
            "validation/speed.md", part, tabulate(rows, "keys", "github", disable_numparse=True)
        )


if __name__ == "__main__":
    main()
