"""A comparison as HTML in a notebook. It is built as a tree, so that users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, tostring

from histagree.comparison.result import Comparison
from histagree.records.diagnostic import Diagnostic
from histagree.views import summary as content
from histagree.views.text import printable

LEFT = "text-align: left"
RIGHT = "text-align: right"
ALERT = "border-left: 4px solid #d55e00; padding-left: 0.6em"
CALM = "border-left: 4px solid #8888; padding-left: 0.6em"
NO_MATH = "tex2jax_ignore mathjax_ignore"
"""Without these classes, Jupyter would typeset whatever stands between two dollar signs."""


def summary(result: Comparison) -> str:
    return layout(*content.parts(result))


def layout(
    title: str,
    headline: str,
    facts: Sequence[tuple[str, str]],
    tables: Sequence[content.Table],
    diagnostics: Sequence[Diagnostic],
) -> str:
    lines = [
        node("tr", node("th", name, style=LEFT), node("td", signs(value), style=LEFT))
        for name, value in facts
    ]
    boxes = [table(heading, rows) for heading, rows in tables]
    return page(
        node("div", title),
        node("div", signs(headline), style="font-size: 1.25em; font-weight: bold"),
        node("table", *lines, style="margin: 0.6em 0"),
        node("div", *boxes, style="display: flex; flex-wrap: wrap; gap: 2em; align-items: start"),
        *(
            node("p", one.message, style=CALM if one.severity == "note" else ALERT)
            for one in diagnostics
        ),
    )


def page(*children: Element) -> str:
    root = node("div", *children, style="max-width: 55em")
    root.set("class", NO_MATH)
    return tostring(root, encoding="unicode", method="html")


def table(heading: Iterable[str], rows: Iterable[Iterable[str]]) -> Element:
    """A table whose first column is set to the left, and the others to the right."""

    def line(tag: str, cells: Iterable[str]) -> Element:
        return node(
            "tr",
            *(
                node(tag, c.replace(" +- ", " ± "), style=RIGHT if i else LEFT)
                for i, c in enumerate(cells)
            ),
        )

    body = node("tbody", *(line("td", row) for row in rows))
    return node("table", node("thead", line("th", heading)), body, style="margin: 0.6em 0")


def node(tag: str, *children: Element | str, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = printable("".join(child for child in children if isinstance(child, str)))
    element.extend(child for child in children if not isinstance(child, str))
    return element


def signs(text: str) -> str:
    return text.replace(" +- ", " ± ").replace("2 = ", "² = ", 1)
