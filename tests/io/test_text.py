import pytest

import histagree as ha
from histagree.io.text import decode, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("text", ["dérive" * 4, "# °\n1 2\n", "ÄÖÜ", "±1 µb\n", "plain"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_as_editors_save_it(encoding, text, end):
    assert decode(text.replace("\n", end).encode(encoding), "f") == text


@pytest.mark.parametrize("text", ["\N{MINUS SIGN}1.5", "→", "χ²/ndf", "中文", ""])
def test_valid_utf8_is_never_taken_for_another_encoding(text):
    assert decode(text.encode(), "f") == text


@pytest.mark.parametrize("data", [b"root\0\0\xf4", "a = 1".encode("utf-16-le")])
def test_what_is_no_text_names_the_cure(tmp_path, data):
    (tmp_path / "f").write_bytes(data)
    with pytest.raises(ha.InputError, match=r"f is not text.*UTF-8"):
        read_text(tmp_path / "f", "a card")
