"""The settings that the command makes for its own process."""

import subprocess
import sys


def test_deferred_parts_of_numpy_are_the_real_ones_once_used():
    program = """
import sys
from histagree.cli.processes import defer_unused_parts_of_numpy
defer_unused_parts_of_numpy()
import numpy
from numpy import ma, testing
assert "numpy.testing" not in sys.modules
from numpy.ma.core import MaskedArray
assert ma.MaskedArray is numpy.ma.MaskedArray is MaskedArray
testing.assert_equal(numpy.char.upper(["a"]), ["A"])
assert numpy.testing is sys.modules["numpy.testing"]
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr
