"""What results, files and pictures hold, as plain data. Only the public interface is used."""

import contextlib
import io
import json
import re
import tempfile
from pathlib import Path

import numpy as np

from histagree.cli import main


def comparison(result):
    text = repr(result)
    largest = np.sort(np.nan_to_num(result.contributions), axis=None)[-6:]
    if np.isclose(largest[1:], largest[:-1]).any():
        # Which of some equal bins are listed, and in what order, differs between machines.
        text = re.sub(r"(?s)Bins that add most.*?(\n\n|$)", "", text)
    return {"json": result.to_dict(), "text": text}


def numbers(result):
    """A comparison without its bins' residuals, which do not depend on the test."""
    stored = result.to_dict()
    return {key: stored[key] for key in stored if key not in ("residuals", "axes", "sides")}


def report(result):
    return {"rows": result.rows(), "text": repr(result), "exit_code": result.exit_code}


def whole_report(result):
    junit = written(result.to_junit, "report.xml")
    return report(result) | {
        "json": json.loads(written(result.to_json, "report.json")),
        "junit": re.sub(r' (time|timestamp|hostname)="[^"]*"', "", junit),
        "latex": result.to_latex(),
        "notebook": result._repr_html_(),
    }


def fit(result):
    return {"json": result.to_dict(), "text": repr(result), "notebook": result._repr_html_()}


def written(write, name):
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, name))
        return Path(folder, name).read_text("utf-8")


def command(*arguments):
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        exit_code = main(list(arguments))
    ours = re.sub(r"Try '.*' for help.\n", "", errors.getvalue())  # That line is click's.
    return {"exit_code": exit_code, "output": output.getvalue(), "errors": ours}


def picture(result, *arguments, **options):
    """What `result.plot` draws, in the coordinates of the data."""
    import matplotlib.pyplot as plt

    try:
        result.plot(*arguments, **options)
        return [_axes(axes) for axes in plt.gcf().axes]
    finally:
        plt.close("all")


def _axes(axes):
    legend = axes.get_legend()
    return {
        "titles": [axes.get_title(), axes.get_xlabel(), axes.get_ylabel()],
        "scales": [axes.get_xscale(), axes.get_yscale()],
        "xlim": axes.get_xlim(),
        "ylim": axes.get_ylim(),
        "legend": [text.get_text() for text in legend.get_texts()] if legend else [],
        "texts": [text.get_text() for text in axes.texts],
        "lines": [line.get_xydata().T for line in axes.lines],
        "patches": [_patch(patch) for patch in axes.patches],
        "collections": [_collection(collection) for collection in axes.collections],
    }


def _patch(patch):
    if hasattr(patch, "get_data"):
        return list(patch.get_data())
    # A span is a polygon in older matplotlib and a rectangle in newer: both have these corners.
    corners = patch.get_patch_transform().transform(patch.get_path().vertices)
    return [corners.min(axis=0), corners.max(axis=0)]


def _collection(collection):
    if collection.get_array() is not None:
        return np.ma.filled(collection.get_array().astype(float), np.nan).ravel()
    return [path.vertices.ravel() for path in collection.get_paths()]
