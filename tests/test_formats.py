"""What users stored with a release still opens, verifies and decides as it did.

The files under fixtures/ are samples of each format version. Never write a released one again: a new version
gets a new folder, from fixtures/write.py.
The samples of the parameter block and the packet are in export/fixtures/.
"""

import json
import shutil

import numpy as np
import pytest

import synth
from synth.design_file import FORMAT
from synth.network.packets import design_id
from tests.support import ROOT, cli

SAMPLES = sorted(path.parent for path in (ROOT / "tests/fixtures").glob("*/*/design.json"))


def sample_name(path):
    return f"{path.parent.name}-{path.name}"


def read(path):
    return json.loads(path.read_text())


def test_every_format_has_samples_and_the_current_one_has_every_method():
    from synth.methods import METHODS

    stored = [(sample.parent.name, read(sample / "design.json")) for sample in SAMPLES]
    assert {(name, each["format"]) for name, each in stored} == {
        (f"format{n + 1}", n + 1) for n in range(FORMAT)
    }
    assert {each["method"] for _, each in stored if each["format"] == FORMAT} == set(METHODS)


@pytest.mark.parametrize("sample", SAMPLES, ids=sample_name)
def test_a_stored_case_and_design_open_whole(sample, tmp_path):
    design = synth.load(sample)
    stored = read(sample / "design.json")
    assert design.document()["parameters"] == stored["parameters"]
    case = min((ROOT / "tests/fixtures").glob(f"*/{sample.name}/case.toml"))
    np.testing.assert_allclose(synth.read_case(case).model.A, stored["model"]["A"], atol=1e-12)
    assert cli("verify", sample, "-o", tmp_path).exit_code == 0
    run = read(sample / "run.json")
    trace = design.run(run["y"], run["u"])
    assert [np.flatnonzero(flags).tolist() for flags in (trace.alarm, trace.sent)] == [
        run["alarms"],
        run["packets"],
    ]


def keys_of(value, path=""):
    """Each dotted key that holds a value, with the value's kind."""
    if isinstance(value, dict):
        return {key for name, each in value.items() for key in keys_of(each, f"{path}.{name}")}
    if isinstance(value, list):
        return {key for each in value for key in keys_of(each, f"{path}[]")}
    return set() if value is None else {(path, "text" if isinstance(value, str) else "number")}


@pytest.mark.parametrize(
    "sample", [sample for sample in SAMPLES if (sample / "validation.json").exists()], ids=sample_name
)
def test_stored_evidence_opens_and_its_format_has_lost_no_key(sample, tmp_path):
    folder = shutil.copytree(sample, tmp_path / "design")
    said = cli("verify", folder).output
    assert ("from an earlier release" in said) == (sample.parent.name == "format1")
    assert ("firmware is in node/" in said) == (sample / "node").exists()
    assert "damaged" not in said and "stale" not in said
    assert cli("simulate", folder, "--runs", 5).exit_code == cli("export", folder).exit_code == 0
    for name in ("verification.json", "validation.json", "node/firmware.json"):
        if (sample / name).exists():
            stored, renewed = read(sample / name), read(folder / name)
            assert stored["format"] == renewed["format"] and keys_of(stored) <= keys_of(renewed)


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
