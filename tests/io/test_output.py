import pytest

import histagree as ha
from histagree.io.output import replacing


def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path):
    def fail_midway():
        with replacing(path) as draft:
            draft.write_bytes(b"half")
            raise KeyboardInterrupt

    path = tmp_path / "report"
    path.write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("name", ["nowhere/report", "."])
def test_a_path_that_cannot_be_written_is_named(tmp_path, name):
    with pytest.raises(ha.InputError, match="Can't write"), replacing(tmp_path / name) as draft:
        draft.write_bytes(b"new")
