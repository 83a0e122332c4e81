import pickle
import subprocess
import sys

import boost_histogram as bh
import hist
import numpy as np
import pytest
import uproot

import histagree as ha

STACK = {"top": ha.Binned([50, 40, 0], [5, 4, 0]), "w": ha.Binned([30, 20, 30], [3, 2, 3])}


def test_a_ratio_has_the_errors_of_both_sides():
    ratio = ha.compare([100, 60, 30], STACK, scale=1).ratio_hist()
    assert ratio.values() == pytest.approx([1.25, 1, 1])
    assert ratio.variances()[0] == pytest.approx(1.25**2 * (1 / 100 + 8 / 80**2))


def test_the_ratio_of_one_process_closes():
    ratio = ha.compare([200, 120, 60], STACK, scale=2).ratio_hist(of="top")
    assert ratio.values() == pytest.approx([1.4, 1, np.nan], nan_ok=True)
    assert ratio.variances()[0] == pytest.approx((200 + 4 * 3 + 1.4**2 * 4 * 5) / 100**2)


def test_a_ratio_hides_blinded_bins_and_names_the_components():
    result = ha.compare([100, 60, 30], STACK, scale=1, blind=[False, True, False])
    assert np.isnan(result.ratio_hist(of=["top", "w"]).values()).tolist() == [False, True, False]
    with pytest.raises(ha.InputError, match="Did you mean 'top'"):
        result.ratio_hist(of="tpo")


def test_the_ratio_of_a_subset_has_binomial_errors():
    ratio = ha.compare([20, 60], [100, 100], shared="subset", scale=1 / 2).ratio_hist()
    assert ratio.variances() == pytest.approx([4 * 0.2 * 0.8 / 100, 4 * 0.6 * 0.4 / 100])


@pytest.fixture
def compared():
    data = ha.Hist.new.Reg(3, 0, 3, name="x").Weight().fill(np.repeat([0, 1, 2], [90, 60, 30]))
    data.compare(STACK)
    return data


def test_a_hist_shows_its_result_until_it_changes(compared):
    assert compared.comparison.contents is not None
    assert compared.copy().comparison == compared.comparison
    assert "p = " in repr(compared)
    assert compared._repr_html_().index("<svg") < compared._repr_html_().index("p = ")
    for changed in (compared + compared, compared[:2], compared * 2, compared.fill([1])):
        assert type(changed) is ha.Hist
        assert changed.comparison is None
        assert "p = " not in repr(changed) + changed._repr_html_()
    assert not hasattr(hist.Hist, "compare")


def test_its_pickle_opens_without_histagree(compared):
    program = (
        "import pickle, sys; sys.modules['histagree'] = None; "
        "assert pickle.load(sys.stdin.buffer).sum().value == 180"
    )
    subprocess.run([sys.executable, "-c", program], input=pickle.dumps(compared), check=True)


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_its_pickle_keeps_its_class_where_histagree_is_imported(compared, protocol):
    opened = pickle.loads(pickle.dumps(compared, protocol))
    assert type(opened) is ha.Hist
    assert opened == compared
    assert opened.comparison == compared.comparison


def test_uproot_writes_it(compared, tmp_path):
    with uproot.recreate(tmp_path / "out.root") as file:
        file["h"] = compared
        assert file["h"].values().tolist() == [90, 60, 30]


def test_an_annotated_boost_histogram_still_equals_its_original():
    original = bh.Histogram(bh.axis.Regular(3, 0, 3), metadata="mine").fill([0, 1, 2] * 30)
    annotated = ha.compare(original, STACK).annotate(original)
    assert isinstance(annotated, ha.Hist)
    assert annotated == original
    assert annotated.metadata == "mine"
    assert (original + annotated).sum() == (annotated + original).sum() == 180


def test_another_subclass_keeps_its_class(compared):
    named = hist.NamedHist(compared)
    assert type(compared.comparison.annotate(named)) is hist.NamedHist
