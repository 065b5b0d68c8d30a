"""The attack-robust C against Python, in the shapes and settings that the battery does not have."""

import pytest

from synth.export import Options, export
from tests.export.support import assert_check_passes
from tests.methods.attack_robust.plants import battery, designed, random_tables

ATTACKED = {"channel": {"attack_probability": 0.1}, "trigger": {"kind": "send-on-delta", "delta": 1}}


def with_offset(tables):
    return tables | {"plant": tables["plant"] | {"y0": 3}}


DESIGNS = {
    "three gated faults": lambda: designed(random_tables(0, outputs=5, direct=1, faults=3) | ATTACKED),
    "compensated": lambda: designed(with_offset(random_tables(1)) | ATTACKED, defence="compensated"),
    "no state left": lambda: designed(random_tables(2, states=1, outputs=2, disturbances=1)),
    "no estimator": lambda: battery(estimator="none"),
    "unstable, no inputs": lambda: designed(
        {"plant": {"A": 1.01, "C": 1}, "noise": {"Q": 1, "R": 1}, "fault": {"B": 1}}
    ),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_float32_agrees_with_python(name, tmp_path):
    assert_check_passes(export(DESIGNS[name](), Options("float32")), tmp_path, "check")


@pytest.mark.parametrize("name", ["three gated faults", "no state left"])
def test_a_fixed_point_node_agrees_with_python(name, tmp_path):
    assert_check_passes(export(DESIGNS[name](), Options("fixed")), tmp_path, "check")
