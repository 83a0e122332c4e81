import click
import pytest

from histagree.cli import flags


def test_a_forgotten_per_cent_sign_is_refused():
    assert flags.parse_norm("lumi=250%")["fraction"] == 2.5
    with pytest.raises(click.BadParameter, match="would be 260%"):
        flags.parse_norm("lumi=2.6")
