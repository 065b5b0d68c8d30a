"""The verification, the validation and the firmware in a folder all belong to its design."""

import json
import shutil

import pytest

import synth
from synth import audit, shipping
from synth.checking import verified
from synth.errors import InputError
from synth.files import write_files
from tests.export.support import FIXTURES, STORED, sealed, stored_firmware
from tests.support import cli

INVISIBLE = """
plant = { A = 0.9, C = 1 }
noise = { Q = 0.01, R = 0.04 }
fault = { names = ["offset"], D = 1 }
detector = { method = "kalman", false_alarm_rate = 0.01 }
scenario = [{ name = "no offset to speak of", steps = 200, fault = "1e-9 * (k >= 100)" }]
requirements = { false_alarm_rate = 0.0001 }
"""
_PROOFS = {}


@pytest.fixture(autouse=True)
def each_design_is_proved_once(monkeypatch):
    def once(document, source):
        if (key := json.dumps(document)) not in _PROOFS:
            _PROOFS[key] = verified(document, source)
        return _PROOFS[key]

    for module in (audit, shipping):
        monkeypatch.setattr(module, "verified", once)


@pytest.fixture(scope="module")
def exports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    shutil.copy(STORED / "vehicle/design.json", folder)
    assert cli("export", folder, "--package", "arduino").exit_code == 0
    return folder


@pytest.fixture
def folder(exports, tmp_path):
    return shutil.copytree(exports, tmp_path / "design")


@pytest.fixture
def released(tmp_path):
    """As the first release wrote it."""
    shutil.copytree(FIXTURES / "released_v1", tmp_path / "released")
    shutil.copy(STORED / "vehicle/design.json", tmp_path / "released")
    return tmp_path / "released"


def edit(path, old, new):
    content = path.read_bytes()
    assert old in content
    content = content.replace(old, new, 1)
    path.write_bytes(sealed(content[:-4]) if path.suffix == ".bin" else content)


def assert_refuted(folder, words):
    result = cli("verify", folder)
    assert result.exit_code == 1 and words in result.output
    assert json.loads((folder / "verification.json").read_text())["verdict"] == "refuted"


def test_every_part_names_one_design_however_its_file_is_spelt(folder):
    document = json.loads((folder / "design.json").read_text())
    (folder / "design.json").write_text(json.dumps(document, sort_keys=True).replace(".0,", ","), "utf-16")
    header = folder / "node/parameters.h"
    header.write_bytes(header.read_bytes().replace(b"\n", b"\r\n"))
    (folder / "node/main.c").write_text("mine")
    (folder / "node/check_main.c").unlink()
    assert cli("simulate", folder, "--runs", "0").exit_code == 0
    result = cli("verify", folder)
    assert result.exit_code == 0 and "node/, remote/, packages/" in result.output
    assert "warning" not in result.output
    digest = json.loads((folder / "verification.json").read_text())["design_digest"]
    for name in ("verification.md", "verification.xml", "validation.json", "node/parameters.h"):
        assert digest in (folder / name).read_text()


EDITS = [
    ("parameters.h", b"/* taps */ 2", b"/* taps */ 3"),
    ("parameters.h", b"/* level */ {0.", b"/* level */ {9."),
    ("parameters.bin", b"\1\0\1\0\2", b"\2\0\1\0\2"),
    ("parameters.hex", b":10000000", b":10000100"),
    (
        "parameters.json",
        b'"persistence": 1,\n   "release": 1,\n   "taps"',
        b'"persistence": 9,"release": 1,"taps"',
    ),
    ("layout.h", b"SYNTH_TAPS 4", b"SYNTH_TAPS 8"),
    ("layout.h", b"SYNTH_ROWS_reach 1", b"SYNTH_ROWS_reach 2"),
    ("design.h", b"{1.0, 1.0}", b"{1.0, -1.0}"),
]


@pytest.mark.parametrize(("name", "old", "new"), EDITS)
def test_a_file_that_was_edited_is_found(name, old, new, folder, released):
    for place in (folder, released):
        edit(place / "node" / name, old, new)
        assert_refuted(place, name)


