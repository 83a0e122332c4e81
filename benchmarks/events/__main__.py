"""Remake the tables of ``docs/validation/events.md``."""

import argparse

from benchmarks.events import speed, study
from benchmarks.manual import publish

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("tables", nargs="*", help="false-alarms, splits, power, matched or speed")
parser.add_argument("--events", type=float, default=1e7, help="in both files of the speed table")
parser.add_argument("--splits", type=int, default=60)
arguments = parser.parse_args()

TABLES = {
    "false-alarms": lambda: study.false_alarms(3000),
    "splits": lambda: study.splits(arguments.splits),
    "power": lambda: study.power(500),
    "matched": lambda: study.matched(1000),
    "speed": lambda: speed.table(int(arguments.events)),
}
for name in arguments.tables or TABLES:
    publish("validation/events.md", name, TABLES[name]())
