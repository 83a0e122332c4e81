"""What programs and stored files rely on. The samples are only ever added to.

The samples of a report and of rules are read beside the tests of their own modules.
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import hist
import numpy as np
import pytest
import uhi.io.json

import histagree as ha
from histagree.cli.flags import command

SAMPLES = Path(__file__).parent / "samples"
PARTLY_PUBLIC = {
    "Binned": ["means", "efficiency"],
    "Systematic": ["shape", "norm", "per_bin", "covariance", "find"],
}
CONSTRUCTED_BY_USERS = {"Binned", "Toys"}


def sample(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def signature(function):
    found = inspect.signature(function)
    bare = [one.replace(annotation=one.empty) for one in found.parameters.values()]
    return str(inspect.Signature(bare))


def described(name, thing):
    if inspect.ismodule(thing):
        for inner in thing.__all__:
            yield from described(f"{name}.{inner}", getattr(thing, inner))
    elif inspect.isclass(thing):
        short = thing.__name__
        yield name + signature(thing) if short in CONSTRUCTED_BY_USERS else name
        own = sorted({*vars(thing), *getattr(thing, "__annotations__", ())})
        for inner in PARTLY_PUBLIC.get(short, own):
            if not inner.startswith("_"):
                yield from described(f"{name}.{inner}", getattr(thing, inner, None))
    else:
        yield name + signature(thing) if inspect.isroutine(thing) and callable(thing) else name


def interface():
    flags = [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
    return [*described("ha", ha), *sorted(flag for flag in flags if flag.startswith("-"))]


def test_the_public_names_signatures_and_flags():
    assert interface() == sample("interface.txt").splitlines()


def test_importing_the_package_or_asking_for_help_loads_nothing_heavy():
    code = "import sys, histagree.cli as c; c.main(['--help']); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).split()[-1] == b"False"


@pytest.mark.parametrize("kept_in", ["UHI", "ROOT"])
def test_an_annotation_of_schema_1_opens_whole(kept_in):
    data = json.loads(sample("annotated-1.json"), object_hook=uhi.io.json.object_hook)
    histogram = hist.Hist(data) if kept_in == "UHI" else f"{SAMPLES / 'annotated-1.root'}:data"
    result = ha.annotation(histogram)
    written = json.loads(data["metadata"]["histagree"])["comparison"]
    assert written.items() <= result.to_dict().items()
    assert (result.dof, result.weighting, list(result.pulls)) == (3, "UW", ["lumi"])
    assert np.isnan(result.residuals[1])
