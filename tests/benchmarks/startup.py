"""Whole commands against bare imports, in seconds of wall time."""

import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import seconds
from tests.support import CASES

DEPENDENCIES = "numpy, scipy.linalg, numba, sympy, flint, cvxpy, control, "
DEPENDENCIES += "pydantic, typer, rich, jinja2, matplotlib.figure"


def _python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return seconds(lambda: subprocess.run(command, check=True, capture_output=True), clock=time.perf_counter)


def help_screen():
    return _python("-m", "synth", "--help"), _python("-c", "import typer")


def main_job():
    with tempfile.TemporaryDirectory() as folder:
        ours = _python("-m", "synth", "design", CASES / "vehicle.toml", "-o", folder)
    return ours, _python("-c", f"import {DEPENDENCIES}")
