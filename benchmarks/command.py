"""The one command that runs every study: ``python -m benchmarks [NAME...]``.

A study is a module, or the module ``tables`` of a package. Its ``TABLES`` has a function for each
of its tables, which gives Markdown. If that function takes an argument, it is the table's size.
"""

import importlib
import inspect
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

from benchmarks import manual


def tables_of(study):
    is_package = (Path(__file__).parent / study).is_dir()
    module = f"benchmarks.{study}.tables" if is_package else f"benchmarks.{study}"
    return importlib.import_module(module).TABLES


def chosen(arguments):
    """The name of each table that the arguments ask for, and its size or None."""
    known = sorted(manual.places())
    tables = []
    for argument in arguments:
        wanted, _, size = argument.partition("=")
        names = [name for name in known if wanted in ("all", name, name.split(".")[0])]
        if not names:
            raise click.UsageError(f"No table is called {wanted}. Give no name to list them.")
        if size and (names != [wanted] or not size.isdigit()):
            raise click.UsageError(f"In {argument}, give one table and a whole number.")
        if size and not inspect.signature(function_of(wanted)).parameters:
            raise click.UsageError(f"{wanted} has no size to set.")
        tables += [(name, int(size) if size else None) for name in names]
    return tables


def function_of(name):
    study, table = name.split(".")
    return tables_of(study)[table]


def measure(name, size):
    """A table, with the command that makes it."""
    if size is None:
        return f"{function_of(name)()}\n\nFrom `python -m benchmarks {name}`."
    return f"{function_of(name)(size)}\n\nFrom `python -m benchmarks {name}={size}`."


@click.command()
@click.argument("names", nargs=-1)
@click.option("--print-only", is_flag=True, help="Leave the manual as it is.")
def main(names, print_only):
    """Measure tables, and write them into the manual. Without NAMES, list them.

    A name is a study (size), one table (size.power), a table with another size than its default
    (fit.false-alarms=500), or the word all.
    """
    if not names:
        for name, page in sorted(manual.places().items()):
            click.echo(f"{name:28} docs/validation/{page.name}")
    for name, size in chosen(names):
        start = time.monotonic()
        # A new process for each, since some tables report its peak memory.
        with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
            text = process.submit(measure, name, size).result()
        click.echo(f"{text}\nIt took {time.monotonic() - start:.0f} s.\n")
        if not print_only:
            manual.publish(name, text)
