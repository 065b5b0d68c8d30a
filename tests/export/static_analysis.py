"""Frama-C's Eva and cppcheck on the exported C: `pytest tests/export/static_analysis.py`.

`.ci/run` runs this after the other tests. docs/reference/checked-c.md says what it shows.
"""

import re
import subprocess

import pytest

from synth.files import write_files
from tests.export.support import NAMES, PROGRAMS, exported, run, runtime_of
from tests.support import ROOT, need_tool

_EVA = ("-machdep", "x86_32", "-cpp-extra-args=-I.", "-eva", "-eva-no-print", "-eva-no-results")
_EVA += ("-warn-special-float", "none")  # The runtime is written to take NaN and infinity.
_BY_SIZE = ("-eva-split-limit", "10000")
ENTRIES = {
    "any_block": _BY_SIZE,
    "any_pieces": (*_BY_SIZE, "-eva-slevel", "2"),
    "any_packet": (*_BY_SIZE, "-eva-slevel", "4", "-eva-auto-loop-unroll", "16"),
    "any_stream": (*_BY_SIZE, "-eva-auto-loop-unroll", "16"),
    "any_steps": ("-eva-auto-loop-unroll", "64", "-eva-min-loop-unroll", "16"),
}
"""The functions of programs/anything.c, each with the least precision that proves it."""


@pytest.fixture
def remote(tmp_path):
    write_files(tmp_path, exported("vehicle", "float32").files)
    return tmp_path / "remote"


def alarms(folder, entry):
    sources = (PROGRAMS / "anything.c", *runtime_of(folder))
    log = run(need_tool("frama-c"), *sources, "-main", entry, *_EVA, *ENTRIES[entry], cwd=folder).decode()
    assert "ANALYSIS SUMMARY" in log
    # A call whose precondition may fail is an alarm too, though the summary does not count it.
    return re.findall(r"\[eva:alarm\] (.*\n.*)", log)


@pytest.mark.parametrize("entry", ENTRIES)
def test_eva_finds_no_run_time_error(entry, remote):
    assert alarms(remote, entry) == []


@pytest.mark.parametrize(
    ("entry", "name", "old", "new"),
    [
        ("any_pieces", "pieces.c", "index >= SYNTH_PIECES", "index > SYNTH_PIECES"),
        ("any_steps", "parameters.h", "/* taps */ ", "/* taps */ 60 + "),
    ],
)
def test_eva_finds_an_error_that_is_put_in(entry, name, old, new, remote):
    text = (remote / name).read_text()
    assert old in text
    (remote / name).write_text(text.replace(old, new))
    assert alarms(remote, entry)


def test_cppcheck_finds_only_the_listed_deviations(tmp_path):
    page = (ROOT / "docs/reference/checked-c.md").read_text("utf-8")
    rules = re.findall(r"\d+\.\d+", " ".join(re.findall(r"^\| ([\d., ]+) \|", page, re.MULTILINE)))
    allowed, seen, findings = {f"misra-c2012-{rule}" for rule in rules}, set(), set()
    for name, number in [*((name, "float32") for name in NAMES), ("vehicle", "fixed")]:
        folder = tmp_path / f"{name}-{number}"
        write_files(folder, exported(name, number).files)
        for side in (folder / "remote", folder / "node"):
            # Each file once in each kind of arithmetic, in the first build that has it.
            sources = [path.name for path in runtime_of(side) if (path.name, number) not in seen]
            seen |= {(source, number) for source in sources}
            findings |= cppcheck(side, sources) if sources else set()
    assert any(finding.startswith("misra") for finding in findings)
    unlisted = sorted(finding for finding in findings if finding.split()[0] not in allowed)
    assert not unlisted, "\n".join(unlisted)


def cppcheck(folder, sources):
    # Any -D keeps it to the one configuration that layout.h gives.
    options = ("-q", "--std=c99", "--addon=misra", "--enable=warning,portability", "-DAS_EXPORTED")
    command = (need_tool("cppcheck"), *options, "--template={id} {file}:{line}", *sources)
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300, check=True)
    return set((done.stdout + done.stderr).splitlines())
