"""The tables on speed and memory. They need ROOT and histcmp."""

from benchmarks.manual import markdown
from benchmarks.speed import calls, processes, scaling

TABLES = {
    "kernel": lambda: markdown(calls.kernel()),
    "call": lambda: markdown(calls.single_call()),
    "start": lambda: markdown(processes.start()),
    "files": lambda: markdown(processes.files()),
    "memory": lambda: markdown(scaling.memory()),
    "growth": lambda: markdown(scaling.growth()),
}
