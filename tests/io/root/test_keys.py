"""Files that were never closed."""

import random
from collections import Counter

import pytest

from histagree.errors import InputError
from histagree.io.root.classes import kind_of
from histagree.io.root.file import RootFile

WRITTEN = {"cycled", "counts", "dir/profile", "dir/deep/efficiency"}


@pytest.mark.parametrize(
    ("name", "more"),
    [
        ("unclosed", {"deleted"}),
        ("unclosed_after_deleting", set()),
        ("unclosed_after_saving", {"dir/late"}),
    ],
)
def test_recovery(fixtures, name, more):
    with RootFile(fixtures / f"{name}.root") as file:
        assert file.recovered
        assert set(file.objects) == WRITTEN | more
        assert file.directories == {"dir", "dir/deep"}
        assert (file.read("cycled").sumw[1], file.read("cycled;1").sumw[1]) == (2, 1)
        assert [note.code for note in file.read("dir/deep/efficiency").notes] == ["recovered"]


@pytest.mark.parametrize("tail", [lambda d: d[:-20], lambda d: d + bytes(50), lambda d: d + b"x"])
def test_what_is_not_recovered_is_an_error(fixtures, tmp_path, tail):
    (tmp_path / "a.root").write_bytes(tail((fixtures / "unclosed.root").read_bytes()))
    with RootFile(tmp_path / "a.root") as file:
        assert file.read("counts").sumw.sum() == 300
        name, classname = list(file.objects.items())[-1]
        assert kind_of(classname) == "histogram"
        with pytest.raises(InputError, match=r"recovered|damaged"):
            file.read(name)


@pytest.mark.parametrize("release", ["old", "new"])
def test_a_real_unclosed_file(public_files, release):
    with RootFile(public_files / f"acts_ckf_ttbar_{release}.root") as file:
        assert file.recovered
        classes = Counter(
            c if kind_of(c) == "histogram" else "other" for c in file.objects.values()
        )
        assert classes == {"TEfficiency": 24, "TProfile": 19, "TH2F": 6, "other": 6}


def test_updates_never_bring_back_what_was_deleted(ROOT, tmp_path):
    rng, path = random.Random(1), str(tmp_path / "updated.root")
    for update in range(400):
        if update % 4 == 0:
            expected = set()
        file = ROOT.TFile(path, "UPDATE" if update % 4 else "RECREATE")
        for name in rng.choices("abc", k=rng.randint(0, 5)):
            if name in expected and rng.random() < 0.4:
                file.Delete(f"{name};*")
                expected.remove(name)
            else:
                histogram = ROOT.TH1D(name, "", rng.choice([5, 500]), 0, 1)
                expected.add(name)
                file.WriteTObject(histogram, name, rng.choice(["", "Overwrite", "WriteDelete"]))
        file.Close()
        with RootFile(path) as ours:
            assert not ours.recovered
            assert set(ours.objects) == expected


def test_positions_past_two_gigabytes(ROOT, tmp_path):
    path = tmp_path / "wide.root"
    file = ROOT.TFile(str(path), "RECREATE")
    file.GetListOfFree().First().SetFirst(2_100_000_000)  # Leaves a hole, which takes no space.
    file.GetListOfFree().First().SetLast(4_000_000_000)
    file.SetEND(2_100_000_000)
    histogram = ROOT.TH1D("h", "", 2, 0, 2)
    histogram.Fill(1.5)
    file.mkdir("dir").WriteTObject(histogram)
    file.Close()
    with RootFile(path) as ours:
        assert ours.read("dir/h").sumw.tolist() == [0, 0, 1, 0]
    assert path.stat().st_size > 2_100_000_000
    path.unlink()
