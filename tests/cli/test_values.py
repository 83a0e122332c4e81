import click
import pytest

from histagree.cli import values


def test_a_forgotten_per_cent_sign_is_refused():
    assert values.norm("lumi=250%")["fraction"] == 2.5
    with pytest.raises(click.BadParameter, match="would be 260%"):
        values.norm("lumi=2.6")
