"""Events with known truth."""

import awkward as ak
import numpy as np


def clustered(rng, events=2000, entries=4.0, width=0.02, dispersion=None):
    """The values in [0, 1) of a Poisson number of events, and how many each has.

    An event has 1 + k entries, where k is Poisson or, with a `dispersion`, negative binomial. They
    lie within `width` of a value of the event's own. With `None` they are independent.
    """
    count = rng.poisson(events)
    spread = rng.gamma(dispersion, 1 / dispersion, count) if dispersion else np.ones(count)
    k = 1 + rng.poisson((entries - 1) * spread)
    if width is None:
        values = rng.beta(2, 3, k.sum())
    else:
        values = np.repeat(rng.beta(2, 3, count), k) + rng.normal(0, width, k.sum())
    return np.clip(values, 0, 1 - 1e-9), k


def falling(rng, events=2000):
    """Four similar entries an event on a steep spectrum, whose last bins are mostly empty."""
    count = rng.poisson(events)
    k = 1 + rng.poisson(3 * rng.gamma(1, 1, count))
    return np.repeat(rng.exponential(0.1, count), k) * rng.lognormal(0, 0.1, k.sum()), k


def bursts(rng, events=2000):
    """Thirty nearly equal entries an event, as weights of parton densities are, with long tails."""
    count = rng.poisson(events)
    size, centre = 0.02 * rng.lognormal(0, 0.8, (count, 1)), rng.normal(0, 2, (count, 1))
    return (0.5 + size * rng.normal(centre, 0.5, (count, 30))).ravel(), np.full(count, 30)


def jets(rng, events):
    """A small ntuple with a key, as a dict."""
    counts = rng.poisson(4, events)
    hardness = np.repeat(rng.lognormal(0, 0.4, events), counts)
    return {
        "run": 1 + np.arange(events) // 1000,
        "event": 2**60 + np.arange(events) % 1000,
        "MET_pt": rng.gamma(2, 25, events),
        "Jet_pt": ak.unflatten(20 + hardness * rng.exponential(40, counts.sum()), counts),
        "Jet_eta": ak.unflatten(rng.normal(0, 1.5, counts.sum()), counts),
    }


