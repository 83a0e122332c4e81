"""The output of a processor, of any size."""

import hist
import numpy as np

REGIONS = ["signal", "top", "wjets", "validation"]
PROCESSES = [f"process_{i}" for i in range(10)]
ROLES = {"data": "data", "process": "dataset", "variation": "variation", "by": "region"}


def output(plots, systematics, bins=50):
    """Falling spectra in four regions. Each systematic has an up and a down variation."""
    rng = np.random.default_rng(1)
    varied = [f"syst{i}{way}" for i in range(systematics) for way in ("Up", "Down")]
    labels = {"dataset": ["data", *PROCESSES], "region": REGIONS, "variation": ["nominal", *varied]}
    axes = [hist.axis.StrCategory(own, name=name) for name, own in labels.items()]
    x, made = np.linspace(0, 1, bins), {}
    for index in range(plots // len(REGIONS)):
        axis = hist.axis.Regular(bins, 0, 500, name=f"x{index}", label=f"Variable {index} [GeV]")
        made[axis.name] = histogram = hist.Hist(*axes, axis, storage="weight")
        shape = len(PROCESSES), len(REGIONS), 1, 1
        truth = rng.uniform(50, 400, shape) * np.exp(-rng.uniform(2, 5, shape) * x)
        nominal = 0.2 * rng.poisson(truth / 0.2)
        tilts = np.repeat(rng.normal(0, 0.01, (*shape[:2], systematics, 1)), 2, axis=2)
        signs = np.resize([1, -1], len(varied))[:, None]
        values = np.concatenate([nominal, nominal * (1 + signs * tilts * (x + 0.3))], axis=2)
        view, data = histogram.view(), rng.poisson(truth.sum(axis=0))[:, 0]
        view["value"][1:], view["variance"][1:] = values, 0.2 * values
        view["value"][0, :, 0] = view["variance"][0, :, 0] = data
    return made
