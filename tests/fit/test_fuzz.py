import ast
import os
import subprocess
import sys
from pathlib import Path


def test_every_altered_card_or_workspace_gives_a_fit_or_an_input_error():
    script = [sys.executable, Path(__file__).with_name("fuzz.py"), "1", "360"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    outcomes = ast.literal_eval(subprocess.check_output(script, env=one_thread, encoding="utf-8"))
    ends = [f"{kind} {end}" for kind in ("cards", "workspaces") for end in ("fitted", "refused")]
    assert min(outcomes[end] for end in ends) > 3
