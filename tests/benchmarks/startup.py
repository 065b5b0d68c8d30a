"""Whole commands against bare imports, in seconds of wall time."""

import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import in_turns
from tests.support import CASES

DEPENDENCIES = "numpy, scipy.linalg, numba, sympy, flint, cvxpy, control, "
DEPENDENCIES += "pydantic, typer, rich, jinja2, matplotlib.figure"


def _python(*arguments):
    command = [sys.executable, *map(str, arguments)]
    return lambda: subprocess.run(command, check=True, capture_output=True)


def _wall_seconds(ours, peer):
    return in_turns(ours, peer, rounds=3, clock=time.perf_counter)


def help_screen():
    return _wall_seconds(_python("-m", "synth", "--help"), _python("-c", "import typer"))


def main_job():
    with tempfile.TemporaryDirectory() as folder:
        ours = _python("-m", "synth", "design", CASES / "vehicle.toml", "-o", folder)
        return _wall_seconds(ours, _python("-c", f"import {DEPENDENCIES}"))
