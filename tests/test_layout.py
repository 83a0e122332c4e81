"""What keeps the source easy to search."""

import re
from collections import Counter
from pathlib import Path

import histagree as ha


def test_no_two_classes_share_a_name():
    texts = [path.read_text(encoding="utf-8") for path in Path(ha.__file__).parent.rglob("*.py")]
    names = Counter(
        name for text in texts for name in re.findall(r"^class (\w+)", text, re.MULTILINE)
    )
    assert len(names) > 50
    assert [name for name, count in names.items() if count > 1] == []
