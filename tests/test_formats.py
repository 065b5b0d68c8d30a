"""What users stored with a release still opens, verifies and decides as it did.

The files under fixtures/ are samples of each format version. Never write them again: a new version
gets a new folder. The samples of the parameter block and the packet are in export/fixtures/.
"""

import json

import numpy as np
import pytest

import synth
from synth.network.packets import design_id
from tests.support import ROOT, cli

SAMPLES = sorted(path.parent for path in (ROOT / "tests/fixtures").glob("*/*/design.json"))


def test_every_method_has_a_sample():
    from synth.methods import METHODS

    assert {json.loads((sample / "design.json").read_text())["method"] for sample in SAMPLES} == set(METHODS)


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_stored_case_and_design_open_whole(sample, tmp_path):
    design = synth.load(sample)
    stored = json.loads((sample / "design.json").read_text())
    assert design.document()["parameters"] == stored["parameters"]
    np.testing.assert_allclose(
        synth.read_case(sample / "case.toml").model.A, stored["model"]["A"], atol=1e-12
    )
    assert cli("verify", sample, "-o", tmp_path).exit_code == 0
    run = json.loads((sample / "run.json").read_text())
    trace = design.run(run["y"], run["u"])
    assert [np.flatnonzero(flags).tolist() for flags in (trace.alarm, trace.sent)] == [
        run["alarms"],
        run["packets"],
    ]


# As the release that wrote format 1 computed them.
IDENTIFIERS = {
    "battery": 886780841,
    "ltv_sensors": 1388318062,
    "roll_rate": 387370655,
    "three_tank": 3592236794,
    "tracking": 3727819576,
    "uncertain_start": 7906649,
    "vehicle": 2856386399,
    "vehicle_physical": 2609065323,
}


@pytest.mark.parametrize("name", IDENTIFIERS)
def test_a_stored_design_still_accepts_the_packets_of_its_nodes(name):
    design = synth.load(ROOT / "tests/fixtures/format1" / name)
    assert design_id(design) == IDENTIFIERS[name]
    assert not design.settings.starts_anywhere
    assert not design.case.moves_between_samples
