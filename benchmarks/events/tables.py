"""The tables on trees and tables of events."""

from benchmarks.events import speed, study

TABLES = {
    "false-alarms": lambda pairs=3000: study.false_alarms(pairs),
    "splits": lambda splits=60: study.splits(splits),
    "power": lambda pairs=500: study.power(pairs),
    "matched": lambda pairs=1000: study.matched(pairs),
    "speed": lambda events=10_000_000: speed.table(events),
}
