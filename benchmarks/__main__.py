"""``python -m benchmarks`` lists the measured tables, and remakes those that are named."""

from benchmarks.command import main

main()
