"""What tests need from the machine, and how they skip without it."""

import importlib.util
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

# A test that uses one of these fixtures gets its marker, so that -m can select it.
MARKERS = {
    "ROOT": "root",
    "chromium": "browser",
    "firefox": "browser",
    "public_files": "public_files",
    "h5py": "hdf5",
    "pyarrow": "parquet",
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for fixture in MARKERS.keys() & set(getattr(item, "fixturenames", ())):
            item.add_marker(MARKERS[fixture])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("HISTAGREE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"HISTAGREE_NO_SKIPS is set, but this test skipped: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def fixtures():
    """The folder of our own ROOT files."""
    return Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="session")
def public_files():
    """The folder of public ROOT files."""
    folder = os.environ.get("HISTAGREE_PUBLIC_FILES")
    if not folder:
        pytest.skip("set HISTAGREE_PUBLIC_FILES to the folder of public ROOT files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def ROOT():
    """A live PyROOT."""
    if importlib.util.find_spec("ROOT") is None:
        pytest.skip("ROOT is not installed")
    import ROOT

    ROOT.gROOT.SetBatch(True)
    ROOT.TH1.AddDirectory(False)
    return ROOT


@pytest.fixture(scope="session")
def chromium():
    """The path of a Chromium to run headless."""
    found = shutil.which(os.environ.get("HISTAGREE_CHROMIUM", "chromium"))
    if not found:
        pytest.skip("no chromium on PATH, and HISTAGREE_CHROMIUM names none")
    return found


@pytest.fixture(scope="session")
def firefox():
    """The path of a Firefox to run headless."""
    found = shutil.which("firefox-esr") or shutil.which("firefox")
    if not found:
        pytest.skip("neither firefox-esr nor firefox is on PATH")
    return found


@pytest.fixture(scope="session")
def h5py():
    """The library of HDF5 files."""
    return pytest.importorskip("h5py")


@pytest.fixture(scope="session")
def pyarrow():
    """The library of Parquet files."""
    return pytest.importorskip("pyarrow")
