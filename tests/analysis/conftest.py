import hist
import numpy as np
import pytest

SIZES = {"ttbar": 3000, "top_s": 600, "wjets": 2000, "zprime": 300}


@pytest.fixture(scope="session")
def events():
    """Mass, region and weight of each dataset. The data follow the backgrounds."""
    rng = np.random.default_rng(5)

    def sample(size, weights):
        return rng.exponential(60, size), rng.choice(["sr", "cr"], size), weights

    made = {name: sample(n, rng.uniform(0.3, 0.7, n)) for name, n in SIZES.items()}
    return made | {name: sample(1400, np.ones(1400)) for name in ("data_A", "data_B")}


@pytest.fixture(scope="session")
def output(events):
    """Two variables, as a processor fills them. Only ttbar has a variation of its own."""
    shared = [
        hist.axis.StrCategory([], name=name, growth=True)
        for name in ("dataset", "region", "variation")
    ]
    made = {}
    for name, form in (("mass", lambda x: x), ("root", np.sqrt)):
        axis = hist.axis.Regular(8, 0, form(240), name=name)
        made[name] = histogram = hist.Hist(*shared, axis, storage="weight")
        for dataset, (x, region, weight) in events.items():
            histogram.fill(dataset, region, "nominal", form(x), weight=weight)
            if not dataset.startswith("data"):
                histogram.fill(dataset, region, "jesUp", form(1.03 * x), weight=weight)
                histogram.fill(dataset, region, "jesDown", form(0.97 * x), weight=weight)
            if dataset == "ttbar":
                histogram.fill(dataset, region, "btagUp", form(x), weight=1.1 * weight)
                histogram.fill(dataset, region, "btagDown", form(x), weight=0.94 * weight)
    return made
