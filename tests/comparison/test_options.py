import pytest

import histagree as ha


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "chisq"}, "Choose from 'chi2'"),
        ({"method": "toys"}, r"or Toys\(n\)"),
        ({"weighting": "UX"}, "one letter for each"),
        ({"weighting": "UUU"}, "3 letters for 2"),
        ({"weighting": "UE"}, "own kind"),
        ({"scale": 0}, "positive number"),
        ({"scale": float("nan")}, "positive number"),
        ({"scale": "1"}, "positive number"),
        ({"flow": "no"}, "True or False"),
        ({"ddof": -1}, "0 or more"),
        ({"ddof": 0.5}, "0 or more"),
        ({"systematics": [0.1]}, "Systematic.shape"),
    ],
)
def test_a_bad_option_names_the_good_ones(options, message):
    with pytest.raises(ha.InputError, match=message):
        ha.compare([10, 20], [12, 18], **options)


def test_an_unknown_option_gets_the_nearest():
    with pytest.raises(TypeError, match="Did you mean 'weighting'"):
        ha.compare_samples([[10, 20], [12, 18]], weigthing="UU")
