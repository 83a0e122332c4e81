"""False alarms of whole fits, with the toys that they follow, where bins are thin."""

import numpy as np
from scipy import special

from benchmarks.fit import hard_models
from benchmarks.fit.false_alarms import likelihood_of, pvalues, with_random_nuisances
from benchmarks.fit.models import modifier, random_card, workspace
from histagree.fit.diagnostics import of_calibration
from histagree.fit.goodness import goodness_of_fit
from histagree.fit.workspace import read_workspace

WORTH_TOYS = 0.15
"""Toys are slow, and are not drawn where the formulas give a p-value above this."""


def _redrawn(model, count, rng):
    likelihood = likelihood_of(model)
    truth = likelihood.at(likelihood.shared.start)
    return [likelihood.redrawn(truth, rng) for _ in range(count)]


def linked_bins(_, rng):
    return _redrawn(hard_models.linked_workspace(7), 400, rng)


def thin_card(folder, rng):
    return list(with_random_nuisances(likelihood_of(random_card(folder, 7, 50, 1, 0)), 200, rng))


def few_events(_, rng):
    events = 3 * special.softmax(-np.linspace(0, 2, 100))
    samples = {"all": (events, [modifier("norm", "normfactor")])}
    return _redrawn(read_workspace(workspace({"sr": samples}, {"sr": events}, poi="")), 1000, rng)


MODELS = {
    "Linked bins": linked_bins,
    "Thin card, `autoMCStats 0`": thin_card,
    "3 events in 100 bins, with a free normalisation": few_events,
}


def row(name, folder):
    likelihoods = MODELS[name](folder, np.random.default_rng(2026))
    of_formulas = pvalues(likelihoods)[0][:, 0]
    fits = [
        goodness_of_fit(likelihoods[place], "calibrated", lambda _: None)
        for place in np.flatnonzero(of_formulas < WORTH_TOYS)
    ]
    alarms = np.array([fit.pvalue[0] <= 0.05 for fit in fits])
    valid = np.array([all(n.severity != "invalid" for n in of_calibration(fit)) for fit in fits])
    count = len(likelihoods)
    return {
        "Model": name,
        "Data sets": count,
        "Formulas alone": f"{(of_formulas <= 0.05).mean():.1%}",
        "The fit": f"{alarms.sum() / count:.1%}",
        "The fit, and valid": f"{(alarms & valid).sum() / count:.1%}",
        f"Valid, of those under {WORTH_TOYS}": f"{valid.mean():.0%}",
    }


def rows(_, folder):
    return [row(name, folder) for name in MODELS]
