import gzip
import random
import re
import tracemalloc

import hist
import numpy as np
import pytest

import histagree as ha
from histagree.io.files import open_file
from histagree.io.inputs import adapt
from histagree.records.binned import error_bars
from tests.builders import yoda_histogram, yoda_object, yoda_scatter

EDGES = ["Edges(A1): [0, 1, 3]"]
NAN = ["nan", "---", "---", "---", "---", "---", "---"]
SAMPLE = "".join(
    [
        yoda_histogram("/A/h", [3, 4], [1, 2], [[0, 1, 3]], version=2),
        yoda_histogram("/A/h2", [[1, 2, 3], [4, 5, 6]]),
        yoda_scatter("/REF/A/h", [(1, 3), (0, 1), (4, 5)], [2, 3, 1], [0.2, 0.3, 0.1]),
        yoda_object("COUNTER_V2", "/A/count", [[12, 9, 20]]),
        yoda_object(
            "BINNEDHISTO<S>_V3",
            "/A/cuts",
            [[n, n, 0, 0, n] for n in (1, 20, 10)],
            [r'Edges(A1): ["all, really", "\"tight\""]'],
        ),
        yoda_object(
            "ESTIMATE1D_V3",
            "/A/e",
            [NAN, [5, "---", "---", -3, 3, 4, 1], [7, -1, 2, -9, 9, "---", "---"], NAN],
            [*EDGES, 'ErrorLabels: ["", "stat", "sys,a"]'],
            title="'It''s $x$'",
        ),
    ]
)


@pytest.fixture
def opened(tmp_path):
    def open_text(text):
        (tmp_path / "f").write_bytes(text if isinstance(text, bytes) else text.encode())
        return open_file(str(tmp_path / "f"), "f")

    return open_text


@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").replace("\t", "  ").encode("utf-8-sig"),
        lambda text: text.replace("\n", " \r").encode("utf-16"),
        lambda text: ("# A long preamble.\n" * 500 + text.rstrip()).encode(),
    ],
)
def test_each_class(opened, saved):
    file = opened(saved(SAMPLE))
    assert list(file.objects) == ["A/h", "A/h2", "REF/A/h", "A/count", "A/cuts", "A/e"]
    h, h2, scatter, count, cuts, estimate = map(file.read, file.objects)
    assert (h.sumw.tolist(), h.sumw2.tolist()) == ([0, 3, 4, 0], [0, 1, 2, 0])
    assert h2.sumw[1:-1, 1:-1].tolist() == [[1, 2, 3], [4, 5, 6]]
    assert scatter.axes[0].edges.tolist() == [0, 1, 3, 4, 5]
    assert (scatter.sumw.tolist(), scatter.measured.tolist()) == ([3, 2, 0, 1], [1, 1, 0, 1])
    assert (count.kind, count.sumw.tolist(), count.sumw2.tolist()) == ("measurement", [12], [9])
    assert (cuts.axes[0].labels, cuts.sumw.tolist()) == (("all, really", '"tight"'), [20, 10, 1])
    # Sources add in quadrature, each on the side that it moves to, unless there is a total.
    assert np.array_equal(error_bars(estimate), [[3, 1], [5, 2]])
    assert (estimate.title, estimate.density) == ("It's $x$", True)


def profile_text(y, w, version):
    sums = [[v.sum(), (v**2).sum(), 0, 0, v @ u, v @ u**2] for u, v in zip(y, w, strict=True)]
    sums = [[f"{x:.6e}" for x in row] for row in sums]
    if version == 3:
        rows = [[0] * 8, *([*row, 0, 0] for row in sums), [0] * 8]
        return yoda_object("PROFILE1D_V3", "/p", rows, EDGES)
    rows = [[name, name, *[0] * 7] for name in ("Total", "Underflow", "Overflow")]
    return yoda_object("PROFILE1D_V2", "/p", [*rows, [0, 1, *sums[0], 0], [1, 3, *sums[1], 0]])


