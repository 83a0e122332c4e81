import pytest

import histagree as ha


@pytest.fixture
def card(tmp_path):
    """Writes a card, and reads it as an analysis."""

    def read(text, **options):
        (tmp_path / "card.txt").write_text(text, encoding="utf-8")
        return ha.Analysis.from_datacard(tmp_path / "card.txt", **options)

    return read
