"""Writing a measured table into its place in the manual."""

from pathlib import Path

from histagree.io.output import replacing

DOCS = Path(__file__).parents[1] / "docs"


def publish(page, name, text):
    """Print a table, and put it between ``<!-- name -->`` and the next ``<!-- end -->``."""
    print(text, end="\n\n", flush=True)
    start, end = f"<!-- {name} -->", "<!-- end -->"
    before, rest = (DOCS / page).read_text(encoding="utf-8").split(start)
    after = rest.split(end, 1)[1]
    with replacing(DOCS / page) as path:
        path.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", encoding="utf-8")
