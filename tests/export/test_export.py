"""What an export holds, for any name and any shape of plant."""

import io
import json
import os
import re
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import synth
from synth.catalogue import METHODS
from synth.export import Options, export, firmware
from synth.export.sources import RUNTIME
from synth.files import json_bytes, write_files
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import STRICT, assert_check_passes, budget, example_firmware, run, runtime_of
from tests.support import CASES, bundled_design, need_tool

SCALAR = {"A": [[0.5]], "C": [[1]], "x0": [0.2]}
SHAPES = {
    "one state, no inputs, no scenario": {
        "plant": SCALAR,
        "disturbance": {"B": [[1]], "bound": [0.03]},
        "fault": {"D": [[1]]},
        "trigger": {},
        "scenario": [],
    },
    "an operating point, and no heartbeat": {
        "plant": SCALAR | {"B": [[1]], "y0": [1013.25], "u0": [-40]},
        "disturbance": {"B": [[1]], "bound": [0.03]},
        "fault": {"D": [[1]]},
        "trigger": {"kind": "send-on-delta", "delta": 0.05},
        "scenario": [{"fault": ["k > 50"]}],
    },
}


@pytest.mark.parametrize("number", ["float32", "fixed"])
@pytest.mark.parametrize("shape", SHAPES)
def test_odd_shapes_pass_their_check(shape, number, tmp_path):
    design = example_design(SHAPES[shape], L=[[0.2]], limit=0.2, persistence=3, release=2)
    assert_check_passes(export(design, Options(number), PROGRAM), tmp_path, "check", "OPTIMISE=")


@pytest.mark.parametrize("target", ["host", "cortex-m0"])
def test_the_other_targets_run_the_vectors(target):
    measured = budget(example_firmware("fixed"), "node", target)
    assert measured.flash > 1000 and measured.ram > 100 and min(measured.costs) > 0


def test_an_export_is_the_same_in_another_process_and_from_the_saved_design(tmp_path):
    design = bundled_design("vehicle")
    (tmp_path / "design.json").write_bytes(json_bytes(design.document()))
    run("env", "PYTHONHASHSEED=1", "TZ=Asia/Tokyo", sys.executable, "-m", "synth", "export", tmp_path)
    files = firmware(design).files
    assert "node/Makefile" in files
    assert {name: (tmp_path / name).read_bytes() for name in files} == files
    assert not any(os.fsencode(CASES) in content for content in files.values())


def test_the_runtime_s_files_are_copied_as_they_stand():
    files = example_firmware().files
    copied = [path for path in RUNTIME.iterdir() if f"node/{path.name}" in files]
    assert len(copied) > 12 and all(files[f"node/{path.name}"] == path.read_bytes() for path in copied)


def test_json_mat_and_headers_hold_the_same_numbers():
    design, files = example_design(), example_firmware().files
    document = json.loads(files["remote/parameters.json"])
    variables = loadmat(io.BytesIO(files["remote/parameters.mat"]), simplify_cells=True)
    for L in (document["parameters"]["L"], variables["L"]):
        np.testing.assert_array_equal(L, design.parameters.L)
    np.testing.assert_array_equal(variables["model"]["A"], design.model.A)
    assert variables["trigger"]["kind"] == "relative" and list(variables["model"]["outputs"]) == ["y1", "y2"]
    assert b"example_L[2][2] = {\n    {0.1, 0.0},\n    {0.0, 0.3}\n}" in files["remote/design.h"]

    update = np.hstack(design.parameters.system(design.model)[:2]).astype(np.float32)
    np.testing.assert_array_equal(document["runtime"]["values"]["observer_update"], update)
    np.testing.assert_array_equal(variables["runtime"]["values"]["observer_update"], update)
    assert update.astype("<f4").tobytes() in files["remote/parameters.bin"]


@pytest.mark.parametrize("method", METHODS)
def test_no_parameter_shares_its_name_with_a_table(method):
    """They stand side by side in design.h and in parameters.mat."""
    tables = json.loads(example_firmware().files["node/parameters.json"])
    assert not tables.keys() & METHODS[method].parameters.model_fields.keys()


def test_names_stay_text(tmp_path):
    name = '9 */ #error x /* ??/\n$(shell touch made) `id` "\\ Größe|'
    plant = example_design().case.resolved()["plant"] | {"outputs": [name, "*/"], "inputs": ["\\"]}
    tables = {"name": name, "plant": plant, "fault": {"names": [name], "D": [[1], [0]]}}
    exported = export(example_design(tables), None, PROGRAM)
    assert_check_passes(exported, tmp_path, "check", "OPTIMISE=")
    run(need_tool("cc"), *STRICT, "-fsyntax-only", "-Wno-unused", "-x", "c", tmp_path / "node/design.h")
    assert exported.files["node/Makefile"] == example_firmware().files["node/Makefile"]
    assert json.loads(exported.files["node/parameters.json"])["name"] == name


def test_two_detectors_link_together_with_no_heap_and_no_mutable_globals(tmp_path):
    objects = []
    for prefix, number in (("left", "float32"), ("right", "fixed")):
        write_files(
            tmp_path / prefix, export(example_design(), Options(number, prefix=prefix), PROGRAM).files
        )
        for folder in (tmp_path / prefix / "node", tmp_path / prefix / "remote"):
            run(need_tool("cc"), "-c", "-fno-stack-protector", *runtime_of(folder), cwd=folder)
            objects += folder.glob("*.o")
    run(need_tool("cc"), "-r", "-nostdlib", *objects, "-o", tmp_path / "all.o")
    symbols = re.findall(r"(\w) (\S+)$", run(need_tool("nm"), tmp_path / "all.o").decode(), re.MULTILINE)
    assert {kind for kind, _ in symbols} <= set("TtrU")
    assert {name for kind, name in symbols if kind == "U"} <= {"memcpy", "memmove", "memset"}
    assert {name.split("_")[0] for kind, name in symbols if kind == "T"} == {"left", "right"}

    (tmp_path / "both.c").write_text('#include "left/node/node.h"\n#include "right/node/node.h"\n')
    with pytest.raises(AssertionError, match="a source file of its own"):
        run("cc", "-fsyntax-only", tmp_path / "both.c")


def test_cpp_links_against_the_runtime(tmp_path):
    write_files(tmp_path, example_firmware().files)
    folder = tmp_path / "remote"
    (code,) = re.findall(r"```c\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)
    main = "int main() { synth_inputs inputs = {}; start(); return sample(0, 0, &inputs); }\n"
    (folder / "user.cpp").write_text(code + main)
    run(need_tool("cc"), "-c", *runtime_of(folder), cwd=folder)
    run(need_tool("g++"), "user.cpp", *folder.glob("*.o"), "-o", "user", cwd=folder)
    assert run(folder / "user") == b""


def test_a_published_variant_gets_parameters_and_the_reason():
    case = synth.read_case(CASES / "battery.toml")
    exported = firmware(
        synth.design(case.replace({"detector": {"method": "attack-robust", "variant": "published"}}))
    )
    assert "for comparison" in exported.obstacle
    assert exported.obstacle in exported.files["node/README.md"].decode()
    names = ("README.md", "design.h", "firmware.json", "parameters.json", "parameters.mat")
    assert set(exported.files) == {f"{side}/{name}" for side in ("node", "remote") for name in names}
    assert loadmat(io.BytesIO(exported.files["remote/parameters.mat"]))["K1"].ndim == 3