def test_a_package_is_checked_and_renewed_too(folder):
    edit(folder / "packages/arduino/vehicle_node/src/vehicle_node/parameters.h", b"taps */ 2", b"taps */ 3")
    assert_refuted(folder, "packages/arduino")
    assert cli("export", folder).exit_code == 0
    assert json.loads((folder / "verification.json").read_text())["verdict"] == "proved"
    assert cli("verify", folder).exit_code == 0


@pytest.mark.parametrize(
    ("name", "number", "copied", "words"),
    [
        ("battery", None, "", "another design"),
        ("battery", None, "remote/parameters.bin", "parameters.bin"),
        ("vehicle", "fixed", "node/", "one export"),
    ],
)
def test_firmware_that_was_swapped_is_found(name, number, copied, words, folder):
    shutil.rmtree(folder / "packages")
    (folder / "design.json").write_text(json.dumps(synth.load(STORED / "vehicle").document()))
    write_files(folder, stored_firmware("vehicle").files)
    assert cli("verify", folder).exit_code == 0
    files = stored_firmware(name, number).files
    write_files(folder, {path: content for path, content in files.items() if path.startswith(copied)})
    assert_refuted(folder, words)


def test_a_released_folder_verifies_but_not_with_another_design(released):
    assert cli("verify", released).exit_code == 0
    shutil.copy(STORED / "vehicle_physical/design.json", released)
    assert_refuted(released, "another design")


def test_without_its_record_firmware_is_judged_by_its_content(folder):
    (folder / "node/firmware.json").unlink()
    assert cli("verify", folder).exit_code == 0
    edit(folder / "node/pieces.txt", b"B1", b"B2")
    assert_refuted(folder, "pieces.txt")
    (folder / "node/parameters.json").write_text("[]")
    assert_refuted(folder, "missing or damaged")
    (folder / "node/firmware.json").write_text("{")
    assert_refuted(folder, "firmware.json is damaged")


def test_a_rejected_design_is_exported_only_by_force_and_its_validation_can_go_stale(tmp_path):
    (tmp_path / "case.toml").write_text(INVISIBLE)
    folder = tmp_path / "out"
    assert cli("design", tmp_path / "case.toml", "--runs", "20", "-o", folder).exit_code == 1
    refused = cli("export", folder)
    assert refused.exit_code == 1 and "false_alarm_rate" in refused.output and "--force" in refused.output
    assert not (folder / "node").exists()
    forced = cli("export", folder, "--force")
    assert forced.exit_code == 0 and "rejected" in forced.output
    assert "Exported by force" in (folder / "node/README.md").read_text()
    assert "rejected in simulation" in cli("verify", folder).output
    assert "not been judged" not in forced.output
    cli("simulate", folder, "--runs", 0)
    assert "not been judged" in cli("export", folder).stderr

    shutil.rmtree(folder / "node"), shutil.rmtree(folder / "remote")
    shutil.copy(STORED / "vehicle/design.json", folder)
    result = cli("verify", folder)
    assert result.exit_code == 0 and "stale" in result.output and "was rejected" not in result.output


def test_an_export_says_whether_firmware_in_the_field_can_load_it(folder, released):
    assert "can load" in cli("export", folder, "--fielded", released).output
    before = (folder / "node/parameters.bin").read_bytes()
    refused = cli("export", folder, "--number", "fixed", "--fielded", released / "node")
    assert refused.exit_code == 1 and "SYNTH_FIXED was 0 and is now 1" in refused.output
    assert (folder / "node/parameters.bin").read_bytes() == before
    for wrong in (released / "nowhere", released / "design.json"):
        assert cli("export", folder, "--fielded", wrong).exit_code == 2
    slower = shutil.copytree(folder / "remote", released / "slower")
    edit(slower / "layout.h", b"SYNTH_LATENCY 0", b"SYNTH_LATENCY 3")
    assert "latency of 3, not 0" in cli("export", folder, "--fielded", slower).output
    assert "earlier export cannot load" in cli("export", folder, "--number", "fixed").output


def test_a_design_in_memory_goes_only_beside_its_own_file(released, tmp_path):
    design, before = synth.load(released), (released / "design.json").read_bytes()
    for place in (released, tmp_path / "empty"):
        shipping.ship(design, place, shipping.Order())
        assert audit.audit(place).firmware == ("node/", "remote/")
    assert (released / "design.json").read_bytes() == before
    with pytest.raises(InputError, match="another design"):
        shipping.ship(synth.load(STORED / "battery"), released, shipping.Order())
