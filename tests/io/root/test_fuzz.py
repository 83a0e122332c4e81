import ast
import os
import subprocess
import sys
from pathlib import Path


def test_every_outcome_is_a_result_or_an_input_error():
    run = subprocess.run(
        [sys.executable, Path(__file__).with_name("fuzz.py"), "1", "600"],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # Each thread reserves memory.
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert run.returncode == 0, run.stderr
    outcomes = ast.literal_eval(run.stdout)
    assert min(outcomes["read"], outcomes["refused"], outcomes["files refused"]) > 20
