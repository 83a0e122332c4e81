"""The tables on the scan and the bump hunt, and on the power of every test."""

from __future__ import annotations

import os
from pathlib import Path

from benchmarks.manual import markdown
from benchmarks.power import ablation, alarms, cost, seeing


def with_note(rows, headers, note):
    return f"{markdown(rows, headers)}\n\n{note}".strip()


def against_bumphunter():
    spectrum = Path(os.environ["HISTAGREE_PUBLIC_FILES"], "bump_spectrum.json")
    return with_note(*cost.against_bumphunter(spectrum))


TABLES = {
    "power": lambda: with_note(*seeing.table()),
    "false-alarms": lambda: with_note(*alarms.bands()),
    "tail": lambda: with_note(*alarms.tail()),
    "normal": lambda: with_note(*alarms.with_normal_errors()),
    "bump": lambda: with_note(*alarms.of_bumps()),
    "bumphunter": against_bumphunter,
    "ablation": lambda: with_note(*ablation.table()),
    "cost": lambda: with_note(*cost.table()),
}
