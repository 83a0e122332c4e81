"""Small collections whose truth is known."""

import numpy as np
import pytest
import uproot


@pytest.fixture
def counts():
    """Draws a histogram as `numpy.histogram` gives it: 10 bins of a normal distribution."""
    rng = np.random.default_rng(1)

    def draw(mean=0.0, events=2000, bins=10):
        values, edges = np.histogram(rng.normal(mean, size=events), bins, (-3, 3))
        return values.astype(float), edges

    return draw


@pytest.fixture
def save(tmp_path):
    """Writes a ROOT file with uproot, and gives its path."""

    def write(name, objects):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        with uproot.recreate(path) as file:
            for key, value in objects.items():
                file[key] = value
        return str(path)

    return write


@pytest.fixture
def releases(fixtures):
    return str(fixtures / "release_new.root"), str(fixtures / "release_reference.root")
