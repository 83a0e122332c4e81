"""The summary of one comparison, as text and as HTML."""

import io
import sys
from html.parser import HTMLParser
from pathlib import Path

import hist
import numpy as np
import pytest

import histagree as ha
from histagree import progress
from tests.builders import on_axes, quietly

SNAPSHOTS = Path(__file__).parent / "snapshots"
MARKUP = "<script>alert(1)</script>\x1b[2J"


@pytest.fixture
def result():
    mass = hist.axis.Regular(4, 0, 200, name="mass")
    data = on_axes([mass], [0, 130, 92, 41, 2, 3], flow=True)
    mc = on_axes([mass], [115.5, 90, 55.25, 0.5], [20, 18, 9, 0.2])
    data.name, mc.name = "data", "mc"
    return quietly(ha.compare, data, mc)


def test_the_text_is_as_stored(result):
    assert f"{result}\n" == (SNAPSHOTS / "comparison.txt").read_text(encoding="utf-8")


def test_the_html_is_as_stored(result):
    assert f"{result._repr_html_()}\n" == (SNAPSHOTS / "comparison.html").read_text(
        encoding="utf-8"
    )


def test_it_says_that_only_shapes_were_tested():
    text = str(ha.compare([20, 40, 30, 10], [200, 400, 300, 100]))
    assert "shapes only" in text
    assert "ratio 0.1 " in text


def test_a_scale_splits_shape_from_normalisation():
    lines = str(ha.compare([20, 40, 30, 10], [200, 400, 300, 100], scale=1)).splitlines()
    assert "X2 = 0, dof 3, p = 1.000" in next(line for line in lines if line.startswith("Shape"))
    assert f"X2 = {900**2 / 1100:.6g}, dof 1" in next(line for line in lines if "Normal" in line)


def test_a_pvalue_that_underflows_is_not_shown_as_zero():
    assert "p < 1e-300, Z = 66.80" in str(ha.compare([1000] * 3, [6000, 100, 100]))


def test_users_text_stays_text():
    h = on_axes([hist.axis.StrCategory([MARKUP, "b"], name=MARKUP)], [1, 30])
    h.name = MARKUP
    with pytest.warns(ha.HistagreeWarning) as caught:
        result = ha.compare(h, [0, 300])
    tags, parser = set(), HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.feed(result._repr_html_())
    assert "script" not in tags
    assert "&lt;script&gt;" in result._repr_html_()
    assert "\x1b" not in f"{result}{caught[0].message}"


@pytest.mark.parametrize("terminal", [True, False])
def test_toys_show_a_bar_in_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    ha.compare([20, 40], [30, 35], method=ha.Toys(99, rng=0))
    assert ("toys" in stream.getvalue()) == terminal


def test_a_size_that_systematics_cover_is_said_to_be_before_them():
    data, prediction = [11_000, 22_000, 11_000], ha.Binned([10_000, 20_000, 10_000], 0)
    result = ha.compare(data, prediction, scale=1, systematics=[ha.Systematic.norm("rate", 0.2)])
    assert result.pvalue > 0.5
    # The size is relative to the mean of the two sides: 0.1 / 1.05.
    assert "they differ by 9.5% before systematics" in repr(result)
    assert "before systematics" not in repr(ha.compare(data, prediction, scale=1))


def test_a_sure_difference_without_a_measured_size_is_told_as_such():
    x, event = np.random.default_rng(1).exponential(30, 20_000), np.arange(20_000)
    new, old = (ha.Events({"event": event, "x": side}, key="event") for side in (1.01 * x, x))
    result = ha.compare_all(new, old)["x"].comparison
    assert result.size.low == 0
    assert result.size.high > 0.01  # The true size is 1%.
    assert "they differ, but noise hides how much: less than" in repr(result)
    assert "between 0%" not in repr(result)


def test_the_checks_beside_a_scan_are_labelled_and_free_of_rounding_errors():
    new, old = ha.Binned([100.1, 200.2, 50.4], [9, 20, 5]), ha.Binned([90.3, 205, 55.4], [9, 20, 5])
    text = repr(ha.compare_all({"a": new}, {"a": old}, scale=1)["a"].comparison)
    rows = {line.split()[0]: line for line in text.splitlines() if line}
    assert rows["Shape"].endswith("a chi-square, not used for the verdict")
    assert "X2 = 0, dof 1" in rows["Normalisation"]