@pytest.mark.parametrize("version", [2, 3])
def test_a_profile_is_that_of_its_entries(opened, version):
    y, w = np.random.default_rng(1).uniform(1, 3, (2, 2, 20))
    filled = hist.Hist.new.Var([0, 1, 3]).WeightedMean()
    expected = adapt(filled.fill(np.repeat([0.5, 2], 20), sample=y.ravel(), weight=w.ravel()))
    read = opened(profile_text(y, w, version)).read("p")
    for field in ("sumw", "sumw2", "entries"):
        np.testing.assert_allclose(getattr(read, field), getattr(expected, field), rtol=1e-4)
    assert not read.notes
    assert opened(profile_text(y + 1e5, w, version)).read("p").notes[0].severity == "invalid"
    constant = opened(profile_text(np.full_like(y, 3), w, version)).read("p")
    assert (constant.notes, constant.sumw2.any()) == ((), False)


def test_masked_bins_and_bare_points(opened):
    rows = [["nan"], [1], [2], ["nan"]]
    file = opened(
        yoda_object("ESTIMATE1D_V3", "/e", rows, [*EDGES, "MaskedBins: [1]"])
        + yoda_scatter("/s", [(5, 5), (2, 2)], [1, 2], [0.1, 0.2])
        + yoda_object("SCATTER3D_V2", "/s", [[x, 0.5, 0.5, 1, 1, 1, x, 1, 1] for x in (1, 2)])
    )
    assert file.read("e").measured.tolist() == [0, 1]
    assert (file.read("s").axes[0].points.tolist(), file.read("s").sumw.tolist()) == (
        [2, 5],
        [2, 1],
    )
    assert file.read("s#2").sumw.tolist() == [[1], [2]]


def line_of(text):
    return SAMPLE[: SAMPLE.index(text)].count("\n") + 1


@pytest.mark.parametrize(
    ("old", "new", "name", "cause"),
    [
        ("1.2000", "1,2000", "A/count", f"in line {line_of('1.2000')}, .*'1,2000"),
        ("\t9.0000000000000000e+00\t2", "\t2", "A/count", f"line {line_of('1.2000')} has 2 col"),
        ("END YODA_COUNTER_V2", "", "A/count", f"line {line_of('BEGIN YODA_COUNTER')}.* no END"),
        ("BEGIN YODA_COUNTER", "BEG", f"line {line_of('BEGIN YODA_COUNTER')}", "no BEGIN"),
        ("COUNTER_V2", "COUNTER_V4", "A/count", "only versions 2 and 3"),
        ("COUNTER_V2", "TABLE_V3", "A/count", "TABLE, which can't be compared"),
        ("[0, 1, 3]", "[0, 1, 2, 3]", "A/e", "4 rows, but 5 bins"),
        ("[0, 1, 3]", "[0, 3, 1]", "A/e", "no rising Edges"),
        ('"stat"', "stat", "A/e", "quoted strings"),
        ("Underflow\tUnderflow", "# ", "A/h", "lacks its Underflow"),
    ],
)
def test_a_damaged_object_is_an_error_of_its_own(opened, old, new, name, cause):
    file = opened(SAMPLE.replace(old, new))
    assert len(file.objects) == 6
    with pytest.raises(ha.InputError, match=f"f:{name} .*{cause}"):
        file.read(name)
    assert all(file.read(other).sumw.any() for other in file.objects if other != name)


def test_limits(opened, monkeypatch):
    rows = [[x, 0, 0, x, 0, 0, 1, 1, 1] for x in range(300)]
    with pytest.raises(ha.InputError, match="no grid"):
        opened(yoda_object("SCATTER3D_V2", "/s", rows)).read("s")
    with pytest.raises(ha.InputError, match="can't be unpacked"):
        opened(gzip.compress(SAMPLE.encode())[:-30])
    monkeypatch.setenv("HISTAGREE_MAX_BYTES", str(2 * len(SAMPLE)))
    for data in (
        3 * SAMPLE,
        gzip.compress(3 * SAMPLE.encode()),
        3 * gzip.compress(SAMPLE.encode()),
    ):
        with pytest.raises(ha.InputError, match="past the limit"):
            opened(data)


