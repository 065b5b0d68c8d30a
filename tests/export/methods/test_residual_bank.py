from functools import cache

import numpy as np
import pytest

import synth
from synth.export import Options, export
from synth.files import write_files
from tests.export.support import assert_check_passes, make


@cache
def voter():
    """Three sensors on one state: residuals without states, and a plant without inputs."""
    tables = {"fault": {"D": np.eye(3)}, "noise": {"R": 1e-4}, "disturbance": {"B": 0.1}}
    plant = {"A": 0.5, "C": [[1], [1], [1]]}
    return synth.design(synth.build_case(plant, detector={"method": "residual-bank"}, **tables))


@pytest.mark.parametrize("number", ["float32", "fixed"])
def test_c_follows_a_static_bank(number, tmp_path):
    assert_check_passes(export(voter(), Options(number)), tmp_path, "check")


def test_the_vectors_catch_c_that_names_another_fault(tmp_path):
    write_files(tmp_path, export(voter()).files)
    source = tmp_path / "remote" / "isolation.c"
    source.write_text(source.read_text().replace("suspect = fault;", "suspect = fault + 1;"))
    done = make(tmp_path / "remote", "check", "OPTIMISE=")
    assert done.returncode and "isolated fault" in done.stdout + done.stderr
