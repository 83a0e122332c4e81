import hist
import numpy as np
import pytest
import uproot

import histagree as ha
from histagree.io import matrices
from histagree.io.matrices import matrix_of

MATRIX = [[4, -1.5], [-1.5, 9]]


@pytest.mark.parametrize(
    "data",
    [
        b"4 -1.5\n-1.5 9\n",
        b"# a comment\n4,-1.5 # and another\n\n-1.5, 9,\n",
        b'"4","-1.5"\r\n"-1.5","9"\r\n,\r\n',
        b"4;-1,5\n-1,5;9\n",
        b"4\t-1,5\n-1,5\t9\n",
        b"4,0 -1,5\n-1,5 9,0\n",
        b'4,"-1,5"\n"-1,5",9\n',
        b"sep=;\n4;-1,5\n-1,5;9\n",
        b"\xef\xbb\xbfsep=|\r\n4|-1.5\r\n-1.5|9",
        b"0.4D+01 -15e-1\r-1.5 +9.",
        "4\t\N{MINUS SIGN}1.5\n-1.5\t9\n".encode("utf-16"),
    ],
)
def test_text_as_people_save_it(tmp_path, data):
    (tmp_path / "m.csv").write_bytes(data)
    files = []
    assert matrix_of("m.csv", tmp_path, files).tolist() == MATRIX
    assert files == [str(tmp_path / "m.csv")]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "it is empty"),
        (b"# nothing\n\n", "it is empty"),
        (b"4,#DIV/0!\n#DIV/0!,9\n", "line 1, column 2 holds '#DIV/0!'"),
        (b"4;1\n#N/A;9\n", "line 2, column 1 holds '#N/A'"),
        (b"4;1\n#DIV/0!;#DIV/0!\n", "line 2, column 1"),
        (b"4,,1\n1,2,3\n", "column 2 is empty"),
        (b"4 1\n1\n", "line 2 has 1 numbers"),
        (b"1,234\t0.5\n0.5\t9\n", "'1,234'"),
        (b"root\0\0", "Name the matrix"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, data, cause):
    (tmp_path / "m").write_bytes(data)
    with pytest.raises(ha.InputError, match=cause):
        matrix_of(tmp_path / "m")


def test_npy_is_read_but_never_unpickled(tmp_path):
    np.save(tmp_path / "m.npy", MATRIX)
    assert matrix_of(tmp_path / "m.npy").tolist() == MATRIX
    np.save(tmp_path / "m.npy", np.array(MATRIX, dtype=object))
    with pytest.raises(ha.InputError, match="no matrix of numbers"):
        matrix_of(tmp_path / "m.npy")


def test_a_file_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "MOST_BYTES", 5)
    (tmp_path / "m").write_text("4 1\n1 9\n")
    with pytest.raises(ha.InputError, match="limit"):
        matrix_of(tmp_path / "m")


def test_a_histogram_with_two_axes_or_its_address(tmp_path):
    h = hist.Hist.new.Reg(2, 0, 2).Reg(2, 0, 2).Double()
    h[...] = np.array(MATRIX)
    with uproot.recreate(tmp_path / "m.root") as file:
        file["cov"], file["row"] = h, h[:, 0]
    assert matrix_of(h).tolist() == matrix_of("m.root:cov", tmp_path).tolist() == MATRIX
    with pytest.raises(ha.InputError, match="two axes"):
        matrix_of("m.root:row", tmp_path)


def test_roots_matrices_are_covariances(fixtures):
    for name in ("symmetric", "histogram"):
        address = f"{fixtures}/graphs.root:matrices/{name}"
        matrix = matrix_of(address)
        d = np.arange(1.0, len(matrix) + 1)
        result = ha.compare(ha.Binned.measurement(2 * d, covariance=address), ha.Binned(d, 0))
        assert result.statistic == pytest.approx(d @ np.linalg.solve(matrix, d))


def test_a_url_without_a_name_is_refused_without_its_secrets():
    files = []
    with pytest.raises(ha.InputError, match="download it") as caught:
        matrix_of("http://me:SECRET@127.0.0.1/m.npy?token=SECRET", files=files)
    assert "SECRET" not in f"{caught.value} {files}"
