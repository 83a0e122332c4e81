import pytest

from histagree.records.window import Trend, Window
from histagree.views.findings import ranked, words


def window(observed, expected, holds="counts"):
    return Window((1, 2), observed, expected, 1e-6, 1e-4, ((3, 4),), "from 1 to 2", holds)


@pytest.mark.parametrize(
    ("found", "text"),
    [
        (window(1120, 1000), "12% high from 1 to 2"),
        (window(995, 1000), "0.5% low from 1 to 2"),
        (window(3400, 1000), "3.4 times too high from 1 to 2"),
        (window(5, 0.02), "5 events from 1 to 2, where 0.02 were expected"),
        (window(1, 0), "1 event from 1 to 2, where none was expected"),
        (window(0, 1234.5678), "no events from 1 to 2, where 1235 were expected"),
        (window(-3.21, 4, "weights"), "a yield of -3.21 from 1 to 2, where 4 was expected"),
        (window(0, 4, "weights"), "nothing from 1 to 2, where 4 was expected"),
        (window(25.234, 25, "estimates"), "25.23 from 1 to 2, where 25.00 was expected"),
        (window(2e-12, 1e-12, "estimates"), "2e-12 from 1 to 2, where 1e-12 was expected"),
        (Trend(0, "mean", 1.2, 0.2, 100, 0, 0), "the mean moved by +1.2% +/- 0.2%"),
        (Trend(0, "mean", 1.2, 0.2, -100, 0, 0), "the mean moved by +1.2% +/- 0.2%"),
        (
            Trend(1, "mean", -0.0512, 0.012, None, 0, 0, "y"),
            "the mean of y moved by -0.051 +/- 0.012",
        ),
        (Trend(0, "slope", 1234, 210, None, 0, 0), "the difference has a slope of +1200 +/- 200"),
    ],
)
def test_words(found, text):
    assert words(found) == text


def test_the_sharper_description_comes_first():
    sharp, weak = (Trend(0, "mean", 1, 0.1, None, p, p) for p in (1e-8, 1e-4))
    assert ranked([window(5, 1)], [sharp, weak]) == [sharp, window(5, 1), weak]
