"""A workspace's channels, samples, observations and measurement."""

from __future__ import annotations

import json
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np

from histagree.errors import InputError
from histagree.messages import some, suggestion
from histagree.models.model import FitRegion, Model, Process
from histagree.models.text import read_text
from histagree.models.workspace.modifiers import Modifiers
from histagree.models.workspace.nodes import Node
from histagree.records.axis import Axis
from histagree.records.diagnostic import Diagnostic
from histagree.stats.fit.terms import Template


def read_workspace(source: Any) -> Model:
    """Read a workspace from its path, or from the dict that `json.load` or pyhf gives."""
    root = _load(source)
    if not isinstance(root.value, Mapping) or "channels" not in root.value:
        root.refuse("has no channels, so it is no workspace. If it is a patch, apply it first.")
    model = Model(root.source, () if isinstance(source, Mapping) else (root.source,))
    config = _measurement(root, model)
    settings = config.named("parameters") if "parameters" in config.fields() else {}
    modifiers = Modifiers(model, settings)
    observations = root.named("observations")
    for name, channel in root.named("channels").items():
        if name not in observations:
            channel.refuse("has no observation. Add one with its name.")
        data = observations[name]["data"].numbers(least=0)
        region = model.regions[name] = FitRegion(data, (Axis(np.arange(len(data) + 1.0), "index"),))
        for label, sample in channel.named("samples").items():
            nominal = sample["data"].numbers(len(data))
            region.processes[label] = Process(Template(nominal), np.zeros(len(data)))
            listed = sample["modifiers"].items()
            times = Counter((one["name"].text(), one["type"].text()) for one in listed)
            if repeated := [key for key, count in times.items() if count > 1]:
                sample.refuse(f"has the {repeated[0][1]} {repeated[0][0]!r} twice. Drop one.")
            for modifier in listed:
                modifiers.add(modifier, region, label)
        if not region.processes:
            channel.refuse("has no samples. Give it one, or drop it.")
    if not model.regions:
        root.refuse("has no channels.")
    modifiers.finish()
    _mark_signal(model, config, modifiers)
    model.notes += _unused(settings, modifiers.kinds, "The measurement's settings", "modifier")
    model.notes += _unused(observations, model.regions, "The observations", "channel")
    return model


def _unused(given: Iterable[str], known: Collection[str], what: str, kind: str) -> list[Diagnostic]:
    """pyhf passes over these too, and published workspaces have them. But one may be misspelt."""
    if not (names := [name for name in given if name not in known]):
        return []
    text = f"{what} for {some(names)} have no effect, as no {kind} is so named."
    return [Diagnostic("no-effect", text + suggestion(names[0][:80], known, 0.8))]


def _load(source: Any) -> Node:
    if isinstance(source, Mapping):
        return Node(source, "the workspace")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give the path of a workspace, or its dict, not a {type(source).__name__}."
        )
    text = read_text(source, "a workspace in JSON")
    try:
        return Node(json.loads(text), os.fspath(source))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{os.fspath(source)} is not valid JSON: {error}.") from None


def _measurement(root: Node, model: Model) -> Node:
    """The settings of the first measurement, which is the one that pyhf takes."""
    measurements = root["measurements"].items()
    if not measurements:
        root.refuse("has no measurement. Add one, with its poi and its parameters.")
    if len(measurements) > 1:
        text = (
            f"Of {len(measurements)} measurements the first is used, "
            f"{measurements[0]['name'].text()!r}. For another, put it first."
        )
        model.notes.append(Diagnostic("first-measurement", text))
    return measurements[0]["config"]


def _mark_signal(model: Model, config: Node, modifiers: Modifiers) -> None:
    name = config["poi"].text() if config.fields().get("poi") else ""
    kind = modifiers.kinds.get(name)
    if kind != "normfactor":
        if name:
            what = "is no normfactor, so it marks no signal. It is fitted like the others"
            what = what if kind else "acts on no sample, so there is no signal"
            text = f"The parameter of interest, {name}, {what}."
            model.notes.append(Diagnostic("no-signal", text))
        return
    model.strength = name
    for region in model.regions.values():
        for label, process in region.processes.items():
            if any(factor.parameter == name for factor in process.template.factors):
                region.processes[label] = process._replace(is_signal=True)
