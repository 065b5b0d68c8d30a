"""Programs, builds and blocks of the first release, against today's export of the same designs."""

import json

import numpy as np
import pytest

from synth.export.layout import block_identity
from synth.files import write_files
from tests.export.support import FIXTURES, PROGRAMS, STORED, STRICT, run, stored_firmware
from tests.support import need_tool

LAYOUTS = {
    ("battery", None): (0x353D27AA, 0xB057870D),
    ("ltv_sensors", None): (0x02C8538A, 0xED2268C4),
    ("roll_rate", None): (0x6A8C034D, 0xB80384C7),
    ("three_tank", None): (0xE5C5FDD6, 0xFE370597),
    ("tracking", None): (0x60C25978, 0xF1BCD8B2),
    ("uncertain_start", None): (0xF8DC0008, 0x7D73C0C1),
    ("vehicle", None): (0x7EFDD592, 0x35FA36B8),
    ("vehicle", "fixed"): (0xB41C578C, 0x14470AC6),
    ("vehicle", "float64"): (0xF0948201, 0x6640B180),
}
"""Of the node and the remote side, as that release exported them."""
SOURCES = ("block", "bytes", "envelope", "enveloped_observer", "generator", "norm", "numbers", "packet")
SOURCES += ("remote", "signals")
"""What its Makefile listed for the vehicle, beside node.c."""


@pytest.mark.parametrize(("name", "number"), LAYOUTS)
def test_a_stored_design_keeps_its_layouts_so_that_blocks_load_both_ways(name, number):
    files = stored_firmware(name, number).files
    found = [block_identity(files[f"{side}/parameters.bin"]) for side in ("node", "remote")]
    assert found == list(zip(("node", "remote"), LAYOUTS[name, number], strict=True))


def test_a_build_that_names_the_released_sources_finds_them():
    names = ("blackout", "block", "bytes", "decoupled_alarm", "node", "numbers", "packet", "signals", "wild")
    assert {f"node/{name}.c" for name in names} <= stored_firmware("battery", None).files.keys()


def test_a_released_program_builds_loads_a_released_block_and_raises_the_stored_alarms(tmp_path):
    write_files(tmp_path, stored_firmware("vehicle").files)
    for side, names in (("node", (*SOURCES, "node")), ("remote", SOURCES)):
        sources = [PROGRAMS / "released.c", *(f"{name}.c" for name in names)]
        run(need_tool("cc"), *STRICT, "-I.", *sources, "-o", "program", "-lm", cwd=tmp_path / side)
    stored = json.loads((STORED / "vehicle/run.json").read_text())
    samples = np.hstack([stored["y"], stored["u"]]).astype(np.float32).tobytes()
    link = run(tmp_path / "node/program", FIXTURES / "released_v1/node/parameters.bin", input=samples)
    assert list(map(int, run(tmp_path / "remote/program", input=link).split())) == stored["alarms"] != []
