"""The tables on sizes and tolerances."""

from benchmarks.manual import markdown
from benchmarks.size import cost, coverage, edge

TABLES = {
    "coverage": lambda toys=2000: markdown(coverage.rows(toys=toys)),
    "edge": lambda toys=500: markdown(edge.false_alarms(toys=toys)),
    "power": lambda toys=500: markdown(edge.power(toys=toys)),
    "cost": lambda rounds=5: markdown(cost.rows(rounds=rounds)),
}
