"""Workspaces, against a live cabinetry."""

import copy
import json
import warnings

import numpy as np
import pytest
from scipy import special

import histagree as ha
from benchmarks.fit.models import every_modifier, modifier, random_workspace, workspace


def check_against_cabinetry(spec, strength=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import cabinetry

        model, data = cabinetry.model_utils.model_and_data(copy.deepcopy(spec))
        fixed, start = model.config.suggested_fixed(), model.config.suggested_init()
        if strength is not None:
            fixed[model.config.poi_index], start[model.config.poi_index] = True, strength
        options = {"tolerance": 1e-3, "strategy": 2, "fix_pars": fixed, "init_pars": start}
        theirs = cabinetry.fit.fit(model, data, goodness_of_fit=True, **options)
    fit = ha.Analysis.from_workspace(spec).fit(signal_strength=strength, method="asymptotic")
    if strength is None:  # cabinetry doesn't count fix_pars in its degrees of freedom.
        assert fit.pvalue == pytest.approx(theirs.goodness_of_fit, rel=0.01)
    ours = {name: (pull, fit.pull_errors[name]) for name, pull in fit.pulls.items()}
    for name, setting in (
        (one["name"], one) for one in spec["measurements"][0]["config"]["parameters"]
    ):
        if name in ours:
            (mean,), (width,) = setting.get("auxdata", [0]), setting.get("sigmas", [1])
            ours[name] = mean + width * ours[name][0], width * ours[name][1]
    ours |= {**fit.parameters, **fit.bin_parameters}
    moved = [i for i, is_fixed in enumerate(fixed) if not is_fixed]
    assert sorted(ours) == sorted(theirs.labels[i] for i in moved)
    if any(one.code == "on-bound" for one in fit.diagnostics):
        return  # Minuit's errors have no meaning there.
    for i in moved:
        value, error = ours[theirs.labels[i]]
        assert value == pytest.approx(theirs.bestfit[i], abs=0.01 * error)
        assert error == pytest.approx(theirs.uncertainty[i], rel=0.03)
    steps = 1e-5 * np.eye(len(fixed))
    mean, *near = (model.expected_actualdata(x) for x in (theirs.bestfit, *theirs.bestfit + steps))
    slopes = (near - mean).T / 1e-5 * theirs.uncertainty
    band = np.einsum("bi,ij,bj->b", slopes, theirs.corr_mat, slopes) ** 0.5
    for name, bins in model.config.channel_slices.items():
        problem = fit.regions[name].contents["both"]
        stack = np.sum([part.sumw for part in problem.components], axis=0)
        np.testing.assert_allclose(stack, mean[bins], rtol=2e-3)
        np.testing.assert_allclose(problem.systematic_variance**0.5, band[bins], rtol=0.03)


@pytest.mark.parametrize("strength", [None, 0, 1.5])
def test_every_modifier_and_setting(strength):
    check_against_cabinetry(every_modifier(), strength)


def test_a_random_workspace():
    check_against_cabinetry(random_workspace(1))


@pytest.mark.parametrize("name", ["bkg_only", "2-bin_1-channel", "cabinetry_example"])
def test_public_workspaces(public_files, name):
    check_against_cabinetry(json.loads((public_files / "pyhf" / f"{name}.json").read_bytes()))


def test_only_a_normfactor_marks_a_signal():
    spec = every_modifier()
    assert list(ha.Analysis.from_workspace(spec).distributions["sr"].signals) == ["signal"]
    spec["measurements"][0]["config"]["poi"] = "jes"
    analysis = ha.Analysis.from_workspace(spec)
    fit = analysis.fit()
    assert ("jes" in fit.pulls, "mu" in fit.parameters, fit.signal) == (True, True, "none")
    assert [one.code for one in fit.diagnostics] == ["no-signal"]
    with pytest.raises(ha.InputError, match="no signal"):
        analysis.fit(signal_strength=1)


def test_a_file_reads_as_its_dict_does_and_the_dict_is_untouched(tmp_path):
    spec, path = every_modifier(), tmp_path / "workspace.json"
    path.write_text(json.dumps(spec), encoding="utf-16")
    assert (
        ha.Analysis.from_workspace(path).fit().pulls == ha.Analysis.from_workspace(spec).fit().pulls
    )
    assert spec == every_modifier()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"histosys"', '"histosyst"', r"channels\['sr'\].samples\['top'\].* mean 'histosys'"),
        ("[52, 41, 17]", "[52, 41]", "lo_data has 2 numbers, but needs 3"),
        ("[52, 41, 17]", '[52, 41, "17"]', "finite numbers"),
        ("[52, 41, 17]", "[52, 41, NaN]", "finite numbers"),
        ('"lo": 0.85', '"lo": 0', "positive lo and hi"),
        ('"z_stat"', '"w_stat"', "can't be shared"),
        ('"name": "mu"', '"name": "stat"', "elsewhere it is a normfactor"),
        ('"sigmas": [0.03], ', "", "needs its auxdata and sigmas"),
        ('"inits": [1.2]', '"inits": [4]', "outside its bounds"),
        ('"inits": [1.2]', '"init": [1]', "unknown setting 'init'"),
        ('"inits": [1.2]', '"sigmas": [1]', "doesn't have"),
        ('"wr", "data"', '"vr", "data"', "has no observation"),
        ("215.0", "-215.0", "nothing below 0"),
        ('"channels"', '"patches"', "no workspace"),
        ('"version"', "version", "not valid JSON.*line 1"),
    ],
)
def test_a_faulty_workspace_is_refused_with_the_place(tmp_path, old, new, words):
    path = tmp_path / "workspace.json"
    path.write_text(json.dumps(every_modifier()).replace(old, new), encoding="utf-8")
    with pytest.raises(ha.InputError, match=words):
        ha.Analysis.from_workspace(path)


