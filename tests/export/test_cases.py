"""Every bundled case, in each number format that it has, through every compiler and emulator."""

import re

import pytest

from synth.errors import Infeasible
from synth.export.program import find_program
from synth.files import write_files
from tests.export.support import (
    EXPORTS,
    NAMES,
    STRICT,
    assert_check_passes,
    budget,
    exported,
    make,
    run,
    runtime_of,
)
from tests.support import bundled_design, need_tool

every_export = pytest.mark.parametrize(("name", "number"), EXPORTS)


@every_export
def test_make_check_passes_under_strict_flags(name, number, tmp_path):
    assert_check_passes(exported(name, number), tmp_path, "check")
    assert " ".join(STRICT[1:]) in (tmp_path / "node/Makefile").read_text()


@every_export
def test_no_conversion_is_implicit_and_no_name_is_hidden(name, number, tmp_path):
    write_files(tmp_path, exported(name, number).files)
    warnings = ("-Wconversion", "-Wshadow", "-Wundef", "-Wvla", "-Wcast-qual", "-Wmissing-prototypes")
    for folder in (tmp_path / "node", tmp_path / "remote"):
        run(need_tool("cc"), *STRICT, *warnings, "-fsyntax-only", *runtime_of(folder))


@every_export
def test_the_sanitizers_find_nothing(name, number, tmp_path):
    assert_check_passes(exported(name, number), tmp_path, "sanitize")


@every_export
def test_the_vectors_hold_health_alarms_and_silence(name, number):
    vectors = exported(name, number).files["remote/vectors.h"].decode()
    flags = [set(row.split(" | ")) for row in re.findall(r"/\* \d+ \*/ \{([^,]*),", vectors)]
    decided = [row for row in flags if not row & {"UNSETTLED", "SUSPENDED"}]
    assert sum("ALARM" in row for row in decided) >= 3
    assert sum("ALARM" not in row for row in decided) >= 50
    sent, lossy = ["SENT" in row for row in flags], ["START_LOSSY" in row for row in flags].index(True)
    assert all(sent[:lossy]) == (bundled_design(name).case.tables.trigger.kind == "periodic")
    assert sum(sent[lossy:]) < sum(sent[:lossy])


@every_export
def test_the_page_s_code_compiles_as_cpp(name, number, tmp_path):
    write_files(tmp_path, exported(name, number).files)
    for folder in (tmp_path / "node", tmp_path / "remote"):
        (code,) = re.findall(r"```c\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)
        (folder / "user.cpp").write_text(f'#include "block.h"\n#include "design.h"\n{code}')
        run(need_tool("g++"), "-std=c++11", *STRICT[1:], "-fsyntax-only", "user.cpp", cwd=folder)


@every_export
def test_the_remote_side_runs_on_the_cortex_m4(name, number):
    assert max(budget(exported(name, number), "remote", "cortex-m4").costs) > 0


@pytest.mark.parametrize("name", ["vehicle", "battery"])
def test_the_node_fits_the_stm8s105(name):
    floating, fixed = (budget(exported(name, number), "node", "stm8") for number in ("float32", "fixed"))
    for measured in (floating, fixed):
        assert measured.flash <= 32 * 1024
        assert measured.ram <= 2 * 1024
    # A step fits into a sample even at the 2 MHz with which the part leaves reset. It can do 16.
    assert max(floating.costs) <= 2e6 * bundled_design(name).model.dt
    assert 3 * max(fixed.costs) <= max(floating.costs)
    assert 3 * sum(fixed.costs) / len(fixed.costs) <= sum(floating.costs) / len(floating.costs)


@pytest.mark.parametrize("name", [name for name in NAMES if (name, "float64") not in EXPORTS])
def test_every_method_s_c_builds_in_float64(name, tmp_path):
    assert_check_passes(exported(name, "float64"), tmp_path, "check", "OPTIMISE=")


def test_the_vehicle_s_node_holds_the_detector_too():
    node, _ = exported("vehicle", "float32").builds
    assert node.trigger and node.remote and node.test


@pytest.mark.parametrize("name", ["battery", "cell", "roll_rate", "three_tank", "tracking", "vehicle"])
def test_a_changed_parameter_fails_the_check_of_each_method(name, tmp_path):
    write_files(tmp_path, exported(name, "float32").files)
    header = tmp_path / "remote/parameters.h"
    *_, last = re.finditer(r"\d(?=\.\d+f)", text := header.read_text())
    header.write_text(text[: last.start()] + str(int(last[0]) ^ 1) + text[last.end() :])
    done = make(tmp_path / "remote", "check", "OPTIMISE=")
    assert done.returncode != 0 and "FAILED" in done.stdout


@pytest.mark.parametrize("name", ["roll_rate", "tracking"])
def test_fixed_point_is_refused_or_leaves_the_filter_in_float32(name):
    design = bundled_design(name)
    if "node" in find_program(design).fixed_point(design):
        assert not exported(name, "fixed").builds[1].own.arithmetic.fixed
    else:
        with pytest.raises(Infeasible, match="needs floating point"):
            exported(name, "fixed")
