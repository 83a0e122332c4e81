"""The fixtures are what their README says, judged by SciPy and by ROOT's stored answers."""

import json

import numpy as np
import pytest
from scipy import stats

from histagree.io.inputs import adapt as read
from histagree.records.binned import Binned


def test_the_answers_belong_to_the_pairs(fixtures):
    answers = json.loads((fixtures / "answers.json").read_text(encoding="utf-8"))["Chi2TestX"]
    counts = [answer for answer in answers if answer["weighting"] == "UU"]
    assert len(counts) == 3
    for answer in counts:
        pair = [read(f"{fixtures}/{answer[side]}") for side in ("first", "second")]
        table = [h.sumw[tuple(axis.inner for axis in h.axes)].ravel() for h in pair]
        assert stats.chi2_contingency(table).statistic == pytest.approx(answer["statistic"], 1e-9)


def test_the_releases_differ_where_they_are_meant_to(fixtures, histograms_of):
    reference = dict(histograms_of(fixtures / "release_reference.root"))
    pvalues = {}
    for name, new in histograms_of(fixtures / "release_new.root"):
        old = reference[name]
        if new.axes[0].kind == "category":  # Its labels are in the order of filling.
            order = [1 + old.axes[0].labels.index(label) for label in new.axes[0].labels]
            old = Binned(old.sumw[[0, *order, -1]])
        variance = sum(h.sumw if h.sumw2 is None else h.sumw2 for h in (new, old))
        squares = (new.sumw - old.sumw)[variance > 0] ** 2 / variance[variance > 0]
        pvalues[name] = stats.chi2.sf(np.sum(squares), len(squares))
    assert len(pvalues) == 25
    assert {name for name, pvalue in pvalues.items() if pvalue < 0.002} == {
        "tracks/d0",
        "tracks/efficiency_vs_eta",
        "jets/response_vs_pt",
    }