def test_altered_files_are_read_or_refused(opened):
    rng, outcomes = random.Random(1), set()
    words = re.split(r"([\s,\[\]]+)", SAMPLE)
    odd = ["", "nan", "inf", "-inf", "-1", "0", "1e308", "1e-320", "---", "\n", "[", "\0", '"']
    for _ in range(300):
        altered = words.copy()
        for at in rng.sample(range(len(words)), 4):
            altered[at] = rng.choice([rng.choice(odd), rng.choice(words)])
        file = opened("".join(altered))
        for name in file.objects:
            try:
                read = file.read(name)
            except ha.InputError:
                outcomes.add("refused")
            else:
                outcomes.add(read.sumw.shape == tuple(axis.extent for axis in read.axes))
    assert outcomes == {"refused", True}


def test_a_folder_gives_its_yoda_files_only_without_root_files(tmp_path):
    (tmp_path / "a.yoda").write_text(yoda_histogram("/h", [5, 6]))
    (tmp_path / "b.yoda.gz").write_bytes(gzip.compress(yoda_histogram("/h", [5, 6]).encode()))
    (tmp_path / "c.json").write_text("{}")
    assert list(ha.compare_all(tmp_path, tmp_path)) == ["a.yoda:h", "b.yoda.gz:h"]
    ha.write(tmp_path / "d.root", {"h": ha.Binned([5, 6])})
    assert list(ha.compare_all(tmp_path, tmp_path)) == ["d.root:h"]


def test_both_versions_of_a_public_histogram_agree(public_files):
    old, new = (adapt(public_files / f"yoda/test_histo1d_v{version}.yoda") for version in (2, 3))
    assert old.sumw.tolist() == new.sumw.tolist() == [3, *range(10), 21]
    assert adapt(public_files / "yoda/test_histo2d_v3.yoda").sumw.sum() == 19306


def test_gzip_past_the_limit_is_refused_without_being_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("histagree.io.source._MOST_UNMEASURED", 100)
    path, padding = tmp_path / "f.yoda.gz", gzip.compress(b"#" * (1 << 20) + b"\n")
    path.write_bytes(padding * 30 + gzip.compress(yoda_histogram("/h", [50, 60]).encode()))
    assert ha.compare(path, [50, 60]).statistic == 0
    monkeypatch.setenv("HISTAGREE_MAX_BYTES", "3e7")
    tracemalloc.start()
    with pytest.raises(ha.InputError, match="past the limit"):
        ha.compare(path, [50, 60])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e7


@pytest.mark.parametrize(("indent", "comment"), [("  ", ""), ("\t", ""), ("", " # a [remark]")])
def test_indented_lines_and_comments_after_the_numbers(tmp_path, indent, comment):
    def changed(line):
        return (
            indent
            + line
            + ("" if line.startswith(("Title", "Path", "Edges", "Error")) else comment)
        )

    (tmp_path / "a.yoda").write_text(SAMPLE, encoding="utf-8")
    (tmp_path / "b.yoda").write_text("\n".join(map(changed, SAMPLE.split("\n"))), encoding="utf-8")
    with (
        open_file(f"{tmp_path}/a.yoda", "a") as clean,
        open_file(f"{tmp_path}/b.yoda", "b") as typed,
    ):
        assert typed.objects == clean.objects
        for name in clean.objects:
            ours, theirs = typed.read(name), clean.read(name)
            assert (ours.title, ours.sumw.tolist()) == (theirs.title, theirs.sumw.tolist())