def pyhf_statistic(spec):
    """q by pyhf's own likelihood: the best fit against data and measurements that it matches."""
    with warnings.catch_warnings(action="ignore"):
        import pyhf

        model = pyhf.Workspace(spec).model(poi_name=None)
        data = np.array(pyhf.Workspace(spec).data(model))
        _, lowest = pyhf.infer.mle.fit(data, model, return_fitted_val=True, tolerance=1e-12)
    counts = data[: model.config.nmaindata]
    saturated = (special.xlogy(counts, counts) - counts - special.gammaln(counts + 1)).sum()
    start = np.array(model.config.suggested_init())
    return lowest + 2 * (saturated + model.constraint_logpdf(data[len(counts) :], start))


@pytest.mark.parametrize("kind", ["staterror", "shapesys"])
@pytest.mark.parametrize(
    ("contents", "errors", "settings", "words"),
    [
        ([50, 35], [5, 0], [{"name": "e", "fixed": False}], r"frees e\[1\]"),
        ([-20, 35], [14, 3], [], "errors of e are dropped in bin 0"),
        ([1, 35], [1, 3], [], r"bound: e\[0\] = 10"),
    ],
)
def test_pyhfs_rules_for_errors_are_followed_and_named(kind, contents, errors, settings, words):
    samples = {"a": (contents, [modifier("e", kind, errors)]), "b": ([30, 9], [])}
    spec = workspace({"sr": samples}, {"sr": [600 if contents[0] == 1 else 40, 30]}, "", settings)
    with pytest.warns(ha.HistagreeWarning, match=words):
        fit = ha.Analysis.from_workspace(spec).fit()
    assert fit.statistic == pytest.approx(pyhf_statistic(spec), abs=1e-3)


def test_a_misspelt_parameter_of_interest_is_warned_of():
    spec = every_modifier()
    spec["measurements"][0]["config"]["poi"] = "muu"
    with pytest.warns(ha.HistagreeWarning, match="muu, acts on no sample.*Did you mean 'mu'"):
        assert "mu" in ha.Analysis.from_workspace(spec).fit().parameters
