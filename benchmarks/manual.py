"""The places of the measured tables in the manual.

A table called ``study.table`` stands between ``<!-- study.table -->`` and ``<!-- end -->``, in a
page of ``docs/validation/``.
"""

import re
from pathlib import Path

from tabulate import tabulate

from histagree.io.output import replacing

PAGES = Path(__file__).parents[1] / "docs" / "validation"
START = re.compile(r"<!-- (\w+\.[\w-]+) -->")
END = "<!-- end -->"


def places():
    """The page of each table, by the table's name."""
    return {
        name: page
        for page in sorted(PAGES.glob("*.md"))
        for name in START.findall(page.read_text(encoding="utf-8"))
    }


def markdown(rows, headers="keys"):
    """A table whose cells stay as they were formatted."""
    return tabulate(list(rows), headers, "github", disable_numparse=True)


def publish(name, text):
    """Put a text in the place of the table of that name."""
    page, start = places()[name], f"<!-- {name} -->"
    before, rest = page.read_text(encoding="utf-8").split(start)
    after = rest.split(END, 1)[1]
    with replacing(page) as path:
        path.write_text(f"{before}{start}\n\n{text}\n\n{END}{after}", encoding="utf-8")
