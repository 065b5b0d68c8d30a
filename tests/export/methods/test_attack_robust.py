"""The attack-robust C against Python, in the shapes and settings that the battery does not have."""

import numpy as np
import pytest

from synth.export import Options, export
from tests.export.support import assert_check_passes
from tests.export.test_link import Link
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


def test_the_c_forgets_a_wild_reading_and_gives_up_a_brief_alarm_whose_end_is_lost(tmp_path):
    plant = {"plant": {"A": 1, "B": 1, "C": 1}, "noise": {"R": 1}, "fault": {"B": 1}}
    design = designed(plant | {"trigger": {"kind": "send-on-delta", "delta": 5}})
    y, lost = np.zeros((200, 1)), np.zeros(200)
    y[50], y[100], lost[101] = 1e38, 4.5, 1
    link, u = Link(design, export(design), tmp_path), np.zeros((200, 1))
    said = link.piped(y, u, lost)
    assert np.flatnonzero(np.logical_and(said.alarm, said.suspended == 0)).tolist() == [50, 100]
    assert said.alarm[101:132].all() and not said.alarm[132:].any() and said.suspended[101:].all()
    # An alarm that has lasted is no chance, and outlives the node.
    y[100:, 0], lost[:] = 100 * np.arange(1, 101), np.arange(200) >= 120
    assert link.piped(y, u, lost).alarm[100:].all()
