import numpy as np
import pytest
import uproot

from histagree.io.root.classes import DIMENSIONS
from histagree.io.root.file import RootFile

UPROOT_READS_EFFICIENCIES = hasattr(uproot.models, "TEfficiency")
CLASSIC = {*DIMENSIONS, "TEfficiency"}


@pytest.fixture(params=["fixtures", pytest.param("public_files", marks=pytest.mark.public_files)])
def root_files(request):
    """Our own files, and then the public ones."""
    paths = sorted(request.getfixturevalue(request.param).glob("*.root"))
    assert len(paths) > 10
    return paths


@pytest.fixture(scope="session")
def histograms_of():
    """Yield the name and `Binned` of each TH1 and TEfficiency, or of those that uproot reads."""

    def histograms(path, for_uproot=False):
        with RootFile(path) as file:
            for name, classname in file.objects.items():
                if for_uproot and classname == "TEfficiency" and not UPROOT_READS_EFFICIENCIES:
                    continue
                if classname in CLASSIC and name != "odd/buffered_without_range":
                    yield name, file.read(name)

    return histograms


@pytest.fixture(scope="session")
def assert_same():
    """Assert that two `Binned` have the same bins and axes, to a relative tolerance."""

    def same(ours, theirs, rtol=0, label=""):
        assert (ours.kind, ours.title) == (theirs.kind, theirs.title), label
        for field in ("sumw", "sumw2", "entries", "weights"):
            a, b = getattr(ours, field), getattr(theirs, field)
            assert (a is None) == (b is None), (label, field)
            if a is not None:
                assert a.shape == b.shape, (label, field)
                assert np.allclose(a, b, rtol, 0, equal_nan=True), (label, field)
        for a, b in zip(ours.axes, theirs.axes, strict=True):
            assert (a.kind, a.labels, a.name, a.title) == (b.kind, b.labels, b.name, b.title), label
            assert np.array_equal(a.edges, b.edges), label

    return same