def nano(rng, events, copies=1):
    """A dict laid out like CMS's nanoAOD, with about 100 columns for each of `copies`."""
    activity = rng.lognormal(0, 0.35, events)
    columns = {
        "run": np.ones(events, np.uint32),
        "luminosityBlock": (227_000 + np.arange(events) // 150).astype(np.uint32),
        "event": (2**40 + np.arange(events)).astype(np.uint64),
        "genWeight": np.where(rng.random(events) < 0.15, -225.9, 225.9).astype(np.float32),
    }
    for copy in [""] + [str(number) for number in range(2, copies + 1)]:
        columns |= _event_columns(rng, activity, copy)
        columns |= _generator_columns(rng, activity, copy)
        for name, mean in {"Jet": 7, "Muon": 0.6, "FatJet": 0.1, "SV": 2}.items():
            columns |= _objects(rng, activity, name + copy, mean)
    return columns


def _rounded(values):
    """With the ten bits of mantissa that nanoAOD keeps."""
    bits = np.asarray(values, np.float32).view(np.uint32)
    return (bits & np.uint32(0xFFFFE000)).view(np.float32)


def _event_columns(rng, activity, copy):
    events = len(activity)
    columns = {
        f"MET{copy}_pt": _rounded(activity * rng.gamma(2, 30, events)),
        f"MET{copy}_phi": _rounded(rng.uniform(-np.pi, np.pi, events)),
        f"MET{copy}_significance": _rounded(rng.lognormal(1, 2.5, events)),
        f"PV{copy}_npvs": rng.poisson(18 * rng.gamma(8, 1 / 8, events)).astype(np.uint8),
        f"PV{copy}_x": rng.normal(0.105, 0.001, events),
        f"LHE{copy}_Njets": rng.poisson(0.8, events).astype(np.int8),
        f"LHE{copy}_mass": np.full(events, 172.5, np.float32),
        f"HTXS{copy}_y": np.full(events, np.nan, np.float32),
        f"Flag{copy}_good": np.ones(events, bool),
    }
    for number, rate in enumerate(np.geomspace(1e-4, 0.9, 30)):
        columns[f"HLT{copy}_path{number}"] = rng.random(events) < rate * activity**2
    return columns


def _generator_columns(rng, activity, copy):
    events = len(activity)
    counts = 12 + rng.poisson(40 * activity)
    total = counts.sum()
    place = np.arange(total) - np.repeat(counts.cumsum() - counts, counts)
    # A few partons are each copied many times, as a shower passes them on.
    parton = np.repeat(np.arange(events), counts) * 6 + rng.integers(0, 6, total)

    def of_parton(values, spread):
        return values[parton] + rng.normal(0, spread, total)

    codes = np.array([6, -6, 24, -24, 5, -5, 21, 22, 11, -13, 211, 2212, -4122])
    code = np.where(place < 6, place, rng.integers(0, len(codes), 6 * events)[parton])
    beam_line = 23_000 * rng.choice([-1, 1], total)
    particles = {
        "pt": _rounded(np.exp(of_parton(rng.normal(3.5, 1.2, 6 * events), 0.05)) * (place > 1)),
        "eta": _rounded(
            np.where(place < 2, beam_line, of_parton(rng.normal(0, 2, 6 * events), 0.02))
        ),
        "phi": _rounded(of_parton(rng.uniform(-np.pi, np.pi, 6 * events), 0.02)),
        "mass": _rounded((code < 2) * of_parton(172.5 + rng.standard_cauchy(6 * events), 0)),
        "pdgId": codes[code].astype(np.int32),
        "status": np.array([1, 2, 22, 44, 62, 71], np.int32)[parton % 6],
        "statusFlags": (1 << rng.integers(0, 15, 6 * events))[parton].astype(np.uint16),
        "genPartIdxMother": (place * rng.random(total) - 1).astype(np.int16),
    }
    columns = {f"GenPart{copy}_{name}": ak.unflatten(x, counts) for name, x in particles.items()}
    for name, size, spread in (("LHEPdfWeight", 102, 0.015), ("LHEScaleWeight", 9, 0.1)):
        width = spread * rng.lognormal(0, 0.7, (events, 1))
        weights = 1 + width * rng.normal(rng.normal(0, 1, (events, 1)), 0.5, (events, size))
        columns[name + copy] = ak.unflatten(_rounded(weights).ravel(), np.full(events, size))
    return columns


def _objects(rng, activity, name, mean):
    counts = rng.poisson(mean * activity)
    total, own = counts.sum(), np.repeat(activity, counts)
    fields = {
        "pt": _rounded(15 + own**2 * rng.exponential(35, total)),
        "eta": _rounded(np.repeat(rng.normal(0, 1, len(counts)), counts) + rng.normal(0, 1, total)),
        "phi": _rounded(rng.uniform(-np.pi, np.pi, total)),
        "dxy": _rounded(0.002 * rng.standard_cauchy(total)),
        "btag": _rounded(np.where(rng.random(total) < 0.3, -1, rng.beta(0.3, 0.8, total))),
        "iso": _rounded(np.where(rng.random(total) < 0.6, 0, own * rng.exponential(0.3, total))),
        "tau21": _rounded(np.where(rng.random(total) < 0.8, -999, rng.random(total))),
        "charge": rng.choice([-1, 1], total).astype(np.int32),
        "genIdx": rng.integers(-1, 1 + np.repeat(counts, counts)).astype(np.int16),
        "nConstituents": rng.poisson(15 * own).astype(np.uint8),
        "tightId": rng.random(total) < 0.97,
        "cleanmask": np.ones(total, np.uint8),
    }
    return {f"{name}_{field}": ak.unflatten(values, counts) for field, values in fields.items()}
