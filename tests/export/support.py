"""Building exported C on this computer."""

import struct
import subprocess
import zlib
from functools import cache
from pathlib import Path

import synth
from synth.export import Options, export
from synth.export.targets import NoToolchain, measure
from synth.files import write_files
from tests.export.example.method import example_design
from tests.export.example.program import PROGRAM
from tests.support import CASES, ROOT, bundled_design, need_tool, unavailable

FIXTURES, PROGRAMS = (Path(__file__).with_name(name) for name in ("fixtures", "programs"))
STRICT = ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror")
SANITIZERS = ("-fsanitize=address,undefined", "-fno-sanitize-recover=all")
OK, WRONG_SIZE, DAMAGED, WRONG_VERSION, MISMATCHED, OUT_OF_BOUNDS, INCOMPLETE = range(7)

NAMES = sorted(path.stem for path in CASES.glob("*.toml"))
FIXED_POINT = ["battery", "three_tank", "vehicle"]
EXPORTS = [(name, "float32") for name in NAMES] + [(name, "fixed") for name in FIXED_POINT]
EXPORTS += [("vehicle", "float64")]
STORED = ROOT / "tests/fixtures/format1"


@cache
def exported(name, number):
    return export(bundled_design(name), Options(number))


@cache
def stored_firmware(name, number=None):
    """Today's export of a design that the first release made."""
    return export(synth.load(STORED / name), Options(number))


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


@cache
def example_firmware(number="float32"):
    return export(example_design(), Options(number), PROGRAM)


def run(*command, cwd=None, input=None):
    """The output of a command that must succeed."""
    done = subprocess.run(command, cwd=cwd, input=input, capture_output=True, timeout=120)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-3000:]
    return done.stdout


def make(folder, *arguments):
    command = [need_tool("make"), "-s", "-C", folder, *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def assert_check_passes(firmware, folder, *arguments):
    write_files(folder, firmware.files)
    for side in ("node", "remote"):
        done = make(folder / side, *arguments)
        assert done.returncode == 0, f"{side}: {done.stdout}{done.stderr}"
        assert "passed" in done.stdout


def runtime_of(folder):
    return [path for path in sorted(folder.glob("*.c")) if not path.name.startswith("check")]


def compile_with(folder, name, *flags):
    """A program made of one side's runtime and a file in programs/."""
    source = PROGRAMS / name
    program = folder / source.stem
    run(need_tool("cc"), *STRICT, *flags, f"-I{folder}", source, *runtime_of(folder), "-o", program, "-lm")
    return program


def budget(firmware, side, target):
    """Running the vectors on the target is part of measuring: a disagreement raises."""
    try:
        measured = measure(firmware.files, side, target)
    except NoToolchain as missing:
        unavailable(str(missing))
    assert measured.costs
    return measured
