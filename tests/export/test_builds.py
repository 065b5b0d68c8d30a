"""The export in users' build systems, and on the Arduino Uno's processor."""

import json
import re
import subprocess

import pytest

from synth.errors import Infeasible
from synth.export import Options, export
from synth.export.layout import pieces
from synth.export.targets import avr, measure
from synth.export.targets.bench import Bench, bench
from synth.files import write_files
from synth.network.packets import design_id
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.export.support import PROGRAMS, STRICT, budget, example_firmware, exported, run, sealed
from tests.support import bundled_design, need_tool

USE = """#include "{0}.h"
unsigned long {0}_id(void) {{ static synth_parameters p; synth_copy_designed(&p); return p.design_id; }}
"""


def build_with_cmake(folder, project):
    (folder / "CMakeLists.txt").write_text(f"cmake_minimum_required(VERSION 3.13)\nproject(app C)\n{project}")
    run(need_tool("cmake"), "-S", folder, "-B", folder / "out")
    run("cmake", "--build", folder / "out")
    return run(folder / "out/app").decode()


def test_two_detectors_in_one_cmake_project_each_run_their_own(tmp_path):
    names = ("vehicle", "battery")
    project = "add_executable(app main.c vehicle.c battery.c)\n"
    for name in names:
        write_files(tmp_path / f"a {name}", exported(name, "float32").files)
        (tmp_path / f"{name}.c").write_text(USE.format(f"{name}_node"))
        project += f'add_subdirectory("a {name}/node" {name})\ntarget_link_libraries(app {name}_node)\n'
    (tmp_path / "main.c").write_text(
        "#include <stdio.h>\nunsigned long vehicle_node_id(void), battery_node_id(void);\n"
        'int main(void) { printf("%lu %lu", vehicle_node_id(), battery_node_id()); }\n'
    )
    assert build_with_cmake(tmp_path, project).split() == [str(design_id(bundled_design(n))) for n in names]
    # The name that both have cannot be reached, so it cannot stand for the wrong one.
    (tmp_path / "battery.c").write_text('#include "node.h"\n')
    with pytest.raises(AssertionError, match=r"node\.h"):
        run("cmake", "--build", tmp_path / "out")


@pytest.mark.parametrize(
    ("header", "folders", "told"),
    [("node.h", "ab", True), ("node.h", "aa", False), ("vehicle_node.h", "ba", False)],
)
def test_the_compiler_says_when_a_bare_header_is_ambiguous(header, folders, told, tmp_path):
    write_files(tmp_path / "a", exported("vehicle", "float32").files)
    write_files(tmp_path / "b", example_firmware().files)
    (tmp_path / "use.c").write_text(f'#include "{header}"\n')
    path = [*(f"-I{folder}/node" for folder in folders), "-Ia/remote"]
    command = [need_tool("cc"), *STRICT, *path, "-fsyntax-only", "use.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ("Several detectors" in done.stderr) == told


def test_the_header_never_takes_the_name_of_one_of_the_runtime_s():
    files = export(bundled_design("roll_rate"), Options(prefix="tobit")).files
    assert files["remote/tobit_remote.h"] == exported("roll_rate", "float32").files["remote/tobit_remote.h"]
    assert b'"tobit_remote_side.h"' in files["remote/README.md"] and "remote/tobit_remote_side.h" in files


def test_the_vehicle_s_node_is_an_uno_sketch_that_takes_an_update_and_keeps_it(tmp_path):
    firmware = exported("vehicle", "float32")
    write_files(tmp_path, firmware.packaged(["arduino"]))
    libraries, share = tmp_path / "packages/arduino", "/usr/share/arduino"
    library, sketch = libraries / "vehicle_node/src", libraries / "vehicle_node/examples/Updates"
    (tmp_path / "out").mkdir()
    printed = run(
        need_tool("arduino-builder"),
        *("-hardware", f"{share}/hardware", "-hardware", f"{share}-builder", "-tools", "/usr/bin"),
        *("-libraries", libraries, "-fqbn", "arduino:avr:uno", "-build-path", tmp_path / "out"),
        "-prefs=compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__",  # Debian's core needs it.
        sketch / "Updates.ino",
    )
    (spare,) = re.findall(rb"leaving (\d+) bytes for local variables", printed)

    old, new, block = design_id(bundled_design("vehicle")), 77, firmware.files["node/parameters.bin"]
    update = pieces(sealed(block[:24] + new.to_bytes(4, "little") + block[28:-4])).decode().split()
    stream = b"".join(bytes([len(line) // 2]) + bytes.fromhex(line) for line in reversed(update))
    declaration = f"static const uint8_t downlinks[] PROGMEM = {{{','.join(map(str, stream))}}};"
    (tmp_path / "downlinks.h").write_text(declaration)
    options = ("-mmcu=atmega328p", "-Os", "-flto", "-I.", f"-I{library}", f"-I{sketch}")
    run("avr-gcc", *options, PROGRAMS / "uno.cpp", *library.glob("*/*.c"), "-lm", cwd=tmp_path)
    said = Bench(tmp_path, ()).run(need_tool("simavr"), "-m", "atmega328p", "-f", "16000000", "a.out")
    *stages, stack = map(int, re.findall(r"=(\d+)", said))
    assert stages == [old, 1, new, 2, new, 3, old, 4]
    assert int(spare) >= stack + 100  # The core's serial port and timer interrupt on top of it.


@pytest.mark.parametrize("number", ["float32", "fixed"])
def test_the_vehicle_s_node_passes_its_vectors_on_the_uno_s_own_processor(number):
    need_tool("avr-gcc"), need_tool("simavr")
    files = exported("vehicle", number).files
    node = {
        path.removeprefix("node/"): content for path, content in files.items() if path.startswith("node/")
    }
    with bench(node) as prepared:
        cycles, _ = avr.simulate(prepared, "atmega328p")
    assert len(cycles) == node["vectors.h"].count(b"    /* ") and 1000 < max(cycles) < 100_000


def test_the_avr_target_refuses_other_vectors_and_float64():
    budget(example_firmware(), "node", "avr")
    other = export(example_design(L=((0.2, 0), (0.05, 0.25))), Options("float32"), PROGRAM).files
    with pytest.raises(Infeasible, match="differs from the Python reference"):
        measure(example_firmware().files | {"node/vectors.h": other["node/vectors.h"]}, "node", "avr")
    with pytest.raises(Infeasible, match="float64"):
        measure(example_firmware("float64").files, "node", "avr")


def test_the_platformio_library_is_whole_without_the_test(tmp_path):
    write_files(tmp_path, example_firmware().packaged(["platformio"]))
    library = tmp_path / "packages/platformio/example_remote"
    manifest = json.loads((library / "library.json").read_text())
    assert [path.name for path in library.glob("src/*.h")] == [manifest["headers"]]
    (tmp_path / "main.c").write_text(USE.format(manifest["name"]) + "int main(void) { return 0; }\n")
    sources = ["main.c", *library.glob("src/**/*.c")]
    run(
        need_tool("cc"),
        *STRICT,
        manifest["build"]["flags"],
        f"-I{library}/src",
        *sources,
        "-lm",
        cwd=tmp_path,
    )


def test_the_zephyr_module_builds_under_stand_ins_for_zephyr_s_cmake_calls(tmp_path):
    write_files(tmp_path, example_firmware().packaged(["zephyr"]))
    module = "packages/zephyr/example_node/zephyr"
    (switch,) = re.findall(r"^config (\w+)", (tmp_path / module / "Kconfig").read_text())
    main = '#include <stdio.h>\nint main(void) { printf("%lu", example_node_id()); }\n'
    (tmp_path / "main.c").write_text(USE.format("example_node") + main)
    calls = {
        "include_directories": "target_include_directories(app PRIVATE ${ARGN})",
        "library_named": "add_library(${ARGN})\nset(last ${ARGN})\ntarget_link_libraries(app ${ARGN} m)",
        "library_compile_options": "target_compile_options(${last} PRIVATE ${ARGN})",
        "library_sources": "target_sources(${last} PRIVATE ${ARGN})",
    }
    project = "".join(f"macro(zephyr_{name})\n{body}\nendmacro()\n" for name, body in calls.items())
    project += f"add_executable(app main.c)\nset(CONFIG_{switch} y)\nadd_subdirectory({module})\n"
    assert build_with_cmake(tmp_path, project) == str(design_id(example_design()))
